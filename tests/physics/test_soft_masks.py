"""The differentiable rate and PSLL, against the evaluation's own and against finite differences."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from faa_lightning import Array, Backend, InputError, System, compare, make_selector, synthetic_channels
from faa_lightning.physics import psll_db, smooth_psll_db, sum_rate
from faa_lightning.physics._soft_psll import RealizedSidelobes
from faa_lightning.physics._soft_rate import soft_link

ARRAY = Array(shape=(6, 4), aperture=(2, 1.2), active=6, zones=(3, 2))
H = torch.from_numpy(synthetic_channels(3, ARRAY, users=3))
LOADS = [None, 50, 0, "20-80j", -1000j]


def soft_mask(seed, rows=3):
    return torch.from_numpy(np.random.default_rng(seed).uniform(0.05, 0.95, (rows, ARRAY.ports)))


def trace_normalised(h, noise, budgets):
    """A user's precoder that would notice idle ports among its own."""
    power = budgets.matrices[0]
    return torch.linalg.solve(
        power + power.abs().mean((-2, -1), keepdim=True) * torch.eye(power.shape[-1]), h.mH
    )


@given(
    load=st.sampled_from(LOADS),
    seed=st.integers(0, 1000),
    limit=st.sampled_from(["max_power", "max_current_sq", "max_voltage_sq"]),
    penalty=st.floats(0.1, 10),
    precoder=st.sampled_from(["rzf", "mrt", "zf", "mmse", "wmmse", trace_normalised]),
)
def test_a_binary_mask_has_the_evaluated_rate_and_psll(load, seed, limit, penalty, precoder):
    system = System(
        ARRAY.replace(idle_load=load), Backend(precoder=precoder, **{limit: getattr(Backend(), limit) / 20})
    )
    row = compare({"random": make_selector("random", system, seed=seed)}, H, system, timing=False)["random"]
    masks = torch.from_numpy(row["mask"]).float()
    np.testing.assert_allclose(sum_rate(system, H, masks, penalty=penalty), row["rate_em"], atol=1e-8, rtol=0)
    np.testing.assert_allclose(psll_db(system, masks), row["psll_db"], atol=1e-8)


def test_the_papers_array_has_the_evaluated_rate():
    h = synthetic_channels(2)
    row = compare(["uniform"], h, timing=False)["uniform"]
    found = sum_rate(System(), torch.from_numpy(h), torch.from_numpy(row["mask"]))
    np.testing.assert_allclose(found, row["rate_em"], atol=1e-8, rtol=0)


@pytest.mark.parametrize("load", [None, "20-80j"])
def test_gradients_agree_with_finite_differences(load):
    system, h = System(ARRAY.replace(idle_load=load)), H.to(torch.complex128).requires_grad_()
    mask = soft_mask(0)
    mask.requires_grad_()
    assert torch.autograd.gradcheck(lambda h, a: sum_rate(system, h, a), (h, mask), fast_mode=True)
    for level in (psll_db, smooth_psll_db):
        assert torch.autograd.gradcheck(lambda a, level=level: level(system, a), mask, fast_mode=True)


@pytest.mark.parametrize(("load", "precoder"), [(None, "rzf"), (50, "rzf"), (None, "mmse")])
def test_the_gradient_at_a_binary_mask_is_the_one_sided_derivative(load, precoder):
    system = System(ARRAY.replace(idle_load=load), Backend(precoder=precoder))
    mask = torch.from_numpy(make_selector("uniform", system).mask).double().requires_grad_()
    (rate := sum_rate(system, H[:1], mask)).backward()
    steps = 1e-7 * (1 - 2 * mask.detach())
    moved = sum_rate(system, H[:1].expand(24, -1, -1), mask.detach() + torch.diag(steps))
    torch.testing.assert_close(mask.grad, (moved - rate.detach()) / steps, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("drive", ["current", "voltage"])
def test_the_soft_realized_sidelobes_of_a_binary_mask_are_the_evaluated_ones(drive):
    system = System(ARRAY.replace(idle_load="50-25j", realized_drive=drive))
    row = compare(["random"], H, system, timing=False)["random"]
    levels = RealizedSidelobes(system, system._grid)(torch.from_numpy(row["mask"]).double())
    np.testing.assert_allclose(levels.amax(-1), row["psll_realized_db"], atol=1e-8)


def test_the_gradient_of_an_idle_port_tells_what_it_would_add():
    system, h = System(), torch.from_numpy(synthetic_channels(1))
    mask = torch.from_numpy(make_selector("uniform").mask).double().requires_grad_()
    sum_rate(system, h, mask).backward()
    idle = (mask == 0).nonzero()[::8, 0]
    added = mask.detach() + torch.eye(256)[idle]
    gains = sum_rate(system, h.expand(len(idle), -1, -1), added)
    assert np.corrcoef(mask.grad[idle], gains)[0, 1] > 0.7


@pytest.mark.parametrize("load", [None, 50])
def test_a_shared_mask_and_a_cutoff_change_nothing(load):
    system, mask = System(ARRAY.replace(idle_load=load)), soft_mask(1)
    torch.testing.assert_close(sum_rate(system, H, mask[0]), sum_rate(system, H, mask[:1].expand(3, -1)))
    cut = soft_link(system, H.to(torch.complex128), mask, 1.0, cutoff=0.4).rates.sum(-1)
    torch.testing.assert_close(cut, sum_rate(system, H, mask * (mask > 0.4)))


def test_the_smooth_psll_rises_to_the_exact_one():
    system, mask = System(ARRAY), soft_mask(2)
    blunt, sharp, exact = (
        *(smooth_psll_db(system, mask, sharpness=k) for k in (1, 1000)),
        psll_db(system, mask),
    )
    assert (blunt < sharp).all() and (sharp <= exact).all() and (exact - sharp < 0.02).all()


@pytest.mark.parametrize(
    ("h", "mask", "words"),
    [
        (H.numpy(), soft_mask(0), "complex torch tensor"),
        (H, soft_mask(0)[:, :5], r"\[n, 24\]"),
        (H, soft_mask(0, rows=2), r"Give \[3, 24\]"),
        (H, 2 * soft_mask(0), r"in \[0, 1\]"),
        (H, 0 * soft_mask(0), "switched on"),
    ],
)
def test_bad_input_is_named(h, mask, words):
    with pytest.raises(InputError, match=words):
        sum_rate(System(ARRAY), h, mask)
