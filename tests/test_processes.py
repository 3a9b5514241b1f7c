"""Tasks in other processes: their log and errors come back, and none outlives the run."""

import logging
import os
import sys
from functools import partial

import pytest

from faa_lightning import InputError
from faa_lightning._processes import run_side_by_side

TASKS = """
import logging, os, time
from faa_lightning._errors import InputError

def meet(own, other, then=None):
    print("this must not reach the pipe")
    own.write_text(str(os.getpid()))
    deadline = time.monotonic() + 60
    while not (other.exists() and other.read_text()):
        assert time.monotonic() < deadline, "the other task never ran beside this one"
        time.sleep(0.01)
    logging.getLogger("faa_lightning").warning("met %s", other.name)
    if then:
        then()

def refuse():
    raise InputError("Set it right.")

def crash():
    open("absent.bin")

def die():
    os._exit(7)

def linger():
    time.sleep(600)
"""


@pytest.fixture
def tasks(tmp_path, monkeypatch):
    (tmp_path / "some_tasks.py").write_text(TASKS)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("some_tasks")
    del sys.modules["some_tasks"]


def test_tasks_run_at_the_same_time_and_their_log_comes_back(tasks, tmp_path, caplog):
    a, b = tmp_path / "a", tmp_path / "b"
    with caplog.at_level(logging.WARNING):
        run_side_by_side({"A": partial(tasks.meet, a, b), "B": partial(tasks.meet, b, a)}, 2)
    assert len({a.read_text(), b.read_text(), str(os.getpid())}) == 3
    assert {"A: met b", "B: met a"} <= set(caplog.messages)


def test_a_worker_takes_one_task_after_another_and_each_is_timed(tasks, tmp_path, caplog):
    files = [tmp_path / name for name in "abcde"]
    with caplog.at_level(logging.INFO):
        run_side_by_side({file.name: partial(tasks.meet, file, file) for file in files}, 2)
    workers = {int(file.read_text()) for file in files}
    assert len(workers) <= 2 and os.getpid() not in workers
    assert sorted(message[0] for message in caplog.messages if " took " in message) == list("abcde")


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        ("refuse", InputError, "^Set it right.$"),
        ("crash", RuntimeError, r"(?s)in crash.*absent\.bin"),
        ("die", RuntimeError, "A: .*code 7"),
    ],
)
def test_a_failure_comes_back_and_stops_the_others(tasks, tmp_path, fault, kind, message):
    a, b = tmp_path / "a", tmp_path / "b"
    both = {
        "A": partial(tasks.meet, a, b, getattr(tasks, fault)),
        "B": partial(tasks.meet, b, a, tasks.linger),
    }
    with pytest.raises(kind, match=message):
        run_side_by_side(both, 2)
    with pytest.raises(ProcessLookupError):
        os.kill(int(b.read_text()), 0)


def test_what_cannot_be_sent_runs_here():
    done = []
    run_side_by_side({"A": lambda: done.append(1), "B": lambda: done.append(2)}, 2)
    assert done == [1, 2]
