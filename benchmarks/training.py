"""What Lightning adds to a training epoch."""

import statistics
import tempfile
import time
from pathlib import Path

from lightning.pytorch import Callback, LightningModule, Trainer

from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.channels._splits import Splits
from faa_lightning.evaluation._timing import one_thread
from faa_lightning.physics._system import System
from faa_lightning.training._data import ChannelDataModule
from faa_lightning.training._fit import fit
from faa_lightning.training._ia_zpa import IaZpaModule


class _Alternate(Callback):
    """Before each of Lightning's epochs, runs the same steps on a twin of the module in a bare loop."""

    def __init__(self, system: System, splits: Splits) -> None:
        self._twin = IaZpaModule(system)
        self._loader = ChannelDataModule(splits.train, splits.validation, system=system).train_dataloader()
        self._optimizer = self._twin.configure_optimizers()
        self.stamps: list[tuple[float, float]] = []  # the start and end of each bare epoch

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        start = time.process_time()
        for batch in self._loader:
            self._optimizer.zero_grad()
            self._twin.loss_terms(batch)["loss"].mean().backward()
            self._optimizer.step()
        self.stamps.append((start, time.process_time()))


def epoch_seconds(epochs: int = 7) -> tuple[float, float]:
    """The median CPU seconds of an epoch of the main job on one thread: under Lightning, and bare.

    Lightning's time includes the progress bar, the TensorBoard scalars and `last.ckpt`. Neither side
    validates. One epoch before the timed ones warms up, and one after them ends the run.
    """
    total = epochs + 2
    system = System()
    # A target that any epoch meets: so short a run would end with a warning.
    module = IaZpaModule(
        system, psll_target_db=-1.0, trainer={"max_epochs": total, "check_val_every_n_epoch": total}
    )
    splits = Splits(SyntheticSource(), system.array)
    with one_thread(), tempfile.TemporaryDirectory() as folder:
        clock = _Alternate(system, splits)
        fit(module, splits, Path(folder), callbacks=[clock])
    starts, ends = zip(*clock.stamps[1:], strict=True)
    lightning = statistics.median(start - end for start, end in zip(starts[1:], ends, strict=False))
    return lightning, statistics.median(end - start for start, end in clock.stamps[1:-1])
