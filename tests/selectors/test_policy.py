"""The parts of `policy` against independent results, and its rules under any network."""

import itertools
import json

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

from faa_lightning import Array, Backend, InputError, System, compare, make_selector, synthetic_channels
from faa_lightning._reporting.run_metrics import metric_column
from faa_lightning._reporting.runs import find_runs
from faa_lightning.channels import rayleigh_channels
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._link import Link
from faa_lightning.selectors import POLICY_FEATURES
from faa_lightning.selectors._policy.decoding import beam_search, sample
from faa_lightning.selectors._policy.features import coarse_directions
from faa_lightning.selectors._policy.link_model import LinkModel
from faa_lightning.selectors._policy.plan import Plan
from faa_lightning.selectors._policy.policy import Policy
from faa_lightning.training import PolicyModule

CPU, NO_TARGET = torch.device("cpu"), Goal(psll_target_db=None)
LINE = Array(shape=(8, 1), aperture=(2.0, 0.0), active=3, zones=(1, 1), coupling=False)
PLANE = Array(shape=(6, 4), aperture=(2.0, 1.0), active=6, zones=(3, 2))


class Noise(nn.Module):
    """Scores at any scale that have nothing to do with the rules."""

    def __init__(self, scale=1.0):
        super().__init__()
        self.weight = nn.Parameter(scale * torch.randn(len(POLICY_FEATURES)))

    def forward(self, features, ports, chosen):
        return features @ self.weight


class Prefers(nn.Module):
    def __init__(self, scores):
        super().__init__()
        self.scores = nn.Parameter(torch.tensor(scores, dtype=torch.float32))

    def forward(self, h):
        return self.scores.expand(len(h), -1)


def modelled_and_true_rates(system, h, chosen):
    """Each user's rate [n, F, K, C] with each other port added to `chosen`, by the model and by `Link`."""
    h, others = torch.tensor(h), torch.tensor([n for n in range(system.array.ports) if n not in chosen])
    noise, model = torch.tensor(system.noise_power(h[:, 0].numpy())), LinkModel(system, CPU)
    band, ports = model.scaled(h, noise), torch.tensor(chosen).expand(len(h), 1, -1)
    rest = torch.zeros(h.shape[-2], h.shape[-2])
    found = model.outcome(model.addition(band.h, ports, others), rest, band.noise).rates[:, 0] / np.log(2)
    masks = torch.tensor([[*chosen, n] for n in others])
    return found, Link(system, h[:, :, None], masks, noise[:, None, None]).rates.mT


