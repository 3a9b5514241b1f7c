"""How near `search` comes to the true optimum, on an array small enough to try every mask."""

import numpy as np

from faa_lightning import Array, System, make_selector, synthetic_channels
from faa_lightning._search.settings import SearchSettings
from faa_lightning.evaluation._metrics import link_metrics
from faa_lightning.physics._geometry import mask_of, zone_ports

# The paper's pitch and zones: 4¹⁰ masks.
ARRAY = Array(shape=(10, 4), aperture=(3.0, 0.5), active=10, zones=(5, 2))
USERS, CHANNELS, TARGET_DB = 4, 40, -11.0


def feasible_masks(system: System, target_db: float) -> np.ndarray:
    """Every mask [count, N] with one port in each zone that meets the target."""
    zones = zone_ports(system.array)
    choices = np.indices((zones.shape[1],) * len(zones), np.int8).reshape(len(zones), -1).T
    masks = mask_of(zones[np.arange(len(zones)), choices], system.array.ports)
    return masks[system.psll_db(masks) <= target_db]


def report() -> None:
    system, channels = System(ARRAY), synthetic_channels(CHANNELS, ARRAY, users=USERS)
    masks = feasible_masks(system, TARGET_DB)
    every = (np.broadcast_to(h, (len(masks), *h.shape)) for h in channels)
    best = np.array([link_metrics(system, copies, masks)["rate_em"].max() for copies in every])
    print(f"{len(masks):,} of {4**ARRAY.active:,} masks meet {TARGET_DB} dB.")
    print(f"The mean optimum is {best.mean():.3f} bit/s/Hz.\n")
    print(
        "| `search.moves` | Channels at the optimum | Mean gap, bit/s/Hz | Largest gap |\n|---|---|---|---|"
    )
    for moves in (512, 4096, SearchSettings().moves):
        found = make_selector("search", system, psll_target_db=TARGET_DB, moves=moves)(channels)
        gaps = np.abs(best - link_metrics(system, channels, found)["rate_em"])
        print(f"| {moves} | {(gaps < 1e-9).sum()} of {CHANNELS} | {gaps.mean():.4f} | {gaps.max():.4f} |")
