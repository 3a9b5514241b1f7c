"""Add your own term to the loss: here, a price on the coupling between active ports.

Run it as a script, or give the function to the command from this folder:

    python -m faa_lightning.train +experiment=ia_zpa \\
        +loss.terms.coupling._target_=own_loss.coupling +loss.terms.coupling.weight=5
"""

import lightning
import torch

import faa_lightning as faa
from faa_lightning.training import ChannelDataModule, IaZpaModule, LossInputs


def coupling(inputs: LossInputs) -> torch.Tensor:
    """The sum of the pair kernel C over all pairs of active ports, for each channel: [n]."""
    kernel = torch.tensor(inputs.system.coupling).to(inputs.mask)
    return ((inputs.mask @ kernel) * inputs.mask).sum(dim=-1) / 2


if __name__ == "__main__":
    system = faa.System(faa.Array(shape=(8, 6), aperture=(2.8, 1.0), active=12, zones=(4, 3)))
    train = faa.synthetic_channels(320, system.array, part="train", users=4)
    validation = faa.synthetic_channels(40, system.array, part="validation", users=4)
    test = faa.synthetic_channels(100, system.array, users=4)

    selectors = {}
    for name, weight in {"paper": 0.0, "with_coupling": 5.0}.items():
        module = IaZpaModule(
            system,
            loss={"terms": {"coupling": {"_target_": coupling, "weight": weight}}},
            projection={"checkerboard": False, "impedance": False},  # so that only the loss avoids coupling
        )
        trainer = lightning.Trainer(max_epochs=6, default_root_dir="outputs/own_loss", accelerator="cpu")
        trainer.fit(module, datamodule=ChannelDataModule(train, validation))
        selectors[name] = module.selector()

    results = faa.compare(selectors, test, system, psll_target_db=-9)
    results.save("outputs/own_loss")
    print(results)
