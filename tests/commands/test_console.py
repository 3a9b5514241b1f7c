"""No console stops a command, and an error in a user's code keeps its traceback."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from faa_lightning import Results
from faa_lightning._commands.console import tolerant_console
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.failures import advice, is_from_users_code

TINY = [
    *("array.shape=[4,4]", "array.aperture=[1.5,1.5]", "array.active=4", "array.zones=[2,2]"),
    *("data.split=[2,2,3]", "timing=false", "threads=1", "hydra.run.dir=run"),
]


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("cp1252", "50 ohm ± 1 lambda \\u4e2d"), ("ascii", "50 ohm +- 1 lambda \\u4e2d"), ("utf-8", None)],
)
def test_what_an_encoding_lacks_is_spelt_out(monkeypatch, encoding, expected):
    text, sink = "50 Ω ± 1 λ 中", io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(sink, encoding))
    with tolerant_console():
        print(text, end="")
    assert sink.getvalue().decode(encoding) == (expected or text)


def test_a_closed_pipe_in_an_ascii_locale_costs_nothing(tmp_path):
    (tmp_path / "chatty.py").write_text(
        "def pick(h):\n    print('\\u03a9' * 9000)\n    return [1, 0, 0, 0] * 4\n"
    )
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "faa_lightning.evaluate", *TINY, "selectors=[{_target_:chatty.pick}]"],
        cwd=tmp_path,
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        stdout=writer,
        stderr=subprocess.PIPE,
    )
    os.close(writer)
    assert done.returncode == 0 and all(b"main lobe" in line for line in done.stderr.splitlines())
    assert (tmp_path / "run/report.html").is_file() and not (tmp_path / "run/failed.txt").exists()


def test_files_are_written_before_anything_is_shown(jobs, tmp_path, monkeypatch):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(28, "No space left on device")

    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(7, 2, 16, 2)) @ [1, 1j])
    monkeypatch.setattr(Results, "write_report", lambda _, folder: (folder / "report.html").touch())
    monkeypatch.setattr(sys, "stdout", Full())
    keys = "data=file", "data.path=h.npy", "selectors=[uniform]", "+trainer.max_epochs=2"
    with pytest.raises(OSError, match="No space"):
        jobs(*TINY, *keys, task=evaluate)
    summary = json.loads((tmp_path / "run/summary.json").read_text("utf-8"))
    assert (tmp_path / "run/report.html").is_file()
    assert summary["reading"]["axes"] == ["realization", "user", "port"]
    assert any("trainer" in note for note in summary["notes"])


@pytest.mark.parametrize(
    ("key", "source"),
    [
        ("selectors=[{_target_:mine.code}]", "def code(h):\n    open('absent.bin')\n"),
        ("selectors=[{_target_:mine.code}]", "import numpy\nnumpy.load('absent.bin')\n"),
        ("selectors=[{_target_:mine.Code}]", "class Code:\n    def __init__(self): open('absent.bin')\n"),
        ("backend.precoder={_target_:mine.code}", "def code(h, noise, budgets):\n    open('absent.bin')\n"),
        ("data=custom data._target_=mine.code", "def code(*inputs):\n    open('absent.bin')\n"),
    ],
    ids=["selector", "import", "constructor", "precoder", "generator"],
)
def test_an_os_error_in_a_users_code_keeps_its_traceback(jobs, tmp_path, monkeypatch, key, source):
    installed = tmp_path / "site-packages"
    installed.mkdir()
    (installed / "mine.py").write_text(source)
    monkeypatch.syspath_prepend(installed)
    try:
        with pytest.raises(Exception, match=r"absent\.bin"):  # and no SystemExit, which has no traceback
            jobs(*TINY, "selectors=[uniform]", *key.split(), task=evaluate)
    finally:
        sys.modules.pop("mine", None)
    assert 'mine.py", line 2' in (tmp_path / "run/failed.txt").read_text("utf-8")


def test_our_own_os_error_gets_one_line(jobs, tmp_path):
    (tmp_path / "run/results.npz").mkdir(parents=True)
    with pytest.raises(SystemExit, match=r"^Error: .*results\.npz.*free space\.$"):
        jobs(*TINY, "selectors=[uniform]", task=evaluate)


def test_a_script_of_the_users_is_their_code_and_a_pipe_is_not_the_disk():
    with pytest.raises(OSError) as raised:
        os.listdir("absent")  # noqa: PTH208
    assert is_from_users_code(raised.value, {})
    assert advice(BrokenPipeError(32, "Broken pipe")) is None
