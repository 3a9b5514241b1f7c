"""The paper's features, CNN and projection, and their compiled twins, against the equations."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from faa_lightning import Array, InputError, System, synthetic_channels
from faa_lightning.physics._geometry import port_parity, zone_ports, zone_quotas
from faa_lightning.selectors._ia_zpa import paper
from faa_lightning.selectors._ia_zpa.compiled_projection import compiled_projection as project
from faa_lightning.selectors._ia_zpa.compiled_projection import layout_of
from faa_lightning.selectors._ia_zpa.compiled_scores import cnn_scores, compiled_features, weights_of
from faa_lightning.selectors._ia_zpa.settings import ModelSettings, Projection
from faa_lightning.training import IaZpaModule

PAPER = System()


def plain_features(h, positions, eps=1e-6):
    h = h.astype(complex)
    mu, power = h.mean(0), abs(h) ** 2
    sigma = np.sqrt(h.real.var(0) + eps) + 1j * np.sqrt(h.imag.var(0) + eps)
    raw = np.array(
        [
            *positions.T,
            np.log(abs(mu) ** 2 + eps),
            np.log(abs(sigma) ** 2),
            np.log(abs(mu) ** 2 / (1 + abs(sigma) ** 2) + eps),
            np.angle(mu * sigma.conj()),
            np.log(power.mean(0) + eps),
            np.log(np.sqrt(power.var(0) + eps)),
        ]
    )
    return (raw - raw.mean(1, keepdims=True)) / np.sqrt(raw.var(1, keepdims=True) + eps)


def papers_features(h, positions):
    return paper.port_features(torch.tensor(h), torch.tensor(positions)).numpy()


both_features = pytest.mark.parametrize("port_features", [papers_features, compiled_features])


def plain_projection(z, system, settings):
    z, array, kernel = z.astype(float), system.array, system.coupling
    omega = settings.omega * settings.impedance
    candidates = []
    for parity in (0, 1) if settings.checkerboard else (None,):
        chosen, total = [], 0.0
        for zone, quota in zip(zone_ports(array), zone_quotas(array), strict=True):
            for _ in range(quota):
                s = {
                    n: (z[n] - z[zone].mean()) / (z[zone].std() + 1e-9) - omega * kernel[n, chosen].sum()
                    for n in zone
                    if n not in chosen and parity in (None, sum(divmod(n, array.shape[1])) % 2)
                }
                chosen.append(max(s, key=s.get))
                total += s[chosen[-1]]
        pairs = [kernel[m, n] for m in chosen for n in chosen if m != n]
        candidates.append((total - omega * array.active * np.mean(pairs or 0), chosen))
    return np.isin(np.arange(array.ports), max(candidates, key=lambda pair: pair[0])[1])


@st.composite
def systems(draw):
    """Any grid and tiling, with any M that one parity can supply."""
    zx, zy, px, py = (draw(st.integers(low, 3)) for low in (1, 1, 2, 1))
    shape = (zx * px, zy * py)
    active = draw(st.integers(1, zx * zy * (px * py // 2)))
    aperture = (1.1 + 0.1 * shape[0], 0.17 * (shape[1] - 1))
    return System(Array(shape=shape, aperture=aperture, active=active, zones=(zx, zy)))


projections = st.builds(
    Projection, checkerboard=st.booleans(), impedance=st.booleans(), omega=st.sampled_from([1.0, 8.0])
)


@pytest.mark.parametrize("users", [1, 2, 16])
@both_features
def test_features_follow_their_definition(users, port_features):
    h = synthetic_channels(3, users=users)
    expected = [plain_features(one, PAPER.positions) for one in h]
    np.testing.assert_allclose(port_features(h, PAPER.positions), expected, atol=1e-5)


@both_features
def test_identical_users_look_like_one_user(port_features):
    h = synthetic_channels(2, users=1)
    features = port_features(h.repeat(7, axis=1), PAPER.positions)
    np.testing.assert_allclose(features, port_features(h, PAPER.positions), atol=1e-4, equal_nan=False)
    assert abs(features[:, [3, 7]]).max() < 1e-4


@pytest.mark.parametrize(
    ("shape", "width", "groups"), [((16, 16), 32, 4), ((12, 8), 6, 3), ((9, 1), 4, 1), ((1, 5), 12, 12)]
)
def test_the_compiled_scorer_is_the_trained_one(shape, width, groups):
    generator, scorer = (
        torch.Generator().manual_seed(0),
        paper.Cnn(ModelSettings(width=width, groups=groups), shape),
    )
    with torch.no_grad():
        for weight in scorer.parameters():  # the norms start as the identity, which would hide them
            weight += 0.3 * torch.randn(weight.shape, generator=generator)
        features = torch.randn(3, 8, shape[0] * shape[1], generator=generator)
        expected = scorer(features).numpy()
    np.testing.assert_allclose(cnn_scores(features.numpy(), weights_of(scorer)), expected, atol=2e-5)


@given(systems(), projections, st.integers(0, 99))
def test_the_projection_follows_the_equations(system, settings, seed):
    scores = np.random.default_rng(seed).standard_normal((8, system.array.ports), np.float32)
    expected = [plain_projection(z, system, settings) for z in scores]
    np.testing.assert_array_equal(project(scores, layout_of(system, settings)), expected)
    np.testing.assert_array_equal([paper.project(z, system, settings) for z in scores], expected)


def test_the_projection_on_the_papers_array_and_what_its_kernel_buys():
    scores = np.random.default_rng(0).standard_normal((6, 256), np.float32)
    full, without = (project(scores, layout_of(PAPER, Projection(impedance=on))) for on in (True, False))
    np.testing.assert_array_equal(full, [plain_projection(z, PAPER, Projection()) for z in scores])
    assert np.trace(full @ PAPER.coupling @ full.T) < np.trace(without @ PAPER.coupling @ without.T)


@given(systems(), projections, st.sampled_from([0, 1e-30, 1, 1e30]), st.integers(0, 99))
def test_quotas_are_exact_and_the_checkerboard_has_one_parity(system, settings, scale, seed):
    array = system.array
    scores = scale * np.random.default_rng(seed).integers(-2, 3, (4, array.ports)).astype(np.float32)
    for mask in project(scores, layout_of(system, settings)):
        np.testing.assert_array_equal(mask[zone_ports(array)].sum(1), zone_quotas(array))
        assert not settings.checkerboard or len(set(port_parity(array)[mask])) == 1


def test_ties_go_to_the_lowest_port():
    mask = project(np.full((1, 256), 0.1, np.float32), layout_of(PAPER, Projection(impedance=False)))[0]
    assert mask[zone_ports(PAPER.array)[:, 0]].all()


def test_an_overflow_in_the_scorer_is_refused_and_not_turned_into_a_mask():
    module = IaZpaModule()
    module.scorer.conv1.weight.data *= 1e25
    with pytest.raises(InputError, match="not finite"):
        module.selector()(synthetic_channels(1))
