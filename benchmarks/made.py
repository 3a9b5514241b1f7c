"""Selector files for timing. Their quality is beside the point, so they are made quickly."""

from pathlib import Path

from faa_lightning import System
from faa_lightning._search.design import make_design
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings
from faa_lightning.channels._splits import Splits
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors._design_files import save_design
from faa_lightning.training import EmZpaModule, IaZpaModule
from faa_lightning.training._fit import fit


def one_epoch(system: System, splits: Splits, folder: Path) -> Path:
    """The path of a checkpoint."""
    module = IaZpaModule(system, trainer={"max_epochs": 1, "enable_progress_bar": False}, psll_target_db=-1.0)
    return fit(module, splits, folder)


def short_em_zpa(system: System, splits: Splits, folder: Path, goal: Goal) -> Path:
    """The path of a checkpoint from the second stage, whose network looks at the channel."""
    module = EmZpaModule(
        system,
        psll_target_db=goal.psll_target_db,
        annealing={"epochs": 1, "csi_epochs": 1},
        optimizer={"epoch_steps": 2},
        trainer={"max_epochs": 2, "enable_progress_bar": False},
    )
    return fit(module, splits, folder).with_name("last.ckpt")


def short_design(system: System, splits: Splits, folder: Path, goal: Goal, effort: DesignedSettings) -> Path:
    """The path of an adaptive.npz."""
    save_design(
        make_design(system, splits.train, splits.validation, goal, effort, AdaptiveSettings()), folder
    )
    return folder / "adaptive.npz"
