"""The relaxation and the loss, against the paper's equations."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from faa_lightning import Array, System, synthetic_channels
from faa_lightning.physics._geometry import zone_ports, zone_quotas
from faa_lightning.physics._precoding import proxy_rates
from faa_lightning.training import _losses as losses
from faa_lightning.training._data import ChannelDataModule
from faa_lightning.training._ia_zpa import IaZpaModule
from faa_lightning.training._relaxation import ZoneRelaxation
from faa_lightning.training._settings import LossSettings

ARRAY = Array(shape=(6, 4), aperture=(2.0, 1.5), active=9, zones=(2, 2))


def normal(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).standard_normal(shape))


def channels(count):
    return torch.from_numpy(synthetic_channels(count, ARRAY, users=3)).cdouble()


@given(st.integers(1, 24), st.sampled_from([(1, 1), (2, 2), (3, 2), (6, 4), None]), st.integers(0, 99))
def test_the_forward_pass_takes_the_top_of_each_zone(active, zones, seed):
    array, scores = ARRAY.replace(active=active, zones=zones), 5 * normal(2, 24, seed=seed)
    mask, soft = (part.numpy() for part in ZoneRelaxation(array, 0.6)(scores))
    assert (mask.sum(-1) == active).all()
    for ports, quota in zip(zone_ports(array), zone_quotas(array), strict=True):
        z = scores.numpy()[:, ports]
        np.testing.assert_array_equal(mask[:, ports], (-z).argsort().argsort() < quota)
        np.testing.assert_allclose(soft[:, ports], np.clip(quota * softmax(z / 0.6, axis=1), 0, 1))


def test_the_gradient_is_that_of_the_soft_mask():
    scores, direction = normal(2, 24).requires_grad_(), normal(2, 24, seed=1)
    through, soft = (
        torch.autograd.grad(part, scores, direction, retain_graph=True)[0]
        for part in ZoneRelaxation(ARRAY, 0.6)(scores)
    )
    assert soft.abs().max() > 0.1
    torch.testing.assert_close(through, soft)


def test_each_term_follows_its_equation():
    system, h, snr = System(ARRAY), channels(1), torch.tensor([7.0]).double()
    mask, soft = ZoneRelaxation(ARRAY)(3 * normal(1, 24))
    found = losses.ia_zpa_loss(system, LossSettings(kappa=2.0), h, mask, soft, snr)
    terms = {name: value.item() for name, value in found.items()}

    on, soft = mask[0].numpy() == 1, soft[0].numpy()
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 51)] * 2))
    region = (u**2 + v**2 <= 1 + 1e-9) & ((abs(u) > 1 / 2.0) | (abs(v) > 1 / 1.5))
    field = np.exp(2j * np.pi * system.positions[on] @ [u[region], v[region]]).mean(0)
    sidelobe = (logsumexp(2.0 * (20 * np.log10(abs(field)) + 13.5)) - np.log(region.sum())) / 2.0
    rate = proxy_rates(h[..., on], 0.1, 7.0).sum().item()
    card = np.sum((soft[zone_ports(ARRAY)].sum(1) - zone_quotas(ARRAY)) ** 2)
    binary = np.sum(soft * (1 - soft))
    assert card > 0.01
    total = -0.14 * rate + 1.2 * sidelobe + 1e-2 * card + 1e-3 * binary
    expected = {"rate_proxy": rate, "loss_sl": sidelobe, "loss_card": card, "loss_bin": binary}
    assert terms == pytest.approx({"loss": total, **expected}, rel=1e-9)


@pytest.mark.parametrize("term", ["rate", "sidelobe", "card", "binary"])
def test_gradient_check(term):
    relaxation, h, system = ZoneRelaxation(ARRAY, 0.6), channels(2), System(ARRAY)
    snr = torch.tensor([6.0, 14.0]).double()
    function = {
        "rate": lambda a: losses.selection_rate(system, h, a, snr),
        "sidelobe": lambda a: losses.sidelobe_loss(system, a, grid_points=21),
        "card": lambda a: losses.cardinality_loss(system, a),
        "binary": losses.binary_loss,
    }[term]
    hard = relaxation(normal(2, 24))[0]
    assert torch.autograd.gradcheck(function, hard.requires_grad_())
    assert torch.autograd.gradcheck(lambda z: function(relaxation(z)[1]), normal(2, 24).requires_grad_())


def test_leaving_idle_columns_out_keeps_the_gradient_of_the_masked_channel():
    mask, h, snr = ZoneRelaxation(ARRAY, 0.6)(normal(2, 24))[0].requires_grad_(), channels(2), normal(2)
    fast, plain = losses.selection_rate(System(ARRAY), h, mask, snr), proxy_rates(h * mask[:, None], 0.1, snr)
    torch.testing.assert_close(*(torch.autograd.grad(rate.sum(), mask) for rate in (fast, plain)))


def test_noise_follows_seed_epoch_and_step_and_the_jitter_spans_its_range(monkeypatch):
    def draws(seed, epoch, step):
        module, seen = IaZpaModule(System(ARRAY), seed=seed), []
        monkeypatch.setattr(
            module, "_terms_with", lambda batch, *noise: seen.extend(map(torch.tensor, noise)) or {}
        )
        data = ChannelDataModule(channels(800), channels(1), batch_size=400)
        module.attach(data, trains=False)
        module.loss_terms(data.batches("train", epoch)[step])
        return seen

    gumbel, snr = draws(0, 0, 0)
    assert 5 <= snr.min() < 5.2 and 14.8 < snr.max() <= 15
    assert (gumbel.mean(), gumbel.var()) == pytest.approx((np.euler_gamma, np.pi**2 / 6), rel=0.08)
    assert torch.equal(draws(0, 0, 0)[0], gumbel)
    assert not any(torch.equal(draws(*key)[0], gumbel) for key in [(1, 0, 0), (0, 1, 0), (0, 0, 1)])
