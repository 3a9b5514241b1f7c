"""Check the induced-EMF impedances and the idle-port equations against NEC-2, a method-of-moments solver.

    python scripts/nec.py channels.npy 100 designed.npz --cache nec-cache

Needs PyNEC, which is under the GPL and so is for development only.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import PyNEC

import faa_lightning
from faa_lightning import Array, InputError, System
from faa_lightning._io.cache import cached_array
from faa_lightning.evaluation._metrics import link_metrics
from faa_lightning.physics._geometry import port_positions
from faa_lightning.physics._radiation import Radiation

# At this frequency NEC's metres are wavelengths.
FREQUENCY_MHZ = 299.7925
RADIUS = 1e-5
SEGMENTS = 11
FEED = SEGMENTS // 2 + 1

# A corner of the paper's grid, with five ports driven.
SMALL = Array(shape=(5, 3), aperture=(4 / 3, 1 / 3), active=5, zones=None, realized_drive="voltage")
DRIVEN = np.array([0, 2, 7, 9, 14])


def dipoles(positions: np.ndarray, loads: np.ndarray, along: tuple[int, int, int] = (0, 0, 1)) -> Any:
    """Parallel half-wave wires centred on `positions` [N, 2], with `loads` [N] ohms in their feeds."""
    context = PyNEC.nec_context()
    arm = np.array(along) / 4
    for tag, position in enumerate(positions, 1):
        centre = np.append(position, 0)
        context.get_geometry().wire(tag, SEGMENTS, *(centre - arm), *(centre + arm), RADIUS, 1, 1)
    context.geometry_complete(0)
    for tag, load in enumerate(loads.astype(complex), 1):
        context.ld_card(4, tag, FEED, FEED, load.real, load.imag, 0)
    context.fr_card(0, 1, FREQUENCY_MHZ, 0)
    return context


def feed_currents(context: Any, drives: list[np.ndarray]) -> np.ndarray:
    """[drives, N] amperes, with 1 V on each port of a drive."""
    currents = []
    for run, ports in enumerate(drives):
        for port in ports:
            context.ex_card(0, int(port) + 1, FEED, 0, 1, 0, 0, 0, 0, 0)
        context.xq_card(0)
        currents.append(np.array(context.get_structure_currents(run).get_current())[FEED - 1 :: SEGMENTS])
    return np.array(currents)


def nec_impedance(array: Array) -> np.ndarray:
    """Z [N, N] in ohms, with the ports' loss resistance."""
    context = dipoles(port_positions(array), np.full(array.ports, array.loss_resistance))
    return np.linalg.inv(feed_currents(context, list(np.arange(array.ports)[:, None])).T)


def current_error(system: System) -> float:
    """The relative distance of our currents on all ports from NEC's, with the loads in place."""
    loads = np.full(system.array.ports, system.array.idle_load, complex)
    loads[DRIVEN] = system.backend.source_resistance
    theirs = feed_currents(dipoles(system.positions, loads + system.array.loss_resistance), [DRIVEN])[0]
    return float(np.linalg.norm(Radiation(system).currents(DRIVEN).numpy() - theirs) / np.linalg.norm(theirs))


def report_small_array() -> None:
    ours, theirs = System(SMALL).impedance, nec_impedance(SMALL)
    print(f"{'Impedance of 5 x 3 ports, ohm':32}{'induced EMF':>16}{'NEC-2':>16}")
    for label, port in (("self", 7), ("1/6 wavelength", 8), ("1/3 wavelength", 10), ("2/3 wavelength", 13)):
        print(f"{label:32}{ours[7, port]:16.1f}{theirs[7, port]:16.1f}")
    print(f"Largest difference of any entry: {np.abs(ours - theirs).max():.1f} ohm\n")
    print(f"{'Error of port currents, with':32}{'induced EMF':>16}{'NEC-2':>16}")
    for load in ("50", "short", "20-80j"):
        array = SMALL.replace(idle_load=load)
        errors = [current_error(System(array, impedance=impedance)) for impedance in (None, theirs)]
        print(f"{'idle load ' + load:32}{errors[0]:16.2%}{errors[1]:16.2%}")


def uniform_mask() -> np.ndarray:
    line = np.isin(np.arange(16), np.linspace(0, 15, 8).round())
    return np.outer(line, line).ravel()


def report_rates(channels: np.ndarray, masks: dict[str, np.ndarray], cache: Path | None) -> None:
    key = {"array": Array().model_dump(mode="json"), "wire": [FREQUENCY_MHZ, RADIUS, SEGMENTS]}
    theirs = cached_array(cache, "nec", key, lambda: nec_impedance(Array()))
    print(f"\n{f'R_EM on {len(channels)} channels, bit/s/Hz':32}{'induced EMF':>16}{'NEC-2':>16}")
    for load in ("open", "50"):
        systems = [System(Array(idle_load=load), impedance=impedance) for impedance in (None, theirs)]
        for name, mask in masks.items():
            rates = [link_metrics(system, channels, mask)["rate_em"].mean() for system in systems]
            print(f"{f'{name}, idle load {load}':32}{rates[0]:16.2f}{rates[1]:16.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("channels", help="a channel file for the paper's array")
    parser.add_argument("last", type=int, help="how many channels to use, from the end of the file")
    parser.add_argument("selectors", nargs="*", help="checkpoints or designs to rate beside Uniform")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the 256-port NEC matrix")
    arguments = parser.parse_args()
    try:
        channels = faa_lightning.load_channels(arguments.channels)
        if not 0 < arguments.last <= len(channels):
            raise InputError(f"{arguments.channels} has {len(channels)} channels. Use from 1 to that many.")
        channels = channels[-arguments.last :]
        masks = {"uniform": np.tile(uniform_mask(), (len(channels), 1))}
        masks |= {path: faa_lightning.load_selector(path)(channels) for path in arguments.selectors}
    except InputError as error:
        parser.error(str(error))
    report_small_array()
    report_rates(channels, masks, arguments.cache)


if __name__ == "__main__":
    main()
