import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs.samples import SMALL, gaussian, read_impedance, scattering

from faa_lightning import Array, Backend, InputError, System
from faa_lightning._io.impedance import checked_impedance
from faa_lightning.evaluation._metrics import link_metrics

Z = System(SMALL).impedance
IDENTITY = np.eye(12)
DENSE = System(
    Array(shape=(8, 8), aperture=(2.333, 1.167), active=16, zones=None, loss_resistance=0)
).impedance


@pytest.mark.parametrize(
    "variables",
    [
        {"Z": Z, "f": 3.5e9, "positions": np.ones((12, 3))},
        {"sim": {"Z_re": Z.real, "Z_im": Z.imag}},
        {"Z": np.stack([Z.real, Z.imag], axis=-1)},
        {"Z": Z[None]},
    ],
)
def test_a_matrix_is_read_as_it_was_saved(tmp_path, variables):
    scipy.io.savemat(tmp_path / "z.mat", variables)
    assert np.array_equal(System(SMALL.replace(impedance_file=tmp_path / "z.mat")).impedance, Z)


def test_several_matrices_need_a_key(tmp_path):
    np.savez(tmp_path / "z.npz", S=scattering(Z), Z=Z, sweep=np.stack([Z, Z, Z]))
    array = SMALL.replace(impedance_file=tmp_path / "z.npz")
    assert np.array_equal(read_impedance(array.replace(impedance_key="Z")), Z)
    for keys, message in [
        ({}, "array.impedance_key=NAME"),
        ({"impedance_key": "sweep"}, "no list of their frequencies"),
    ]:
        with pytest.raises(InputError, match=message):
            read_impedance(array.replace(**keys))


@pytest.mark.parametrize(
    ("order", "warned"),
    [
        (np.arange(256), False),
        (np.arange(256).reshape(16, 16).T.ravel(), True),
        (np.argsort([f"Port{n + 1}" for n in range(256)]), True),
    ],
)
def test_ports_in_another_order_get_a_warning(tmp_path, caplog, order, warned):
    np.save(tmp_path / "z.npy", System().impedance[np.ix_(order, order)])
    read_impedance(Array(impedance_file=tmp_path / "z.npy"))
    assert ("n = i·Ny + j" in caplog.text) == warned


def test_kernel_backend_and_noise_follow_the_matrix():
    """With all ohms and the voltage limit scaled, currents fall as the noise does, and rates stay."""
    channels, masks = gaussian(2, 2, 12), np.tile(np.arange(12) % 3 == 0, (2, 1))
    plain = System(SMALL)
    backend = Backend(source_resistance=200, max_current_sq=0.03621 / 4, max_voltage_sq=443.4 * 4)
    scaled = System(SMALL.replace(loss_resistance=4), backend, 4 * Z)
    before, after = (link_metrics(system, channels, masks) for system in (plain, scaled))
    np.testing.assert_allclose(after["gamma"], before["gamma"] / 2)
    np.testing.assert_allclose(after["rate_em"], before["rate_em"])
    assert plain.coupling.any() and not System(SMALL, impedance=50 * IDENTITY).coupling.any()


def test_the_slight_asymmetry_of_a_measurement_is_averaged():
    error = np.triu(0.3 * gaussian(12, 12), 1)
    np.testing.assert_allclose(checked_impedance(Z + error - error.T, 12, "Z"), Z)


def test_a_repair_clips_the_singular_values_of_s_and_says_how_much(caplog):
    """S = Q·diag(g)·Qᵀ with a unitary Q has the singular values g, so the nearest passive S is known."""
    modes = np.linalg.qr(gaussian(12, 12))[0]
    gains = np.linspace(0.2, 1.02, 12)
    active, nearest = ((modes * g) @ modes.T for g in (gains, np.minimum(gains, 1)))
    impedance = 50 * (IDENTITY + active) @ np.linalg.inv(IDENTITY - active)
    found = checked_impedance(impedance, 12, "Z")
    np.testing.assert_allclose(scattering(found), nearest, atol=1e-7)
    assert (
        f"0.02 above 1. It was repaired, which changed S by at most {abs(active - nearest).max():.2g}"
        in caplog.text
    )
    assert f"Z by at most {np.abs(found - impedance).max():.2g} ohm" in caplog.text
    with pytest.raises(InputError, match=r"0\.02 above 1.*array\.passivity_tolerance=0\.01"):
        checked_impedance(impedance, 12, "Z", tolerance=0.01)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(-9, -2.7))
def test_a_dense_lossless_array_with_errors_in_s_is_repaired_once(seed, exponent):
    exact = scattering(DENSE)
    error = 10**exponent * gaussian(64, 64, seed=seed) / np.sqrt(2)
    measured = 100 * np.linalg.inv(np.eye(64) - exact - error) - 50 * np.eye(64)
    found = checked_impedance(measured, 64, "Z")
    assert np.linalg.eigvalsh(found.real)[0] > 0 and np.array_equal(found, found.T)
    assert np.linalg.norm(scattering(found) - exact) <= np.linalg.norm(error) + 1e-7
    assert np.array_equal(checked_impedance(found, 64, "Z", tolerance=0), found)


def test_an_asymmetry_that_is_small_in_s_is_accepted_however_z_magnifies_it():
    line = System(Array(shape=(64, 1), aperture=(1.2, 0), active=4, zones=None)).impedance
    measured = 100 * np.linalg.inv(np.eye(64) - scattering(line) - 1e-3 * gaussian(64, 64)) - 50 * np.eye(64)
    assert np.abs(measured - measured.T).max() > 0.05 * np.abs(measured.diagonal()).max()
    np.testing.assert_allclose(scattering(checked_impedance(measured, 64, "Z")), scattering(line), atol=5e-3)


def test_a_lone_matrix_is_taken_to_be_at_the_frequency_with_a_warning(tmp_path, caplog):
    np.save(tmp_path / "z.npy", Z)
    assert np.array_equal(
        read_impedance(SMALL.replace(impedance_file=tmp_path / "z.npy", frequency_hz=1e9)), Z
    )
    assert "names no frequency" in caplog.text


def test_a_stored_matrix_on_the_edge_of_passivity_keeps_every_bit(caplog):
    stored = DENSE + 1e-9 * np.abs(DENSE.diagonal()).mean() * np.eye(64)
    assert np.array_equal(checked_impedance(stored, 64, "Z", tolerance=0), stored)
    assert "repaired" not in caplog.text


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (Z[:8, :8], "8 ports, and the array has 12"),
        (np.kron(np.eye(2), Z), "dual polarisation"),
        (Z[:, :8], r"shape \[12, 8\]"),
        (np.where(IDENTITY, np.nan, Z), "NaN"),
        (np.abs(Z), "magnitudes"),
        (np.abs(Z).astype(complex), "magnitudes"),
        (Z.real, "resistances only"),
        (scattering(Z), "looks like S-parameters"),
        (np.linalg.inv(Z), "admittances"),
        (np.triu(Z), "not reciprocal"),
        (Z - 60 * IDENTITY, "not passive"),
        (Z * (1 - IDENTITY), "self-impedance of zero"),
        ("Z", "not a matrix of numbers"),
    ],
)
def test_an_unphysical_matrix_is_refused_with_the_reason(matrix, message):
    with pytest.raises(InputError, match=message):
        checked_impedance(matrix, 12, "Z")
