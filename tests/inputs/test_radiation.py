"""Realized patterns against Kirchhoff's laws on all ports and a direct sum over them."""

import numpy as np
import pytest
import scipy.io
from inputs.samples import SMALL, read_patterns

from faa_lightning import Array, InputError, System
from faa_lightning._io import pattern_grid
from faa_lightning._io.formats import variable
from faa_lightning.evaluation._metrics import aperture_metrics
from faa_lightning.physics._radiation import Radiation

PLAIN = System(SMALL)
ACTIVE = np.array([0, 4, 5, 11])
IS_ACTIVE = np.isin(np.arange(12), ACTIVE)
COSINES = {"u": np.linspace(-1, 1, 21), "v": np.linspace(-1, 1, 15)}
ANGLES = {"theta": np.arange(0, 181, 5), "phi": np.arange(0, 360, 10)}


def isotropic(u, v, positions=PLAIN.positions):
    x, y = positions.T
    return np.exp(2j * np.pi * (np.multiply.outer(x, u) + np.multiply.outer(y, v)))


def elements(u, v):
    """[2, N, ...]: open-circuit fields that differ between ports and between components."""
    tilt = 1 + np.multiply.outer(np.linspace(-0.3, 0.5, 12), u + 0.5j * v)
    return isotropic(u, v) * np.stack([tilt * (1 - 0.6 * u**2), 0.4 * tilt.conj() * v])


def sampled(field, axes):
    first, second = np.meshgrid(*axes.values(), indexing="ij")
    if "u" in axes:
        return field(first, second)
    sine, phi = np.sin(np.radians(first)), np.radians(second)
    # Behind the array the field is large, so that any use of it shows.
    return field(sine * np.cos(phi), sine * np.sin(phi)) * np.where(np.abs(first) > 90, 100, 1)


def with_patterns(folder, patterns, axes, array=SMALL, convention="open_circuit"):
    scipy.io.savemat(folder / "p.mat", {"patterns": patterns, **axes})
    return array.replace(pattern_file=folder / "p.mat", pattern_convention=convention)


def kirchhoff(load, drive):
    equations = PLAIN.impedance + np.diag(np.where(IS_ACTIVE, 50, load or 0))
    fixed = (IS_ACTIVE & (drive == "current")) | (~IS_ACTIVE & (load is None))
    equations[fixed] = np.eye(12)[fixed]
    return np.linalg.solve(equations, IS_ACTIVE.astype(complex))


def assert_pattern(array, fields):
    radiation = Radiation(System(array))
    u, v, currents = radiation.u, radiation.v, kirchhoff(array.idle_load, array.realized_drive)
    power, broadside = ((np.abs(currents @ fields(*at)) ** 2).sum(0) for at in ((u, v), np.zeros((2, 1))))
    np.testing.assert_allclose(10 ** (radiation.pattern_db(ACTIVE) / 10), power / broadside, atol=1e-9)
    sidelobes = (np.hypot(u, v) <= 1 + 1e-9) & (np.abs(u) > 1 / 1.5 + 1e-9)
    realized = aperture_metrics(System(array), IS_ACTIVE[None], radiation)["psll_realized_db"]
    assert realized == pytest.approx(10 * np.log10(power[sidelobes].max() / broadside), abs=1e-4)


@pytest.mark.parametrize("drive", ["current", "voltage"])
@pytest.mark.parametrize("load", [None, 20 - 80j])
def test_isotropic_elements(load, drive):
    assert_pattern(SMALL.replace(idle_load=load, realized_drive=drive), lambda u, v: isotropic(u, v)[None])


@pytest.mark.parametrize("drive", ["current", "voltage"])
@pytest.mark.parametrize("load", [None, 20 - 80j])
@pytest.mark.parametrize("convention", ["open_circuit", "terminated"])
def test_embedded_patterns(tmp_path, convention, load, drive):
    patterns = sampled(elements, COSINES)
    if convention == "terminated":
        currents = np.linalg.inv(PLAIN.impedance + 50 * np.eye(12))
        patterns = np.einsum("mn,pmuv->pnuv", currents, patterns)
    array = SMALL.replace(idle_load=load, realized_drive=drive)
    assert_pattern(with_patterns(tmp_path, patterns, COSINES, array, convention), elements)


