"""The protocol under which selectors are compared, and its results."""

from typing import TYPE_CHECKING

from faa_lightning._lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from faa_lightning.evaluation._csi import Csi
    from faa_lightning.evaluation._protocol import compare
    from faa_lightning.evaluation._results import Results

__all__ = ["Csi", "Results", "compare"]

__getattr__, __dir__ = _lazy_names(__name__, {"Csi": "_csi", "Results": "_results", "compare": "_protocol"})
