"""Every method at a tiny size, for the tests that all of them must pass. A new method gets a row here."""

import functools
import tempfile
from pathlib import Path
from typing import NamedTuple

import torch
from lightning.pytorch import Trainer
from search.cases import ARRAY, quick_design
from training.own_parts import Net

from faa_lightning import System, load_selector, synthetic_channels
from faa_lightning.selectors._design_files import save_design
from faa_lightning.training import (
    ChannelDataModule,
    EmZpaModule,
    IaZpaModule,
    PolicyModule,
    SelectorModule,
    SwapScorerModule,
)

SYSTEM = System(ARRAY)
H = synthetic_channels(48, ARRAY, users=4)
TRAIN, VALIDATION, TEST = H[:24], H[24:36], H[36:]
QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
_SHORT = {"psll_target_db": -9, "optimizer": {"epoch_steps": 6, "batch_size": 4, "lr": 0.05}}
_TWO_STAGES = {"annealing": {"epochs": 1, "csi_epochs": 1}}


class Sampler(SelectorModule):
    """A user's method with the fewest hooks. It learns by REINFORCE which ports are strong."""

    def __init__(self, system, gain=1.0, **keys):
        super().__init__(system, **keys)
        self.gain, self.layer = gain, torch.nn.Linear(system.array.ports, system.array.ports)

    def forward(self, h):
        return self.gain * self.layer(h.abs().mean(dim=1))

    def loss_terms(self, batch):
        scores = self(batch.channels)
        noisy = scores[:, None] + torch.randn(len(scores), 3, scores.shape[1]).to(scores)
        masks = noisy >= noisy.topk(self.system.array.active).values[..., -1:]
        values = self.objective_values(batch, masks).to(scores)
        likelihood = (scores.log_softmax(-1)[:, None] * masks).sum(-1)
        return {
            "loss": -((values - values.mean(1, keepdim=True)) * likelihood).mean(1),
            "value": values.mean(1),
        }


class Method(NamedTuple):
    kind: type
    keys: dict
    model: type | None = None  # what `load_selector` needs

    def module(self, kind=None, **keys):
        """A new module, of the subclass `kind` if one is given."""
        torch.manual_seed(0)
        first = _designed() if issubclass(self.kind, SwapScorerModule) else SYSTEM
        return (kind or self.kind)(first, **_SHORT | self.keys | keys)


METHODS = {
    "ia_zpa": Method(IaZpaModule, {}),
    "ia_zpa with a network": Method(IaZpaModule, {"network": Net}, Net),
    "em_zpa": Method(EmZpaModule, _TWO_STAGES),
    "em_zpa with a network": Method(EmZpaModule, {"network": Net, **_TWO_STAGES}, Net),
    "policy": Method(PolicyModule, {"policy": {"passes": 1, "samples": 3}}),
    "swap_scorer": Method(SwapScorerModule, {}),
    "a user's": Method(Sampler, {"gain": 2.0}, Sampler),
}


@functools.cache
def _designed():
    with tempfile.TemporaryDirectory() as folder:
        save_design(quick_design(), Path(folder))
        return load_selector(Path(folder, "designed.npz"))


def data(**keys):
    return ChannelDataModule(TRAIN, VALIDATION, TEST, **keys)


def fitted(module, *callbacks, datamodule=None, **keys):
    """The Trainer, after two epochs."""
    keys = {"max_epochs": 2, "accelerator": "cpu", "enable_checkpointing": False, **QUIET, **keys}
    trainer = Trainer(callbacks=list(callbacks), **keys)
    trainer.fit(module, datamodule=datamodule or data())
    return trainer
