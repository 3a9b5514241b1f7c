"""The sources that draw their channels. A new one adds its settings class, its config file and a row here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from faa_lightning.channels._batches import Request, Waves
from faa_lightning.channels._custom import custom_waves, draw_custom
from faa_lightning.channels._plane_waves import draw_field_response, field_response_waves
from faa_lightning.channels._rayleigh import draw_rayleigh
from faa_lightning.channels._settings import (
    CustomSource,
    DrawnSettings,
    FieldResponseSource,
    RayleighSource,
    SionnaSource,
    Source,
    SyntheticSource,
)
from faa_lightning.channels._sionna_umi import draw_sionna_umi
from faa_lightning.channels._synthetic import draw_synthetic, synthetic_waves
from faa_lightning.physics._geometry import array_centre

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
# The sources that also give the paths behind their channels.
PATH_DRAWS: dict[type[Source], Callable[[Any, Request], Waves]] = {
    SyntheticSource: synthetic_waves,
    FieldResponseSource: field_response_waves,
    CustomSource: custom_waves,
}


def draw(source: DrawnSettings, request: Request) -> np.ndarray:
    """C-contiguous complex64 [count, K, N] or [count, T, F, K, N]. A longer draw extends a shorter one."""
    return _DRAWS[type(source)](source, request)


def draw_as_paths(source: Any, request: Request) -> Waves:
    """The paths of one of `PATH_DRAWS`, never normalised, and in the coordinates of `System.positions`."""
    return PATH_DRAWS[type(source)](source, request).seen_from(-array_centre(request.array))


def reaches_any_position(source: Source) -> bool:
    """Whether `draw` serves `Request.beside`. The user's generator does if it returns paths."""
    if isinstance(source, RayleighSource):
        return source.correlation in ("jakes", "clarke")
    return type(source) in _DRAWS
