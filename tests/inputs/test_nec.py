"""Against NEC-2, which shares no code and no approximation with the package."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from faa_lightning import Array, System
from faa_lightning.physics._radiation import Radiation

pytest.importorskip("PyNEC")

nec = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "nec.py")))


def test_induced_emf_impedances_are_within_five_ohms():
    assert np.abs(nec.nec_impedance(nec.SMALL) - System(nec.SMALL).impedance).max() < 5


@pytest.mark.parametrize("load", [50, "short", "20-80j"])
def test_currents_on_loaded_ports(load):
    array = nec.SMALL.replace(idle_load=load)
    assert nec.current_error(System(array, impedance=nec.nec_impedance(array))) < 1e-4
    assert nec.current_error(System(array)) < 0.12


@pytest.mark.parametrize(("convention", "termination"), [("terminated", 50), ("open_circuit", 1e8)])
def test_embedded_patterns_give_the_far_field_of_the_loaded_array(tmp_path, convention, termination):
    """Wires along y, so that they radiate at broadside."""
    array = Array(shape=(6, 1), aperture=(1.5, 0), active=3, zones=None, loss_resistance=0)
    positions, active = System(array).positions, np.array([0, 1, 4])
    theta, phi = np.arange(0, 91, 10), np.arange(0, 360, 10)

    def wires(loads):
        return nec.dipoles(positions, np.broadcast_to(loads, 6), along=(0, 1, 0))

    def far_field(loads, driven):
        context = wires(loads)
        nec.feed_currents(context, [driven])
        context.rp_card(0, len(theta), len(phi), 0, 0, 0, 0, 0, 0, 10, 10, 0, 0)
        pattern = context.get_radiation_pattern(0)
        components = np.array([pattern.get_e_theta(), pattern.get_e_phi()])
        return components.reshape(2, len(phi), len(theta)).swapaxes(1, 2)

    patterns = np.stack([far_field(termination, [port]) for port in range(6)], axis=1)
    np.savez(tmp_path / "p.npz", patterns=patterns, theta=theta, phi=phi)
    impedance = np.linalg.inv(nec.feed_currents(wires(0), np.arange(6)[:, None]))
    array = array.replace(
        pattern_file=tmp_path / "p.npz",
        pattern_convention=convention,
        idle_load="-60j",
        realized_drive="voltage",
    )
    ours = 10 ** (Radiation(System(array, impedance=impedance)).pattern_db(active) / 10)
    theirs = (np.abs(far_field(np.where(np.isin(range(6), active), 50, -60j), active)) ** 2).sum(0).ravel()
    np.testing.assert_allclose(ours, theirs / theirs[0], atol=1e-3)
