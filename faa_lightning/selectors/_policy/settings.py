"""The `policy.*` keys, and the names of the features that a network sees. This module is light."""

from typing import Annotated, ClassVar

from pydantic import Field

from faa_lightning._settings import Count, NonNegative, Settings

# Each of these comes twice: for the ports chosen so far, and for a mask that average ports complete.
_IN_TWO_VIEWS = (
    *("geometric_error", "worst_error", "first_error", "mean_rate", "min_rate"),
    *("gain", "error_drop", "mean_error", "drive"),
)
LINK_FEATURES = (*(f"{name}_{view}" for name in _IN_TWO_VIEWS for view in ("now", "completed")), "strength")
PLACE_FEATURES = ("off_centre", "near_neighbours", "far_neighbours")
COUPLING_FEATURES = (
    *("coupling", "resistance", "reactance", "novelty", "current_cost"),
    *("current_share_now", "current_share_completed"),
)
SIDELOBE_FEATURES = ("psll", "psll_excess", "sidelobe_mean", "sidelobe_peaks")
PORT_FEATURES = (*LINK_FEATURES, *PLACE_FEATURES, *COUPLING_FEATURES, *SIDELOBE_FEATURES)

POLICY_FEATURES = (
    *PORT_FEATURES,
    *(f"average_{name}" for name in PORT_FEATURES),
    *("share_left", "is_last", "nearness_to_last", "is_allowed"),
)
"""The names of the features, in order, that a step-by-step network of `policy` gets for each port."""


class Decoding(Settings):
    """The `policy.*` keys that may change after training."""

    _section: ClassVar[str] = "policy"

    beam: Annotated[Count, Field(le=4096)] = 1
    passes: Annotated[Count, Field(le=64)] | None = None


class PolicySettings(Decoding):
    """All `policy.*` keys."""

    port_weights: bool | None = None
    epochs: Count = 6
    samples: Annotated[Count, Field(ge=2, le=4096)] = 8
    entropy: NonNegative = 0.15
    penalty: NonNegative = 0.6
