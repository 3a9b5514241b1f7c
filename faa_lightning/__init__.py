"""Port activation for fluid antenna arrays. Each public package lists its interface in `__all__`."""

from typing import TYPE_CHECKING

from faa_lightning._errors import InputError, ModelMismatchWarning
from faa_lightning._lazy import lazy_names as _lazy_names
from faa_lightning._version import __version__

if TYPE_CHECKING:
    from faa_lightning import channels, evaluation, physics, plots, selectors, training
    from faa_lightning.channels import load_channels, synthetic_channels
    from faa_lightning.evaluation import Csi, Results, compare
    from faa_lightning.physics import Array, Backend, System
    from faa_lightning.selectors import load_selector, make_selector

__all__ = [
    "Array",
    "Backend",
    "Csi",
    "InputError",
    "ModelMismatchWarning",
    "Results",
    "System",
    "__version__",
    "channels",
    "compare",
    "evaluation",
    "load_channels",
    "load_selector",
    "make_selector",
    "physics",
    "plots",
    "selectors",
    "synthetic_channels",
    "training",
]

__getattr__, __dir__ = _lazy_names(
    __name__,
    {
        "Array": "physics",
        "Backend": "physics",
        "System": "physics",
        "Csi": "evaluation",
        "Results": "evaluation",
        "compare": "evaluation",
        "load_channels": "channels",
        "synthetic_channels": "channels",
        "load_selector": "selectors",
        "make_selector": "selectors",
        "channels": "",
        "evaluation": "",
        "physics": "",
        "plots": "",
        "selectors": "",
        "training": "",
    },
)
