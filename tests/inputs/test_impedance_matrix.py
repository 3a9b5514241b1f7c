import numpy as np
import pytest
import scipy.io
from inputs.samples import SMALL, gaussian, read_impedance, scattering

from faa_lightning import Array, Backend, InputError, System
from faa_lightning._io.impedance import checked_impedance
from faa_lightning.evaluation._metrics import link_metrics

Z = System(SMALL).impedance
IDENTITY = np.eye(12)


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
        ({"impedance_key": "sweep"}, "at one frequency"),
        ({"impedance_key": "Z", "frequency_hz": 1e9}, "Drop array.frequency_hz"),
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


def test_rounding_below_passivity_is_lifted_with_a_warning(caplog):
    lossless = Z - np.linalg.eigvalsh(Z.real)[0] * IDENTITY
    found = checked_impedance(lossless - 0.01 * IDENTITY, 12, "Z")
    np.testing.assert_allclose(found, lossless, atol=1e-6)
    assert np.linalg.eigvalsh(found.real)[0] > 0
    assert "added 0.01 ohm" in caplog.text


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
