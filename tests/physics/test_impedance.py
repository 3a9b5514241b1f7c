import numpy as np
import pytest
from hypothesis import given
from physics.references import arrays
from scipy.integrate import quad

from faa_lightning import Array, System, make_selector
from faa_lightning.physics._impedance import mean_coupling, mutual_impedance


@pytest.mark.parametrize(
    ("distance", "ohms"), [(0.1, 67.3 + 7.5j), (0.25, 40.8 - 28.3j), (0.5, -12.5 - 29.9j), (1.0, 4.0 + 17.7j)]
)
def test_mutual_impedance_has_the_known_values(distance, ohms):
    found = mutual_impedance(np.array(distance))
    assert (found.real, found.imag) == pytest.approx((ohms.real, ohms.imag), abs=0.05)


@pytest.mark.parametrize("distance", [0.01, 1 / 6, 1 / 3, 2.7, 40.0])
def test_mutual_impedance_is_the_induced_emf_integral(distance):
    def field_times_current(z):
        # A half-wave dipole's axial field is that of two spherical waves from its ends.
        ranges = np.hypot(distance, [z - 0.25, z + 0.25])
        return (np.exp(-2j * np.pi * ranges) / ranges).sum() * np.cos(2 * np.pi * z)

    integral = quad(field_times_current, -0.25, 0.25, complex_func=True)[0]
    assert mutual_impedance(np.array(distance)) == pytest.approx(
        1j * 376.73 / (4 * np.pi) * integral, rel=1e-7
    )


@given(arrays())
def test_the_matrix_is_reciprocal_and_passive_and_gives_the_kernel(array):
    system = System(array)
    apart = ~np.eye(array.ports, dtype=bool)
    mutual = mutual_impedance(np.linalg.norm(system.positions[:, None] - system.positions, axis=-1)[apart])
    np.testing.assert_allclose(system.impedance[apart], mutual, rtol=1e-9)
    np.testing.assert_allclose(system.impedance.diagonal(), 74.1 + 42.5j)
    assert np.linalg.eigvalsh(system.impedance.real).min() > 0.9
    np.testing.assert_allclose(system.coupling[apart], abs(mutual / (73.1 + 42.5j)) ** 2, rtol=1e-9)
    assert not system.coupling.diagonal().any()


@pytest.mark.parametrize("loss", [1.0, 10.0])
def test_uniform_has_the_papers_mean_coupling_whatever_the_loss(loss):
    ports = np.flatnonzero(make_selector("uniform").mask)
    assert mean_coupling(System(Array(loss_resistance=loss)).coupling, ports) == pytest.approx(
        0.02543, abs=5e-6
    )


def test_a_single_port_has_no_coupling():
    assert mean_coupling(System().coupling, np.array([7])) == 0
