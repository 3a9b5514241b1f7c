"""The sources that draw their channels. A new one adds its settings class, its config file and a row here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from faa_lightning.channels._batches import Request
from faa_lightning.channels._custom import draw_custom
from faa_lightning.channels._plane_waves import draw_field_response
from faa_lightning.channels._rayleigh import draw_rayleigh
from faa_lightning.channels._settings import (
    CustomSource,
    DrawnSettings,
    FieldResponseSource,
    RayleighSource,
    SionnaSource,
    SyntheticSource,
)
from faa_lightning.channels._sionna_umi import draw_sionna_umi
from faa_lightning.channels._synthetic import draw_synthetic

_DRAWS: dict[type[DrawnSettings], Callable[[Any, Request], np.ndarray]] = {
    SyntheticSource: lambda source, r: draw_synthetic(
        source, r.array, r.stream, r.count, normalise=r.normalise, positions=r.off_grid
    ),
    SionnaSource: lambda source, r: draw_sionna_umi(
        source, r.array, r.stream, r.count, r.cache_dir, normalise=r.normalise, positions=r.off_grid
    ),
    RayleighSource: draw_rayleigh,
    FieldResponseSource: draw_field_response,
    CustomSource: draw_custom,
}


def draw(source: DrawnSettings, request: Request) -> np.ndarray:
    """C-contiguous complex64 [count, K, N] or [count, T, F, K, N]. A longer draw extends a shorter one."""
    return _DRAWS[type(source)](source, request)
