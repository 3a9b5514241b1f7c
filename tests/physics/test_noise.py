import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faa_lightning.physics._system import System


@given(
    st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(1, 40), st.sampled_from([0.0, 0.01, 1.0, 30.0])
)
def test_the_median_is_numpys_for_any_spread_of_powers(seed, users, ports, spread):
    rng = np.random.default_rng(seed)
    h = np.exp(spread * rng.standard_normal((3, users, ports)) + 2j * np.pi * rng.random((3, users, ports)))
    expected = np.median(np.abs(h) ** 2, axis=(1, 2)) / (10 * 74.1)
    assert System().noise_power(h) == pytest.approx(expected, rel=1e-12, abs=0)
