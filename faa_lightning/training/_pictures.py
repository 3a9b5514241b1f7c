"""TensorBoard's pictures of one held-out channel: score field, mask and pattern.

They are coloured arrays, not figures, so that they cost milliseconds. x and u run right, y and v up.
"""

from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from matplotlib import colormaps
from scipy.spatial import KDTree

from faa_lightning.physics._directions import DirectionGrid
from faa_lightning.physics._pattern import pattern_db
from faa_lightning.physics._system import System
from faa_lightning.training._batch import Batch
from faa_lightning.training._board import writer
from faa_lightning.training._evaluation import CurrentDomainEvaluation

_PIXELS = 300
_FLOOR_DB = -30.0
# TensorBoard keeps about this many pictures of a tag.
_PER_RUN = 10


def picture(levels: np.ndarray, colours: str) -> np.ndarray:
    """Levels [X, Y] from 0 to 1, with NaN for blank → uint8 [height, width, 3]."""
    rgb = colormaps[colours].with_extremes(bad="white")(levels.T[::-1], bytes=True)[..., :3]
    zoom = max(1, round(_PIXELS / max(levels.shape)))
    return rgb.repeat(zoom, axis=0).repeat(zoom, axis=1)


def _laid_out(values: np.ndarray, system: System) -> np.ndarray:
    """One value for each port, [N], as levels [X, Y]: a cell of the grid, or a disc at the port's place."""
    if system.array.is_grid:
        return values.reshape(system.array.shape)
    tree, side = KDTree(system.positions), max(system.array.aperture)
    radius = np.clip(0.45 * np.median(tree.query(system.positions, 2)[0][:, 1]), side / 150, side / 15)
    axes = (np.arange(p.min() - radius, p.max() + radius, side / _PIXELS) for p in system.positions.T)
    distance, nearest = tree.query(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
    return np.where(distance <= radius, values[nearest], np.nan)


def _pattern_levels(system: System, mask: np.ndarray) -> np.ndarray:
    """The array factor as levels [X, Y], over all directions that the scan brings into view."""
    grid = DirectionGrid(system.array, _PIXELS // 2 + 1)
    cosines, rows, columns = grid.pixels(_PIXELS // 2 + 1)
    level = 1 - pattern_db(torch.from_numpy(mask), grid).numpy()[np.ix_(rows, columns)] / _FLOOR_DB
    return np.where(grid.region.within_reach(cosines[:, None], cosines), level, np.nan)


class Pictures(Callback):
    """Logs `val/…` as training goes, and `best/…` for the kept epoch, on the first batch's first channel."""

    def __init__(self, evaluation: CurrentDomainEvaluation) -> None:
        self._evaluation, self._due = evaluation, 0

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        module: LightningModule,
        outputs: Any,
        batch: Batch,
        step: int,
        loader: int = 0,
    ) -> None:
        if step == 0 and not trainer.sanity_checking and self._evaluation.epoch >= self._due:
            self._due = self._evaluation.epoch + (trainer.max_epochs or 0) // _PER_RUN
            self._draw(trainer, outputs, batch, "val")

    def on_test_batch_end(
        self,
        trainer: Trainer,
        module: LightningModule,
        outputs: Any,
        batch: Batch,
        step: int,
        loader: int = 0,
    ) -> None:
        if step == 0:
            self._draw(trainer, outputs, batch, "best")

    def _draw(self, trainer: Trainer, outputs: Any, batch: Batch, group: str) -> None:
        if not trainer.is_global_zero:
            return
        system, mask = outputs["trial"].selector.system, outputs["masks"][0].astype(float)
        scores = trainer.lightning_module(batch.channels[:1].clone())
        level = _pattern_levels(system, mask)
        images = {"mask": picture(_laid_out(mask, system), "cividis"), "pattern": picture(level, "magma")}
        if isinstance(scores, torch.Tensor) and scores.shape == (1, len(mask)) and scores.isfinite().all():
            field = scores[0].double().numpy(force=True)
            images["scores"] = picture(
                _laid_out((field - field.min()) / (np.ptp(field) or 1), system), "viridis"
            )
        for name, image in images.items():
            writer(trainer).add_image(f"{group}/{name}", image, self._evaluation.epoch, dataformats="HWC")
