"""Learning a selector with Lightning: the modules, the data, the callbacks, the relaxation and the losses."""

from typing import TYPE_CHECKING

from faa_lightning._lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from faa_lightning.training._batch import Batch
    from faa_lightning.training._data import ChannelDataModule
    from faa_lightning.training._em_zpa import EmZpaModule
    from faa_lightning.training._evaluation import CurrentDomainEvaluation, ProjectionCallback
    from faa_lightning.training._ia_zpa import IaZpaModule
    from faa_lightning.training._losses import binary_loss, cardinality_loss, selection_rate, sidelobe_loss
    from faa_lightning.training._module import SelectorModule
    from faa_lightning.training._policy import PolicyModule
    from faa_lightning.training._relaxation import ZoneRelaxation
    from faa_lightning.training._swap_scorer import SwapScorerModule
    from faa_lightning.training._terms import LossInputs

__all__ = [
    "Batch",
    "ChannelDataModule",
    "CurrentDomainEvaluation",
    "EmZpaModule",
    "IaZpaModule",
    "LossInputs",
    "PolicyModule",
    "ProjectionCallback",
    "SelectorModule",
    "SwapScorerModule",
    "ZoneRelaxation",
    "binary_loss",
    "cardinality_loss",
    "selection_rate",
    "sidelobe_loss",
]

__getattr__, __dir__ = _lazy_names(
    __name__,
    {
        "SelectorModule": "_module",
        "IaZpaModule": "_ia_zpa",
        "EmZpaModule": "_em_zpa",
        "PolicyModule": "_policy",
        "SwapScorerModule": "_swap_scorer",
        "Batch": "_batch",
        "ChannelDataModule": "_data",
        "ProjectionCallback": "_evaluation",
        "CurrentDomainEvaluation": "_evaluation",
        "ZoneRelaxation": "_relaxation",
        "LossInputs": "_terms",
        "selection_rate": "_losses",
        "sidelobe_loss": "_losses",
        "cardinality_loss": "_losses",
        "binary_loss": "_losses",
    },
)
