"""Impossible settings and bad files are refused before training, with the key named."""

import re

import numpy as np
import pytest
import torch

from faa_lightning import InputError
from faa_lightning.training._settings import TrainSettings, train_settings


def test_the_config_the_experiment_and_the_code_have_the_same_defaults(tiny):
    plain, paper = tiny.config(bare=True), tiny.config("+experiment=ia_zpa", bare=True)
    assert plain == paper
    assert train_settings(plain) == TrainSettings()


@pytest.mark.parametrize(
    "overrides",
    [
        "array.active=33",
        "array.zones=[3,2]",
        "array.active=17",
        "loss.tau=0",
        "loss.lambda_sl=-1",
        "loss.kappa=nan",
        "loss.lambda_rate=0 loss.lambda_sl=0 loss.lambda_card=0 loss.lambda_bin=0",
        "+loss.typo=1",
        "model.groups=3",
        "optimizer.lr=0",
        "optimizer.batch_size=0",
        "optimizer.restart_steps=0",
        "projection.omega=-1",
        "trainer.precision=16-true",
        "trainer.precision=16-mixed",
        "trainer.precision=bf16-true",
        "trainer.max_epochs=0",
        "trainer.devices=0",
        "trainer.devices=[0,1]",
        "trainer.accelerator=mps",
        "trainer.strategy=fsdp",
        "trainer.limit_val_batches=0",
        "trainer.limit_train_batches=1.5",
        "+trainer.max_steps=5",
        "+trainer.fast_dev_run=true",
        "+trainer.use_distributed_sampler=true",
        "+trainer.enable_checkpointing=false",
        "+trainer.check_val_every_n_epoch=4",
        "+trainer.num_nodes=2",
        "+trainer.typo=1",
        "data.split=[17,0,7]",
        "data.split=[17,5,0]",
    ],
)
def test_an_impossible_setting_is_named(tiny, tmp_path, overrides):
    key = overrides.split("=")[0].lstrip("+")
    with pytest.raises(InputError, match=f"^{re.escape(key)}"):
        tiny.train(tmp_path, *overrides.split())
    assert not (tmp_path / "checkpoints").exists()


def test_a_quota_above_a_parity_class_is_fine_without_the_checkerboard(tiny, tmp_path):
    tiny.train(tmp_path, "array.active=17", "projection.checkerboard=false", "trainer.max_epochs=1")
    assert (np.load(tmp_path / "results.npz")["ia_zpa/mask"].sum(1) == 17).all()


def test_subprocess_ddp_is_refused_in_a_multirun(tiny, tmp_path):
    with pytest.raises(InputError, match=r"trainer\.strategy=ddp_spawn"):
        tiny.train(tmp_path, "trainer.strategy=ddp", "trainer.devices=2", multirun=True)


def test_a_missing_gpu_is_named(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    with pytest.raises(InputError, match=r"trainer\.accelerator=cuda"):
        tiny.train(tmp_path, "trainer.accelerator=cuda")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "does not exist"),
        ("truncated", "truncated"),
        ("nan", "NaN"),
        ("ports", "32"),
        ("short", r"data\.split"),
    ],
)
def test_a_bad_channel_file_is_refused(tiny, tmp_path, fault, message):
    path = tmp_path / "h.npy"
    h = np.ones((28 if fault == "short" else 29, 3, 30 if fault == "ports" else 32), np.complex64)
    h[-1, 0, 0] = np.nan if fault == "nan" else 1
    if fault != "missing":
        np.save(path, h)
    if fault == "truncated":
        path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=message):
        tiny.train(tmp_path / "run", "data=file", f"data.path={path}")
    assert not (tmp_path / "run" / "checkpoints").exists()
