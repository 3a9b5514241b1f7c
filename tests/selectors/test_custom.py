import numpy as np
import pytest
import torch
from physics.references import SMALL, random_mask, rayleigh

from faa_lightning import InputError, System, compare

SYSTEM, H, MASK = System(SMALL), rayleigh(4, 3, SMALL.ports), random_mask(SMALL)


def masks_of(entry, channels=H):
    return compare({"mine": entry}, channels, SYSTEM, timing=False)["mine"]["mask"]


@pytest.mark.parametrize("mask", [MASK, MASK.tolist(), MASK.astype(int), MASK * 1.0, torch.from_numpy(MASK)])
def test_any_kind_of_zeros_and_ones_is_a_mask(mask):
    assert np.array_equal(masks_of(lambda h: mask), [MASK] * 4)
    assert np.array_equal(masks_of(mask), [MASK] * 4)


@pytest.mark.parametrize(
    ("result", "fault"),
    [
        (np.flatnonzero(MASK), r"shape \[8\]"),
        (MASK.reshape(SMALL.shape), r"shape \[6, 4\]"),
        (~MASK, "switched on 16 ports"),
        (MASK * 0.9, "values other than 0 and 1"),
        (np.where(MASK, np.nan, 0), "values other than 0 and 1"),
        (None, "NoneType that is no mask"),
        ([[1], [0, 1]], "list that is no mask"),
    ],
)
def test_a_wrong_mask_is_refused_naming_the_selector(result, fault):
    for entry in (lambda h: result, result):
        with pytest.raises(InputError, match=rf"^Selector 'mine' .*{fault}.*array\.active=8"):
            masks_of(entry)


def test_a_wrong_mask_on_the_last_channel_is_noticed():
    with pytest.raises(InputError, match="'mine'"):
        masks_of(lambda h: ~MASK if np.array_equal(h, H[-1]) else MASK)


def test_the_function_sees_each_normalised_channel_in_turn():
    seen = []
    masks_of(lambda h: seen.append(h) or MASK, H.astype(complex) * 1e-9)
    assert seen[0].dtype == np.complex64
    np.testing.assert_allclose(seen, H, atol=1e-6)


def test_writing_to_the_channel_changes_no_result():
    def spoil(h):
        h[:] = 1
        return MASK

    channels = H.copy()
    results = compare({"mine": spoil, "fixed": MASK}, channels, SYSTEM)
    assert np.array_equal(results["mine"]["rate_em"], results["fixed"]["rate_em"])
    assert np.array_equal(channels, H)


def test_a_function_may_reuse_its_buffer():
    buffer = MASK.copy()

    def rotate(h):
        buffer[:] = np.roll(buffer, 1)
        return buffer

    assert np.array_equal(masks_of(rotate), [np.roll(MASK, shift) for shift in (1, 2, 3, 4)])


def test_the_functions_own_error_keeps_its_type_and_names_the_selector():
    with pytest.raises(ZeroDivisionError, match="selector 'mine'"):
        masks_of(lambda h: 1 / 0)
