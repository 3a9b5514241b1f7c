"""The loss terms of each epoch, and the stop when training diverges."""

from typing import Any, NoReturn

import torch
from lightning.pytorch import Callback, LightningModule, Trainer

from faa_lightning._errors import InputError
from faa_lightning.training._board import log_scalars


class LossLog(Callback):
    """Logs `train/…` as means over the epoch's steps."""

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._steps: list[torch.Tensor] = []

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, step: int
    ) -> None:
        terms = {name: value.detach() for name, value in outputs.items()}
        terms["loss"] = terms["loss"] * trainer.accumulate_grad_batches  # Lightning has divided it
        # Shared first, so that all processes stop together.
        if not trainer.strategy.reduce(terms["loss"].clone()).isfinite():
            broken = [name for name, value in terms.items() if name != "loss" and not value.isfinite()]
            _stop(trainer, f"The loss (its term {broken[0]}) is" if len(broken) == 1 else "The loss is", step)
        self._steps.append(trainer.strategy.reduce(torch.stack(list(terms.values()))))
        if trainer.is_last_batch or step + 1 == trainer.num_training_batches:
            # No later loss would show a fault of this step before the checkpoint is written.
            if not all(weight.isfinite().all() for weight in module.parameters()):
                _stop(trainer, "The weights are", step)
            means = torch.stack(self._steps).mean(0).tolist()
            log_scalars(trainer, "train", dict(zip(terms, means, strict=True)), trainer.current_epoch + 1)


def _stop(trainer: Trainer, subject: str, step: int) -> NoReturn:
    epoch = trainer.current_epoch
    kept = f"the checkpoints up to epoch {epoch} are sound" if epoch else "there is no checkpoint yet"
    raise InputError(
        f"{subject} not finite at step {step + 1} of epoch {epoch + 1}, so training stops; {kept}. "
        "Lower optimizer.lr or the loss.lambda_* weights, or set trainer.gradient_clip_val."
    )
