"""A small array on which the searches are quick."""

import numpy as np

from faa_lightning import Array, System, synthetic_channels
from faa_lightning._search.design import make_design
from faa_lightning._search.settings import AdaptiveSettings, DesignedSettings
from faa_lightning.evaluation._metrics import link_metrics
from faa_lightning.physics._goal import Goal

ARRAY = Array(shape=(8, 6), aperture=(2.8, 1.5), active=12, zones=(4, 3))
GOAL = Goal(psll_target_db=-9.0)
QUICK = DesignedSettings(population=3, generations=1, moves=512)
RUN = [
    "array.shape=[8,6]",
    "array.aperture=[2.8,1.5]",
    "array.active=12",
    "array.zones=[4,3]",
    "data.users=4",
    "data.split=[24,6,8]",
    "psll_target_db=-9",
    "threads=1",
]


def channels(count, part="test", array=ARRAY, users=4):
    return synthetic_channels(count, array, part=part, users=users)


def quick_design(system=None, goal=GOAL, settings=QUICK, **options):
    system = system or System(ARRAY)
    train, validation = channels(24, "train", system.array), channels(6, "validation", system.array)
    return make_design(system, train, validation, goal, settings, AdaptiveSettings(), **options)


def rates(system, h, masks):
    """By the evaluation, which shares no code with the search."""
    return link_metrics(system, h, np.broadcast_to(masks, (len(h), h.shape[-1])))["rate_em"]
