"""Channels from models and from files, as complex64 [realization, user, port].

Bands and sequences are [realization, time step, subcarrier, user, port].
"""

from typing import TYPE_CHECKING

from faa_lightning._lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from faa_lightning.channels._api import (
        channel_paths,
        custom_channels,
        field_response_channels,
        load_channels,
        rayleigh_channels,
        sionna_channels,
        synthetic_channels,
    )
    from faa_lightning.channels._paths import Paths

__all__ = [
    "Paths",
    "channel_paths",
    "custom_channels",
    "field_response_channels",
    "load_channels",
    "rayleigh_channels",
    "sionna_channels",
    "synthetic_channels",
]

__getattr__, __dir__ = _lazy_names(__name__, dict.fromkeys(__all__, "_api") | {"Paths": "_paths"})
