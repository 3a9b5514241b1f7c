"""What needs real processes: the command line, a kill, launchers and DDP."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import pytest
import torch
import warm


def rate(folder):
    return json.loads((folder / "summary.json").read_text())["selectors"]["ia_zpa"]["rate_em"]


def remarks(done):
    """The lines on the terminal, but for the notes on the wide beams of so small an array."""
    return [line for line in done.stderr.splitlines() if "main lobe" not in line]


def test_a_config_error_is_one_line_and_comes_before_torch(tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    monkeypatch.setattr(warm, "python", lambda: sys.executable)
    done = tiny.run(tmp_path, "loss.tau=0")
    lines = done.stderr.splitlines()
    imported = {line.split("|")[-1].strip() for line in lines if line.startswith("import time:")}
    (message,) = (line for line in lines if not line.startswith("import time:"))
    assert done.returncode == 1 and message.startswith("Error: loss.tau=0")
    assert "hydra" in imported and not imported & {"torch", "numpy", "lightning"}


def test_a_terminated_run_fails_and_then_resumes_in_place(tiny, tmp_path):
    tiny.fit(tmp_path / "unbroken", "trainer.max_epochs=30")
    process = tiny.start(tmp_path, "trainer.max_epochs=30")
    while process.poll() is None and not list(tmp_path.glob("outputs/train/*/checkpoints/last.ckpt")):
        time.sleep(0.005)
    process.terminate()
    process.communicate()
    (folder,) = (tmp_path / "outputs" / "train").iterdir()
    assert process.returncode == 143 and tiny.checkpoint(folder)["epoch"] < 29

    done = tiny.run(tmp_path, f"resume={folder.relative_to(tmp_path)}", bare=True)
    assert (done.returncode, remarks(done)) == (0, [f"Training in {folder}"])
    assert done.stdout.endswith(f"Run folder: {folder}\n")
    assert list(folder.parent.iterdir()) == [folder]
    for name in ("best", "last"):
        assert torch.equal(tiny.weights(folder, name), tiny.weights(tmp_path / "unbroken", name))


def test_a_launcher_gives_separate_runs_equal_to_plain_ones(tiny, finished, tmp_path):
    launcher, seeds = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2"), 2
    sweep = f"seed={','.join(map(str, range(seeds)))}"
    done = tiny.run(tmp_path, sweep, *launcher, "hydra.sweep.dir=sweep", flags=["-m"])
    assert done.returncode == 0, done.stderr
    rates = [rate(tmp_path / "sweep" / str(number)) for number in range(seeds)]
    assert rates[0] == rate(finished) and len(set(rates)) == seeds


@pytest.mark.skipif(sys.platform != "linux", reason="finds the worker in /proc")
def test_a_requeued_job_resumes_by_itself(tiny, tmp_path):
    tiny.fit(tmp_path / "unbroken", "trainer.max_epochs=40")
    keys = ("trainer.max_epochs=40", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep")
    process, folder = tiny.start(tmp_path, *keys, flags=["-m"]), tmp_path / "sweep" / "0"
    while process.poll() is None and not (folder / "checkpoints/last.ckpt").exists():
        time.sleep(0.005)
    # The job's id is the pid of submitit's controller, whose one child does the work.
    controller = (folder / "job_id.txt").read_text().strip()
    (worker,) = Path(f"/proc/{controller}/task/{controller}/children").read_text().split()
    os.kill(int(worker), signal.SIGUSR2)
    _, errors = process.communicate()
    assert process.returncode == 0, errors
    assert "Requeued job" in "".join(path.read_text() for path in tmp_path.glob("sweep/.submitit/*/*.out"))
    for name in ("best", "last"):
        assert torch.equal(tiny.weights(folder, name), tiny.weights(tmp_path / "unbroken", name))


@pytest.mark.parametrize("strategy", ["auto", "ddp"])
def test_two_processes_train_as_one_and_count_each_channel_once(tiny, tmp_path, strategy):
    # One validation channel leaves the second process without any.
    keys = ("trainer.precision=64-true", f"data.split=[17,{1 if strategy == 'ddp' else 5},7]")
    one, two = tmp_path / "one", tmp_path / "two"
    tiny.train(one, *keys)
    done = tiny.run(tmp_path, *keys, "trainer.devices=2", f"trainer.strategy={strategy}", "hydra.run.dir=two")
    assert (done.returncode, remarks(done)) == (0, [f"Training in {two}"])
    assert done.stdout.count("Run folder") == 1
    torch.testing.assert_close(tiny.weights(two), tiny.weights(one), rtol=0, atol=1e-7)
    for tag in ("train/loss", "val/channels", "val/rate_em", "test/channels", "test/rate_em"):
        assert tiny.curve(two, tag) == pytest.approx(tiny.curve(one, tag), rel=1e-6)
    assert rate(two) == rate(one)
