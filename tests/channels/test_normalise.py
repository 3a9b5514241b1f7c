import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from physics.references import rayleigh, unit_power

from faa_lightning import InputError
from faa_lightning.channels._checked import as_channels, fingerprints, normalised

H = rayleigh(3, 4, 24)


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(np.complex64, scale) for scale in (1e-35, 1e-25, 7.0, 1e37)]
    + [(np.complex128, scale) for scale in (1e-310, 1e-200, 1e-141, 1e-139, 1e139, 1e141, 1e307)],
)
def test_any_scale_gives_the_same_channel(dtype, scale):
    np.testing.assert_allclose(normalised((H.astype(complex) * scale).astype(dtype)), H, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_smallest_and_largest_numbers_of_a_type_become_one(dtype):
    limits = np.finfo(dtype)
    h = np.array([[[limits.smallest_subnormal] * 5, [limits.max] * 5]], dtype)
    np.testing.assert_allclose(normalised(h), 1, rtol=1e-6)


def test_each_user_is_scaled_on_its_own():
    np.testing.assert_allclose(normalised(H * np.logspace(-12, 3, 12).reshape(3, 4, 1)), H, atol=1e-6)


@given(st.integers(1, 300), st.floats(-30, 30))
def test_normalising_twice_changes_no_bit(ports, exponent):
    once = normalised(rayleigh(2, 3, ports) * 10**exponent)
    assert normalised(once).tobytes() == once.tobytes()


@pytest.mark.parametrize(
    "h",
    [
        np.asfortranarray(3 * H),
        (3 * H).astype(">c8"),
        H[:, :, ::-2],
        H.real,
        np.arange(1, 9).reshape(1, 2, 4),
    ],
    ids=["column-major", "big-endian", "strided", "real", "integer"],
)
def test_any_layout_and_type_is_read_and_left_unchanged(h):
    before = h.copy()
    np.testing.assert_allclose(normalised(h), unit_power(before), atol=1e-6)
    assert np.array_equal(h, before)


@pytest.mark.parametrize(("value", "fault"), [(0, "all zero"), (np.nan, "NaN"), (complex(0, np.inf), "Inf")])
def test_an_unusable_user_is_named(value, fault):
    h = H.copy()
    h[1, 2] = 0
    h[1, 2, -1] = value
    with pytest.raises(InputError, match=f"User 2 of realization 11 .*{fault}"):
        normalised(h, first=10)


def test_a_lazily_conjugated_tensor_with_a_gradient_is_read():
    assert np.array_equal(as_channels(torch.tensor(H, requires_grad=True).conj(), 24), H.conj())


@pytest.mark.parametrize(
    "h",
    [H[0, 0], H[None], H.mT, H[:, :0], "channels.npy", None, [[1] * 24, [1]], torch.ones(2, 24).bfloat16()],
)
def test_what_is_no_channel_is_refused(h):
    with pytest.raises(InputError, match=r"^Channels"):
        as_channels(h, 24)


def test_fingerprints_recognise_a_realization_wherever_it_stands():
    assert len(set(fingerprints(H))) == 3
    assert np.array_equal(fingerprints(H[::-1]), fingerprints(H)[::-1])
