"""Trains, stores and reopens every method on the pretend device. A test runs it in a process of its own."""

import pytest
import torch
from lightning.pytorch import Callback
from training import pretend_device
from training.methods import METHODS, SYSTEM, VALIDATION, fitted

from faa_lightning import compare, load_selector


class Steps(Callback):
    """Notes each step's loss, and whether a channel left the device in it."""

    def __init__(self):
        self.losses, self.downloads = [], set()

    def on_train_batch_start(self, *_):
        pretend_device.downloads.clear()

    def on_train_batch_end(self, trainer, module, outputs, *_):
        self.losses.append(outputs["loss"].item())
        self.downloads |= set(pretend_device.downloads)


with pytest.raises(RuntimeError, match="both pretend:0 and the CPU"):
    torch.ones(2, device=pretend_device.DEVICE) + torch.ones(2)

for name, method in METHODS.items():
    keys, here, there = {"limit_train_batches": 2}, Steps(), Steps()
    fitted(method.module(), here, **keys)
    trainer = fitted(method.module(), there, **keys, **pretend_device.trainer_keys())
    if "network" not in method.keys:  # whose dropout draws other numbers there
        assert there.losses[0] == pytest.approx(here.losses[0], rel=1e-3), name
    assert name == "swap_scorer" or not any(dtype.is_complex for dtype in there.downloads), name
    trainer.save_checkpoint("last.ckpt")
    select = load_selector("last.ckpt", model=method.model)
    rate = compare({"it": select}, VALIDATION, SYSTEM, timing=False)["it"]["rate_em"].mean()
    assert rate == pytest.approx(float(trainer.callback_metrics["val/rate_em"]), rel=1e-6), name
    network = method.keys.get("network")
    module = method.kind.load_from_checkpoint("last.ckpt", network, map_location=pretend_device.DEVICE)
    assert module(torch.tensor(VALIDATION, device=pretend_device.DEVICE)).device == pretend_device.DEVICE, (
        name
    )
    print(f"passed: {name}")
