"""Parameters of the UMi-inspired channel model."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from faa_lightning._errors import InputError
from faa_lightning._settings.base import Count, Natural, NonNegative, Number, Positive, Seed, Settings
from faa_lightning._settings.limits import MAX_USERS

_Angle = Annotated[NonNegative, Field(le=90)]
_Decibels = Annotated[NonNegative, Field(le=100)]


class SyntheticSource(Settings):
    """The `data.*` keys of `data=synthetic`. Pairs of angles are (azimuth, elevation) in degrees."""

    _section: ClassVar[str] = "data"

    source: Literal["synthetic"] = "synthetic"
    seed: Seed = 2026
    split: tuple[Natural, Natural, Natural] = (1200, 200, 500)
    users: Annotated[Count, Field(le=MAX_USERS)] = 16
    distance_m: tuple[Positive, Positive] = (50.0, 150.0)
    carrier_ghz: Positive = 3.5
    clusters: Count = 5
    rays: Count = 12
    codebook: tuple[Annotated[Count, Field(ge=3)], Annotated[Count, Field(ge=3)]] = (50, 25)
    sector_deg: tuple[_Angle, _Angle] = (16.8, 11.7)
    cluster_spread_deg: tuple[_Angle, _Angle] = (32.2, 17.0)
    ray_spread_deg: tuple[_Angle, _Angle] = (4.6, 13.4)
    rician_k_db: Annotated[Number, Field(ge=-100, le=100)] = 11.9
    rician_k_std_db: _Decibels = 5.0
    los_distances_m: tuple[Positive, Positive] = (18.0, 36.0)
    path_loss_exponents: tuple[NonNegative, NonNegative] = (2.1, 3.19)
    shadowing_db: tuple[_Decibels, _Decibels] = (4.0, 8.2)
    cluster_decay_db: _Decibels = 3.0
    cluster_shadowing_db: _Decibels = 3.0
    blockage_probability: Annotated[NonNegative, Field(le=1)] = 0.15
    blockage_db: _Decibels = 15.0

    def _check(self) -> None:
        if self.distance_m[0] > self.distance_m[1]:
            raise InputError(f"data.distance_m={list(self.distance_m)} runs backwards. Give [near,far].")
