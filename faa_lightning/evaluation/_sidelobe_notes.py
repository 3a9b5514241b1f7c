"""Notes on PSLLs that say less about sidelobes than they seem to."""

import logging
from collections.abc import Mapping

import numpy as np
import torch

from faa_lightning._chunks import chunks
from faa_lightning.evaluation._metrics import Metrics, distinct_masks
from faa_lightning.physics._antennas import system_at
from faa_lightning.physics._directions import sample_density
from faa_lightning.physics._main_lobe import FirstNulls
from faa_lightning.physics._pattern import pattern_db
from faa_lightning.physics._realized_level import radiation_of
from faa_lightning.physics._region_keys import nominal_as_typed
from faa_lightning.physics._system import System

logger = logging.getLogger(__name__)

# In dB. The main lobe's edge may be this far above the reported level without a note, and a region that
# counts its edge finds the level there to within the second figure.
_HARMLESS_DB, _SAMPLING_DB = 0.1, 0.05
# The edge is measured on so many channels, and the whole pattern for so many suspects among their masks.
_MOST_CHANNELS, _MOST_SUSPECTS = 4096, 8


def sidelobe_notes(
    system: System, metrics: Mapping[str, Metrics], radiators: Mapping[str, System]
) -> list[str]:
    """The notes for all selectors' `metrics`. Those in `radiators` have an array other than `system`'s."""
    flanks, edges = [], []
    for label, found in metrics.items():
        radiator = radiators.get(label, system)
        if "positions" in found:  # each channel has another array, and the first stands for them all
            radiator = system_at(system, found["positions"][0])
            found = {key: found[key][:1] for key in ("mask", "psll_db")}
        if radiator._grid.region.follows_mask or not radiator.has_sidelobes or found["mask"][0].sum() == 1:
            continue
        masks, edge_db = _highest_on_the_edge(
            radiator, found.get("masks", found["mask"][:, None])[:_MOST_CHANNELS]
        )
        distinct = distinct_masks(masks)[0]
        masks, excess = masks[distinct], (edge_db - found["psll_db"][:_MOST_CHANNELS])[distinct]
        suspects = [i for i in np.argsort(-excess)[:_MOST_SUSPECTS] if excess[i] > -_SAMPLING_DB]
        if any(_peaks_on_the_flank(radiator, masks[index]) for index in suspects):
            flanks.append(repr(label))
        if excess.max() > _HARMLESS_DB:
            edges.append(f"{label!r} by {'up to ' * (len(masks) > 1)}{excess.max():.2f} dB")
    notes = []
    if flanks:
        notes.append(
            f"The highest 'sidelobe' is the main lobe's flank for a mask of {', '.join(flanks)}: the beam is "
            "wider than array.main_lobe. For the sidelobes alone, set array.main_lobe=first_null and "
            "psll_target_db=null."
        )
    if edges:
        notes.append(
            "The paper's grid skips the main lobe's edge, where the level exceeds the reported PSLL for "
            f"{', '.join(edges)}. To count it, give the main lobe: "
            f"array.main_lobe={nominal_as_typed(system.array.aperture)}."
        )
    for note in notes:
        logger.warning("%s", note)
    return radiation_of(system).notes + notes


def _highest_on_the_edge(system: System, sequences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each realization's masks [n, decisions, N], the highest on the main lobe's edge, and that level."""
    masks = sequences.reshape(-1, sequences.shape[-1])
    first, back = distinct_masks(masks)
    masks, region = masks[first], system._grid.region
    edge = region.around_main_lobe(sample_density(system.array))
    # A mask's pattern is symmetric about broadside.
    edge = edge[:, region.within_reach(*edge) & (edge[0] >= 0)]
    waves, peaks = np.exp(2j * np.pi * system.positions @ edge), np.empty(len(masks))
    for part in chunks(len(masks), sum(waves.shape)):
        peaks[part] = np.abs(masks[part] @ waves).max(axis=1, initial=1e-15) / masks[part].sum(axis=1)
    peaks = peaks[back].reshape(sequences.shape[:2])
    return sequences[np.arange(len(peaks)), peaks.argmax(axis=1)], 20 * np.log10(peaks.max(axis=1))


def _peaks_on_the_flank(system: System, mask: np.ndarray) -> bool:
    """Whether the direction that sets the PSLL lies inside the mask's first null."""
    grid = system._grid
    level = np.where(grid.sidelobe, pattern_db(torch.from_numpy(mask.astype(float)), grid).numpy(), -np.inf)
    row, column = np.unravel_index(level.argmax(), level.shape)
    return not FirstNulls(system.array, grid.u[[row]], grid.v[[column]]).beyond(mask)[0]
