"""One TQDM bar for the whole run, with the latest validation figures."""

import sys
from typing import Any

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm import tqdm

from faa_lightning.physics._goal import Goal
from faa_lightning.training._evaluation import CurrentDomainEvaluation

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


class RunBar(ProgressBar):
    def __init__(self, evaluation: CurrentDomainEvaluation, steps_per_epoch: int, goal: Goal) -> None:
        super().__init__()
        self._evaluation, self._steps = evaluation, steps_per_epoch
        self._title, self._unit = "R_EM" if goal.objective == "sum_rate" else goal.title, goal.unit
        self._bar: tqdm | None = None
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def enable(self) -> None:
        self._enabled = True

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        title = f"Epoch {trainer.current_epoch + 1}/{trainer.max_epochs}"
        if self._bar is None:
            self._bar = tqdm(
                desc=title,
                initial=trainer.current_epoch * self._steps,
                total=(trainer.max_epochs or 0) * self._steps,
                bar_format=_FORMAT,
                dynamic_ncols=True,
                mininterval=0.2 if sys.stderr.isatty() else 10,  # a log file gets few lines
                disable=not self._enabled,
            )
        self._bar.set_description_str(title, refresh=False)

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        if self._bar is not None:
            self._bar.update()

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self._bar is not None and (figures := self._evaluation.latest):
            text = f"validation {self._title} {figures['objective_value']:.4g} {self._unit}".rstrip()
            text += f", PSLL {figures['psll_db']:.2f} dB" if "psll_db" in figures else ""
            self._bar.set_postfix_str(text, refresh=False)

    def on_train_end(self, *_: Any, **__: Any) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    on_exception = on_train_end