@pytest.mark.parametrize("axes", [ANGLES, {"theta": np.arange(-180, 180, 5), "phi": np.arange(0, 180, 10)}])
def test_angles_in_any_axis_order_and_in_blocks(tmp_path, monkeypatch, axes):
    monkeypatch.setattr(variable, "BLOCK_VALUES", 1000)
    patterns = sampled(elements, axes).transpose(3, 1, 2, 0)
    assert_pattern(with_patterns(tmp_path, patterns, axes, SMALL.replace(idle_load=50)), elements)


def test_terminated_patterns_of_the_dense_default_array_pass_the_phase_check(tmp_path):
    system, axes = System(), {"u": np.linspace(-1, 1, 41), "v": np.linspace(-1, 1, 21)}
    fields = sampled(lambda u, v: isotropic(u, v, system.positions), axes)
    patterns = np.tensordot(np.linalg.inv(system.impedance + 50 * np.eye(256)), fields, 1)
    array = with_patterns(tmp_path, patterns, axes, Array(), "terminated")
    # The coarse grid can only miss the peak of the full array's −13.15 dB sidelobe.
    assert -13.8 < Radiation(System(array)).psll_db(np.arange(256)) < -13.14


def upright(u, v, floor):
    return isotropic(u, v) * np.maximum(np.hypot(u, v), floor)


def test_a_dip_at_broadside_gets_a_warning(tmp_path, caplog):
    read_patterns(with_patterns(tmp_path, sampled(lambda u, v: upright(u, v, 0.2), COSINES), COSINES))
    assert "14 dB less at broadside" in caplog.text


def test_the_shared_upright_dipoles_are_refused(shared_data):
    array = Array(shape=(4, 4), aperture=(1.5, 1.5), active=4, zones=None, pattern_convention="open_circuit")
    with pytest.raises(InputError, match="Broadside is a null"):
        read_patterns(array.replace(pattern_file=shared_data / "cases/upright_dipoles.npz"))


@pytest.mark.parametrize(("names", "decimals"), [(["theta", "phi"], 4), (["theta"], 15), (["phi"], 15)])
def test_angles_in_radians(tmp_path, names, decimals):
    axes = ANGLES | {name: np.radians(ANGLES[name]).round(decimals) for name in names}
    assert_pattern(with_patterns(tmp_path, sampled(elements, ANGLES), axes), elements)


GOOD = sampled(isotropic, COSINES)
ON_A_SPHERE = np.exp(1j * np.angle(sampled(isotropic, ANGLES)))
SQUARE = {"u": COSINES["u"], "v": COSINES["u"]}


@pytest.mark.parametrize(
    ("patterns", "axes", "message"),
    [
        (GOOD, {}, "either u and v or theta and phi"),
        (GOOD[:8], COSINES, r"save \[12, 21, 15\]"),
        (np.abs(GOOD), COSINES, "real patterns"),
        (GOOD.conj(), COSINES, "the sign"),
        (np.abs(GOOD) * 1j, COSINES, "its own position"),
        (GOOD[:, :, ::-1], COSINES, "y running the other way"),
        (GOOD.reshape(4, 3, 21, 15).swapaxes(0, 1).reshape(GOOD.shape), COSINES, "x fastest"),
        (sampled(isotropic, SQUARE).swapaxes(1, 2), SQUARE, "axes swapped"),
        (GOOD * np.nan, COSINES, "NaN"),
        (GOOD * (np.arange(12) != 3)[:, None, None], COSINES, "all-zero pattern for port 3"),
        (GOOD[:, ::5], COSINES | {"u": COSINES["u"][::5]}, "too coarse"),
        (GOOD, COSINES | {"u": COSINES["u"] + 0.05}, "no sample at broadside"),
        (GOOD, COSINES | {"u": 90 * COSINES["u"]}, "looks like an angle"),
        (GOOD, COSINES | {"u": np.pi * COSINES["u"]}, "looks like an angle"),
        (ON_A_SPHERE, ANGLES | {"theta": 90 - ANGLES["theta"]}, "looks like an elevation"),
        (sampled(lambda u, v: upright(u, v, 0), ANGLES), ANGLES, "Broadside is a null.*no field"),
        (sampled(lambda u, v: upright(u, v, 1e-6), COSINES), COSINES, "Broadside is a null.*120 dB"),
    ],
)
def test_a_pattern_file_in_another_convention_is_refused(tmp_path, patterns, axes, message):
    with pytest.raises(InputError, match=message):
        read_patterns(with_patterns(tmp_path, patterns, axes))


def test_patterns_past_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(pattern_grid, "MAX_ARRAY_BYTES", GOOD.nbytes - 1)
    with pytest.raises(InputError, match="the limit is"):
        read_patterns(with_patterns(tmp_path, GOOD, COSINES))
