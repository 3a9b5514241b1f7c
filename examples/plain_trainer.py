"""Train EM-ZPA with your own Lightning Trainer, without Hydra."""

import lightning
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

import faa_lightning as faa
from faa_lightning.training import ChannelDataModule, CurrentDomainEvaluation, EmZpaModule, ProjectionCallback

system = faa.System(faa.Array(shape=(8, 6), aperture=(2.8, 1.5), active=12, zones=(4, 3)))
train = faa.synthetic_channels(200, system.array, part="train", users=4)
validation = faa.synthetic_channels(40, system.array, part="validation", users=4)
test = faa.synthetic_channels(100, system.array, users=4)

# The keys are those of the train command. This small array needs a much shorter schedule than the default.
module = EmZpaModule(
    system, seed=0, psll_target_db=-9, annealing={"epochs": 3, "csi_epochs": 3}, optimizer={"epoch_steps": 50}
)
data = ChannelDataModule(train, validation, test)

best = ModelCheckpoint(monitor="val/rate_em", mode="max")
trainer = lightning.Trainer(
    max_epochs=6,
    accelerator="cpu",
    default_root_dir="outputs/plain_trainer",
    callbacks=[
        ProjectionCallback(),  # turns validation channels into the masks that would be deployed
        CurrentDomainEvaluation(),  # logs val/rate_em and the other figures of those masks
        EarlyStopping("val/rate_em", mode="max", patience=4),
        best,
    ],
)
trainer.fit(module, datamodule=data)
trainer.test(module, datamodule=data, ckpt_path="best")

select = faa.load_selector(best.best_model_path)
print(faa.compare({"em_zpa": select, "uniform": "uniform"}, test, system, psll_target_db=-9))
