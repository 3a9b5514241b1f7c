"""Train your own network, a small transformer over the users, on the electrical rate.

Run it as a script, or give the class to the command from this folder:

    python -m faa_lightning.train +experiment=em_zpa model._target_=own_network.UserTransformer
"""

import lightning
import torch
from torch import nn

import faa_lightning as faa
from faa_lightning.training import ChannelDataModule, EmZpaModule


class UserTransformer(nn.Module):
    """Each user is a token. Their mean gives the scores, so the users' order and number do not matter."""

    def __init__(self, system: faa.System, width: int = 16) -> None:
        super().__init__()
        ports = system.array.ports
        self.embed = nn.Linear(2 * ports, width)
        self.attend = nn.TransformerEncoderLayer(width, nhead=2, dim_feedforward=2 * width, batch_first=True)
        self.score = nn.Linear(width, ports)

    def forward(self, h: torch.Tensor) -> torch.Tensor:
        """Normalised complex channels [n, K, N] → a score for each port, [n, N]."""
        aligned = h * h[..., :1].conj().sgn()  # a user's phase does not change the rate, so remove it
        tokens = self.attend(self.embed(torch.view_as_real(aligned).flatten(-2)))
        return self.score(tokens.mean(dim=1))


if __name__ == "__main__":
    system = faa.System(faa.Array(shape=(8, 6), aperture=(2.8, 1.5), active=12, zones=(4, 3)))
    train = faa.synthetic_channels(200, system.array, part="train", users=4)
    validation = faa.synthetic_channels(40, system.array, part="validation", users=4)
    test = faa.synthetic_channels(100, system.array, users=4)

    schedule = {"annealing": {"epochs": 3, "csi_epochs": 1}, "optimizer": {"epoch_steps": 50}}
    module = EmZpaModule(system, UserTransformer, psll_target_db=-9, **schedule)
    trainer = lightning.Trainer(max_epochs=4, default_root_dir="outputs/own_network", accelerator="cpu")
    trainer.fit(module, datamodule=ChannelDataModule(train, validation))
    trainer.save_checkpoint("outputs/own_network/final.ckpt")

    # A checkpoint only records the name of the class, so you give the class again.
    mine = faa.load_selector("outputs/own_network/final.ckpt", model=UserTransformer)
    print(faa.compare({"mine": mine, "uniform": "uniform"}, test, system, psll_target_db=-9))
