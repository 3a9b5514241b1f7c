"""PSLL-CGA and PSLL-IGA: offline searches for the M ports with the lowest sidelobes."""

from faa_lightning._selectors.genetic.search import genetic_mask

__all__ = ["genetic_mask"]
