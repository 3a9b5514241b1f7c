"""Train a precoder together with the policy, here for the weakest user's rate.

Run it as a script, or give the class to the command from this folder:

    python -m faa_lightning.train "+experiment=[small,policy]" objective=min_rate \\
        "backend.precoder={_target_:learned_precoder.Tunable}"
"""

import lightning
import torch
from torch import nn

import faa_lightning as faa
from faa_lightning.channels import rayleigh_channels
from faa_lightning.physics import Budgets
from faa_lightning.training import ChannelDataModule, PolicyModule


class Tunable(nn.Module):
    """A regularised inverse, which learns its regulariser and how to share the power among the users."""

    def __init__(self) -> None:
        super().__init__()
        self.log_loading, self.exponent = nn.Parameter(torch.zeros(())), nn.Parameter(torch.zeros(()))

    def forward(self, h: torch.Tensor, noise: torch.Tensor, budgets: Budgets) -> torch.Tensor:
        """The active ports' channel [n, K, M] in double precision, and N₀ [n] → currents [n, M, K]."""
        matched = torch.linalg.solve(budgets.metric(), h.mH)
        loading = self.log_loading.exp() * h.shape[1] * noise[:, None, None]
        beams = matched @ torch.linalg.inv(h @ matched + loading * torch.eye(h.shape[1], device=h.device))
        return beams * (h @ beams).diagonal(dim1=1, dim2=2).abs()[:, None] ** self.exponent


if __name__ == "__main__":
    array = faa.Array(shape=(12, 1), aperture=(4, 0), active=3, zones=(1, 1), coupling=False)
    train, validation, test = (
        rayleigh_channels(300, array, part=p, users=3) for p in ("train", "validation", "test")
    )
    goal: dict = {"objective": "min_rate", "psll_target_db": None}

    module = PolicyModule(faa.System(array, faa.Backend(precoder=Tunable())), policy={"epochs": 1}, **goal)
    trainer = lightning.Trainer(max_epochs=1, default_root_dir="outputs/learned_precoder", accelerator="cpu")
    trainer.fit(module, datamodule=ChannelDataModule(train, validation))
    trainer.save_checkpoint("outputs/learned_precoder/final.ckpt")

    # Opening the checkpoint puts the trained weights into this system's precoder.
    system = faa.System(array, faa.Backend(precoder=Tunable()))
    policy = faa.load_selector("outputs/learned_precoder/final.ckpt", system)
    print(faa.compare({"policy": policy, "uniform": "uniform"}, test, system, timing=False, **goal))
