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
        values = trainer.strategy.reduce(torch.stack(list(terms.values())))
        self._steps.append(values)
        if not values.isfinite().all():
            _stop(trainer, "The loss is", step)
        if trainer.is_last_batch:
            # No later loss would show a fault of this step before the checkpoint is written.
            if not all(weight.isfinite().all() for weight in module.parameters()):
                _stop(trainer, "The weights are", step)
            means = torch.stack(self._steps).mean(0).tolist()
            log_scalars(trainer, "train", dict(zip(terms, means, strict=True)), trainer.current_epoch + 1)


def _stop(trainer: Trainer, subject: str, step: int) -> NoReturn:
    epoch = trainer.current_epoch
    kept = f"checkpoints/last.ckpt keeps epoch {epoch}" if epoch else "there is no checkpoint yet"
    raise InputError(
        f"{subject} not finite at step {step + 1} of epoch {epoch + 1}, so training stops; {kept}. "
        "Lower optimizer.lr or the loss.lambda_* weights, or set trainer.gradient_clip_val."
    )
