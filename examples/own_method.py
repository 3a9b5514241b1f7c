"""A whole method of your own: a network learns to imitate `exhaustive`, which is too slow to deploy.

Run it as a script, or give the class to the command from this folder, with a small array:

    python -m faa_lightning.train +experiment=small "method={_target_:own_method.Imitation}"
"""

import lightning
import torch
from torch import nn

import faa_lightning as faa
from faa_lightning.training import Batch, ChannelDataModule, SelectorModule


class Imitation(SelectorModule):
    """Scores each port by how it relates to all others. The mask is the best-scored ports."""

    def __init__(self, system: faa.System, width: int = 128, **keys: object) -> None:
        super().__init__(system, **keys)
        ports = system.array.ports
        self.layers = nn.Sequential(nn.Linear(ports**2, width), nn.ReLU(), nn.Linear(width, ports))
        self.teacher = faa.make_selector("exhaustive", system, **dict(self.goal))

    def forward(self, h: torch.Tensor) -> torch.Tensor:
        """Channels [n, K, N] → scores [n, N]. The users' order and phases do not matter."""
        return self.layers((h.mH @ h).abs().flatten(1) / h.shape[1])

    def loss_terms(self, batch: Batch) -> dict[str, torch.Tensor]:
        best, scores = self.teacher(batch.true_bands), self(batch.channels)
        loss = -(scores.log_softmax(-1) * best).sum(-1)
        return {"loss": loss, "teacher": self.objective_values(batch, best)}


if __name__ == "__main__":
    array = faa.Array(shape=(8, 1), aperture=(3, 0), active=2, zones=(1, 1), coupling=False)
    system = faa.System(array, faa.Backend(precoder="mmse"))
    train, validation, test = (
        faa.channels.rayleigh_channels(4000, array, part="train", users=2),
        faa.channels.rayleigh_channels(100, array, part="validation", users=2),
        faa.channels.rayleigh_channels(300, array, users=2),
    )

    lightning.seed_everything(0)
    module = Imitation(system, psll_target_db=None, optimizer={"batch_size": 64})
    trainer = lightning.Trainer(max_epochs=5, default_root_dir="outputs/own_method", accelerator="cpu")
    trainer.fit(module, datamodule=ChannelDataModule(train, validation))
    trainer.save_checkpoint("outputs/own_method/final.ckpt")

    # A checkpoint only records the name of the class, so you give the class again.
    mine = faa.load_selector("outputs/own_method/final.ckpt", model=Imitation)
    selectors = {"mine": mine, "exhaustive": "exhaustive", "uniform": "uniform"}
    print(faa.compare(selectors, test, system, psll_target_db=None))
