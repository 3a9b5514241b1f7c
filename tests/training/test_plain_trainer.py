"""The modules, the DataModule and the callbacks under a user's own Trainer."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from training.own_parts import Net

from faa_lightning import Array, InputError, System, compare, load_selector, synthetic_channels
from faa_lightning.training import (
    ChannelDataModule,
    CurrentDomainEvaluation,
    EmZpaModule,
    IaZpaModule,
    ProjectionCallback,
)

pytestmark = pytest.mark.filterwarnings(r"ignore:.*isinstance\(treespec, LeafSpec\)")

SYSTEM = System(Array(shape=(8, 4), aperture=(2.5, 1.5), active=8, zones=(4, 2)))
H = synthetic_channels(30, SYSTEM.array, users=3)
KEYS = {"psll_target_db": -6, "optimizer": {"epoch_steps": 4, "batch_size": 4}}
QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}


def data():
    return ChannelDataModule(torch.from_numpy(1e-7 * H[:16]), H[16:24], H[24:])


@pytest.mark.parametrize("kind", [IaZpaModule, EmZpaModule])
@pytest.mark.parametrize("network", [None, Net])
def test_fast_dev_run(kind, network, tmp_path):
    module = kind(SYSTEM, network, **KEYS)
    before = [weight.clone() for weight in module.parameters()]
    trainer = Trainer(fast_dev_run=True, default_root_dir=tmp_path, **QUIET)
    trainer.fit(module, datamodule=data())
    assert any((old != new).any() for old, new in zip(before, module.parameters(), strict=True))
    assert {"train/loss", "val/rate_em"} <= trainer.callback_metrics.keys()


@pytest.mark.parametrize(("kind", "network"), [(IaZpaModule, None), (EmZpaModule, Net)])
def test_the_monitored_checkpoint_opens_and_has_the_monitored_rate(kind, network, tmp_path):
    best = ModelCheckpoint(tmp_path, monitor="val/rate_em", mode="max")
    stop = EarlyStopping("val/rate_em", mode="max", min_delta=100, patience=2)
    trainer = Trainer(max_epochs=9, callbacks=[CurrentDomainEvaluation(), stop, best], **QUIET)
    trainer.fit(kind(SYSTEM, network, **KEYS), datamodule=data())
    assert trainer.current_epoch == 3
    select = load_selector(best.best_model_path, model=network)
    results = compare({"best": select}, H[16:24], SYSTEM, timing=False)
    assert results["best"]["rate_em"].mean() == pytest.approx(float(best.best_model_score))
    assert any("8 of these 8 channels" in note for note in results.summary["notes"])

    module = kind.load_from_checkpoint(best.best_model_path, network, optimizer={"lr": 0.5})
    assert (module.settings.optimizer.lr, module.settings.optimizer.epoch_steps) == (0.5, 4)
    np.testing.assert_array_equal(module.selector()(H), select(H))
    (figures,) = Trainer(enable_checkpointing=False, **QUIET).test(module, datamodule=data(), verbose=False)
    expected = compare({"best": select}, H[24:], SYSTEM, timing=False)["best"]["rate_em"].mean()
    assert figures["test/rate_em"] == pytest.approx(expected)


def test_another_projection_is_what_gets_evaluated():
    mask = np.arange(32) % 4 == 0

    class Fixed(ProjectionCallback):
        def project(self, channels):
            return np.tile(mask, (len(channels), 1))

    trainer = Trainer(callbacks=[Fixed()], enable_checkpointing=False, **QUIET)
    (figures,) = trainer.validate(IaZpaModule(SYSTEM), datamodule=data(), verbose=False)
    assert figures["val/rate_em"] == pytest.approx(
        compare({"a": mask}, H[16:24], SYSTEM)["a"]["rate_em"].mean()
    )


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="lr is not a setting"):
        IaZpaModule(SYSTEM, lr=0.1)
    with pytest.raises(InputError, match=r"validation channels have shape \[3, 32\]"):
        ChannelDataModule(H, H[0])
    with pytest.raises(InputError, match="complex numbers"):
        Trainer(fast_dev_run=True, precision="bf16-true", **QUIET).fit(IaZpaModule(SYSTEM), datamodule=data())
    with pytest.raises(InputError, match="256 ports"):
        Trainer(fast_dev_run=True, **QUIET).fit(IaZpaModule(), datamodule=data())
