"""An interrupted run ends as an unbroken one would, and no run is spoilt by another."""

import json
import shutil

import numpy as np
import pytest
import torch

from faa_lightning import InputError, synthetic_channels
from faa_lightning._commands.job import Job


class Killed(BaseException):
    pass


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def assert_same_run(tiny, folder, reference):
    for name in ("best", "last"):
        assert torch.equal(tiny.weights(folder, name), tiny.weights(reference, name))
    for tag in ("train/loss", "val/rate_em", "best/epoch", "test/rate_em"):
        assert tiny.curve(folder, tag).items() >= tiny.curve(reference, tag).items()
    assert len(tiny.events(folder)["_hparams_/session_start_info"]) == 1


# The first epoch writes best.ckpt and then last.ckpt.
@pytest.mark.parametrize("writes", [0, 1, 2, 3])
def test_a_kill_in_the_middle_of_any_write_resumes(tiny, finished, tmp_path, monkeypatch, writes):
    save, done = torch.save, []

    def dying(content, stream):
        if len(done) == writes:
            stream.write(b"half")
            raise Killed
        done.append(save(content, stream))

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(torch, "save", dying)
        tiny.train(tmp_path)
    tiny.train(tmp_path, f"resume={tmp_path}", bare=True)
    assert_same_run(tiny, tmp_path, finished)


def test_a_kill_before_training_resumes_from_another_working_folder(tiny, tmp_path, monkeypatch):
    np.save(tmp_path / "h.npy", synthetic_channels(29, tiny.parts()[1].array, users=2))

    def dying(*_):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.chdir(tmp_path)
        patch.setattr(Job, "open", dying)
        tiny.train(tmp_path / "run", "data=file", "data.path=h.npy")
    tiny.train(tmp_path / "run", f"resume={tmp_path / 'run'}", "+experiment=ia_zpa", bare=True)
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["users"] == 2


def test_more_epochs_in_another_folder_leave_the_first_run_alone(tiny, finished, tmp_path):
    short, longer = tmp_path / "short", tmp_path / "longer"
    tiny.train(short, "trainer.max_epochs=1")
    before = {path: path.read_bytes() for path in short.rglob("*") if path.is_file()}
    tiny.train(longer, f"resume={short}", "trainer.max_epochs=3", bare=True)
    assert_same_run(tiny, longer, finished)
    assert before == {path: path.read_bytes() for path in short.rglob("*") if path.is_file()}


def test_a_finished_run_is_not_trained_again(tiny, finished, copy):
    tiny.train(copy, f"resume={copy}")
    assert_same_run(tiny, copy, finished)
    assert len(tiny.events(copy)["train/loss"]) == 3


def test_old_results_do_not_outlive_the_checkpoint_they_describe(tiny, copy, monkeypatch):
    monkeypatch.setattr(Job, "open", lambda *_: (_ for _ in ()).throw(Killed))
    with pytest.raises(Killed):
        tiny.train(copy, f"resume={copy}", "trainer.max_epochs=4", bare=True)
    assert not (copy / "summary.json").exists() and not (copy / "results.npz").exists()


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ("loss.lambda_sl=0.6", "loss.lambda_sl"),
        ("model.width=32", "model.width"),  # the default, but not this run's
        ("trainer.max_epochs=2", "trainer.max_epochs"),
        ("trainer.max_epochs=many", "trainer.max_epochs"),
        ("+trainer.accumulate_grad_batches=2", "trainer.accumulate_grad_batches"),
        ("data=sionna_umi", "data.source"),
    ],
)
def test_changed_settings_are_refused(tiny, finished, tmp_path, change, key):
    with pytest.raises(InputError, match=f"^{key}="):
        tiny.train(tmp_path, f"resume={finished}", change, bare=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [("seed=1", "seed=1 differs"), ("array.idle_load=50", "array.idle_load"), ("data.seed=1", "channels")],
)
def test_the_checkpoint_itself_guards_its_run(tiny, copy, change, message):
    with pytest.raises(InputError, match=message):
        tiny.fit(copy, change, resume=True)


def test_another_runs_checkpoints_are_not_overwritten(tiny, finished, copy):
    for attempt in (
        lambda: tiny.train(copy, "seed=1"),
        lambda: tiny.train(copy, f"resume={finished}"),
        lambda: tiny.fit(copy),
    ):
        with pytest.raises(InputError, match="holds the checkpoints of another run"):
            attempt()
    assert (copy / "config.yaml").read_text() == (finished / "config.yaml").read_text()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("config.yaml", None, "has no config.yaml"),
        ("config.yaml", b"a: [", "is damaged"),
        ("config.yaml", b"a: 1", "not the config of a training run"),
        ("checkpoints/last.ckpt", b"PK", "last.ckpt is truncated"),
        ("checkpoints/best.ckpt", None, "best.ckpt is missing"),
    ],
)
def test_a_damaged_run_is_refused(tiny, copy, name, content, message):
    (copy / name).unlink()
    if content:
        (copy / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        tiny.train(copy, f"resume={copy}", bare=True)