@pytest.mark.parametrize(
    ("coupling", "backend"),
    [
        (False, Backend(precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed")),
        (False, Backend(precoder="mmse", snr_db=30)),
        (False, Backend()),
        (True, Backend(precoder="mmse", max_voltage_sq=None, max_current_sq=0.02)),
        (True, Backend(precoder="mmse", max_power=None, max_voltage_sq=None)),
        (True, Backend(eta_voltage=0, max_voltage_sq=None, max_current_sq=0.02, lambda_rzf=0.01)),
    ],
)
def test_the_link_model_is_exact_where_no_voltage_couples(coupling, backend):
    system = System(LINE.replace(coupling=coupling, active=4), backend)
    h = rayleigh_channels(6, LINE, users=3).reshape(3, 2, 3, 8)
    np.testing.assert_allclose(*modelled_and_true_rates(system, h, [5, 0, 4]), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("load", [50, "short"])
def test_the_link_model_follows_loaded_idle_ports_better_than_one_that_ignores_them(load):
    array = PLANE.replace(aperture=(1.5, 0.9))
    h, chosen = synthetic_channels(20, array, users=3)[:, None], [0, 3, 9, 14, 21]
    found, true = modelled_and_true_rates(System(array.replace(idle_load=load)), h, chosen)
    ignoring = modelled_and_true_rates(System(array), h, chosen)[0]
    regrets = [
        (true.sum(2).amax(-1) - true.sum(2).gather(-1, x.sum(2).argmax(-1, True))[..., 0]).mean()
        for x in (found, ignoring)
    ]
    assert regrets[0] < regrets[1] / 2


def test_features_ignore_the_users_phases_and_the_order_of_all_but_the_first():
    system, h = System(PLANE), torch.tensor(synthetic_channels(3, PLANE, users=4))[:, None]
    policy, noise = Policy(system, Goal(psll_target_db=-8), 1, True, CPU), torch.full((3,), 1e-3)
    turned = h[:, :, [0, 3, 1, 2]] * torch.polar(torch.ones(4, 1), torch.rand(4, 1) * 6)
    features = policy.first_step(h, noise).features
    assert features.shape == (3, 24, len(POLICY_FEATURES))
    torch.testing.assert_close(policy.first_step(turned, noise).features, features, atol=1e-4, rtol=1e-4)
    strength = h[:, 0].abs().square().mean(1).log()
    torch.testing.assert_close(
        features[..., POLICY_FEATURES.index("strength")],
        3 * (strength - strength.mean(1, True)),
        atol=1e-4,
        rtol=0,
    )


@pytest.mark.parametrize("keys", [{}, {"scan_deg": 30}, {"main_lobe": 0.7}])
def test_the_coarse_psll_is_just_below_the_true_one(keys):
    system, rng = System(PLANE.replace(**keys)), np.random.default_rng(0)
    masks = rng.permuted(np.tile(np.arange(24) < 6, (50, 1)), axis=1)
    fields = masks @ np.exp(2j * np.pi * system.positions @ coarse_directions(system)) / 6
    shortfall = system.psll_db(masks) - 20 * np.log10(abs(fields).max(axis=1))
    assert shortfall.min() > -1e-9 and shortfall.mean() < 0.2


def mask_probabilities(scores, active):
    """Of each set, when its ports are drawn one after another in proportion to exp(score)."""
    weights, found = np.exp(scores), {}
    for order in itertools.permutations(range(len(scores)), active):
        left = weights.sum() - np.r_[0, weights[list(order[:-1])].cumsum()]
        key = tuple(sorted(order))
        found[key] = found.get(key, 0) + np.prod(weights[list(order)] / left)
    return found


def fixed_chooser(scores):
    policy = Policy(System(LINE), NO_TARGET, 1, False, CPU)
    return policy.plan, policy.chooser(Prefers(scores), torch.zeros(1, 1, 1, 8), torch.ones(1))


@given(st.integers(0, 1000))
@settings(max_examples=5)
def test_a_wide_beam_lists_all_masks_by_their_probability(seed):
    scores = np.random.default_rng(seed).normal(size=8).astype(np.float32)
    expected = mask_probabilities(scores.astype(float), 3)
    ranked, found = (
        sorted(expected, key=expected.get, reverse=True),
        beam_search(*fixed_chooser(scores), 1, 60, 60),
    )
    assert [tuple(sorted(ports)) for ports in found[0].tolist()] == ranked + ranked[:1] * 4


def test_sampled_masks_follow_the_policy():
    rng, count = np.random.default_rng(0), 20_000
    scores = rng.normal(size=8)
    drawn = sample(
        *fixed_chooser(scores), 1, count, lambda size: torch.tensor(rng.gumbel(size=(1, count, size)))
    )
    masks, counts = np.unique(np.sort(drawn.ports[0]), axis=0, return_counts=True)
    expected = mask_probabilities(scores, 3)
    np.testing.assert_allclose(counts / count, [expected[tuple(mask)] for mask in masks], atol=0.008)
    assert drawn.entropy.mean().item() == pytest.approx(-drawn.log_probability.mean().item(), abs=0.03)


@pytest.mark.parametrize("objective", ["sum_rate", "fama"])
def test_a_beam_that_holds_all_masks_is_exhaustive(objective):
    system, goal = System(LINE), {"psll_target_db": None, "objective": objective, "min_spacing": 0.5}
    bands = rayleigh_channels(12, LINE, users=2).reshape(6, 2, 2, 8)
    policy = PolicyModule(system, policy={"beam": 56}, **goal).selector()
    np.testing.assert_array_equal(policy(bands), make_selector("exhaustive", system, **goal)(bands))


RING = np.stack([np.cos(angles := np.arange(12) * np.pi / 6), np.sin(angles)], axis=1)
RULES = {
    "target": (PLANE, {"psll_target_db": -9.5}),
    "realized": (PLANE.replace(idle_load=50), {"psll_target_db": -5, "psll_target_kind": "realized"}),
    "one way to fit": (LINE.replace(shape=(7, 1), aperture=(1.5, 0), active=4), {"min_spacing": 0.5}),
    "uneven zones": (
        Array(positions=RING, port_zones=[0] * 7 + [1] * 4 + [2], active=5),
        {"min_spacing": 0.9},
    ),
    "all ports": (LINE.replace(active=8), {}),
}


@pytest.mark.parametrize("case", RULES)
@given(
    st.integers(0, 1000), st.sampled_from([0.0, 1.0, 1e6]), st.sampled_from([1, 3]), st.sampled_from([1, 2])
)
@settings(max_examples=3)
def test_every_mask_keeps_the_rules_whatever_the_network_does(case, seed, scale, beam, passes):
    array, rules = RULES[case]
    system, keys = System(array), {"psll_target_db": None, **rules}
    model = {"_target_": Noise, "scale": scale}
    module = PolicyModule(system, model=model, seed=seed, policy={"beam": beam, "passes": passes}, **keys)
    assert Goal(**keys).feasible(system, module.selector()(synthetic_channels(2, array, users=2))).all()


def test_a_network_that_wants_a_forbidden_mask_is_overruled():
    system, goal = System(PLANE), Goal(psll_target_db=-9.5)
    plan, rng = Plan(system, goal, 1, CPU), np.random.default_rng(0)
    masks = plan.masks(
        torch.tensor([[rng.choice(ports) for ports in plan.candidates] for _ in range(50)])
    ).numpy()
    worst = masks[system.psll_db(masks).argmax()]
    assert not goal.feasible(system, worst)
    select = PolicyModule(system, Prefers(100.0 * worst), **dict(goal)).selector()
    assert goal.feasible(system, select(synthetic_channels(1, PLANE, users=2))).all()


def test_one_mask_on_all_channels_gets_a_note_and_a_worth_of_zero():
    system, h = System(LINE), rayleigh_channels(20, LINE, users=2)
    selectors = {
        "stuck": PolicyModule(system, Prefers(range(8)), psll_target_db=None).selector(),
        "moving": PolicyModule(system, psll_target_db=None).selector(),
        "gain": "gain",
    }
    results = compare(selectors, h, system, psll_target_db=None, timing=False)
    notes = [note for note in results.summary["notes"] if "same mask" in note]
    assert len(notes) == 1 and "'stuck'" in notes[0] and results.summary["learned"] == ["stuck", "moving"]
    assert results.summary["selectors"]["stuck"]["csi_gain"] == 0 and "Worth of CSI" in str(results)
    assert "Worth of CSI" not in str(compare(["gain"], h, system, psll_target_db=None, timing=False))


def test_without_exhaustive_the_gap_is_that_to_search(tmp_path):
    system, h = System(LINE), rayleigh_channels(4, LINE, users=2)
    selectors = {"best": make_selector("search", system, moves=256, psll_target_db=None), "gain": "gain"}
    results = compare(selectors, h, system, psll_target_db=None, timing=False)
    assert (results.summary["optimum"]["selector"], results.summary["optimum"]["masks"]) == ("best", None)
    np.testing.assert_allclose(
        results["gain"]["optimum_gap"], results["best"]["rate_em"] - results["gain"]["rate_em"]
    )
    assert "Gap to the best known" in str(results)
    both = compare(selectors | {"all": "exhaustive"}, h, system, psll_target_db=None, timing=False)
    assert both.summary["optimum"]["selector"] == "all"
    for name, found in {"best known": results, "optimum": both}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "summary.json").write_text(json.dumps(found.summary | {"config": {}, "seed": 0}))
        runs, _ = find_runs(tmp_path / name, "failed.txt")
        assert metric_column(runs, "optimum_gap").title == f"Gap to the {name}"


@pytest.mark.parametrize(
    ("forward", "words"),
    [
        (lambda self, features, ports: features, "takes 2 arguments"),
        (lambda self, features, ports, chosen: features, r"returned torch.float32 \[1, 8, "),
        (lambda self, features, ports, chosen: features[..., 0] * torch.nan, "not finite"),
    ],
)
def test_a_faulty_network_is_named(forward, words):
    with pytest.raises(InputError, match=f"Faulty .*{words}"):
        network = type("Faulty", (Noise,), {"forward": forward})
        PolicyModule(System(LINE), network).selector()(rayleigh_channels(1, LINE, users=2))
