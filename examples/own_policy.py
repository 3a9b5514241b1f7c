"""Train your own network as a policy: one that sees the channel once, and one that sees each step.

Run it as a script, or give a class to the command from this folder:

    python -m faa_lightning.train "+experiment=[small,policy]" model._target_=own_policy.StepNet
"""

import lightning
import torch
from torch import nn

import faa_lightning as faa
from faa_lightning.channels import rayleigh_channels
from faa_lightning.selectors import POLICY_FEATURES
from faa_lightning.training import ChannelDataModule, PolicyModule


class ChannelNet(nn.Module):
    """Convolutions along a line of ports: first on each user's channel, and then on their mean."""

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.each = nn.Sequential(nn.Conv1d(2, width, 3, padding=1), nn.ReLU())
        self.all = nn.Sequential(
            nn.Conv1d(width, width, 5, padding=2), nn.ReLU(), nn.Conv1d(width, 1, 5, padding=2)
        )

    def forward(self, h: torch.Tensor) -> torch.Tensor:
        """Complex channels [n, K, N] → scores [n, N]."""
        hidden = self.each(torch.view_as_real(h).flatten(0, 1).mT)
        return self.all(hidden.unflatten(0, h.shape[:2]).mean(dim=1))[:, 0]


class StepNet(nn.Module):
    """The same small network on each port's features."""

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(len(POLICY_FEATURES), width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, features: torch.Tensor, ports: torch.Tensor, chosen: torch.Tensor) -> torch.Tensor:
        """The features [n, C, D] of the candidate ports [C], and the mask so far [n, N] → scores [n, C]."""
        return self.layers(features)[..., 0]


if __name__ == "__main__":
    array = faa.Array(shape=(12, 1), aperture=(4, 0), active=3, zones=(1, 1), coupling=False)
    system = faa.System(array)
    selectors: dict = {"uniform": "uniform"}
    train, validation, test = (
        rayleigh_channels(300, array, part=p, users=2) for p in ("train", "validation", "test")
    )

    for network in (ChannelNet, StepNet):
        module = PolicyModule(system, network, psll_target_db=None, policy={"epochs": 1})
        trainer = lightning.Trainer(max_epochs=1, default_root_dir="outputs/own_policy", accelerator="cpu")
        trainer.fit(module, datamodule=ChannelDataModule(train, validation))
        selectors[network.__name__] = module.selector()
    print(faa.compare(selectors, test, system, psll_target_db=None, timing=False))
