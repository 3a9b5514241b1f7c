"""EM-ZPA: what it learns from, what its masks keep, and what its input ignores."""

import dataclasses

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from faa_lightning import (
    Array,
    Backend,
    InputError,
    Results,
    System,
    compare,
    load_selector,
    synthetic_channels,
)
from faa_lightning._search import Problem
from faa_lightning.physics._geometry import port_zones, zone_ports, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._link import Link
from faa_lightning.selectors._em_zpa.features import AnchorFeatures
from faa_lightning.selectors._top_scores import AnchoredProjection, anchor_ports
from faa_lightning.training import EmZpaModule, ZoneRelaxation
from faa_lightning.training._settings import train_settings
from faa_lightning.training._trainer_settings import TrainerSettings

ARRAY = Array(shape=(8, 6), aperture=(2.4, 1.0), active=12, zones=(4, 3))
RUN = (
    "+experiment=em_zpa",
    *("array.shape=[8,6]", "array.aperture=[2.4,1.0]", "array.active=12", "array.zones=[4,3]"),
    *("data.users=6", "psll_target_db=-9", "trainer.enable_progress_bar=false"),
)
SHORT = (
    *RUN,
    "data.split=[12,5,12]",
    "annealing.epochs=2",
    "annealing.csi_epochs=1",
    "optimizer.epoch_steps=6",
    "trainer.max_epochs=3",
)
LEARNING = (
    *RUN,
    "data.split=[200,10,200]",
    "annealing.epochs=2",
    "annealing.csi_epochs=3",
    "optimizer.epoch_steps=100",
    "trainer.max_epochs=5",
)


@pytest.fixture(scope="module")
def run(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("em_zpa")
    tiny.train(folder, *LEARNING, bare=True)
    return folder


def test_the_experiment_and_the_module_have_the_same_defaults(tiny):
    settings = train_settings(tiny.config("+experiment=em_zpa", bare=True))
    assert dataclasses.replace(settings, trainer=TrainerSettings()) == EmZpaModule(System(ARRAY)).settings
    assert settings.trainer.max_epochs == settings.annealing.epochs + settings.annealing.csi_epochs


def test_the_rate_term_teaches_the_mask_and_the_use_of_csi(tiny, run, tmp_path):
    tiny.train(tmp_path, *LEARNING, "loss.lambda_rate=0", bare=True)
    taught, blind = (Results.load(folder).summary["selectors"]["em_zpa"] for folder in (run, tmp_path))
    assert taught["rate_em"] > blind["rate_em"] + 1
    assert taught["csi_gain"] > taught["csi_gain_ci95"]
    assert taught["psll_pass_fraction"] == blind["psll_pass_fraction"] == 1


def test_users_phases_and_order_do_not_matter_and_their_number_may_change(run):
    select, rng = load_selector(run / "checkpoints/best.ckpt"), np.random.default_rng(0)
    h = synthetic_channels(40, ARRAY, users=6)
    masks = select(h)
    assert len(np.unique(masks, axis=0)) > 3
    np.testing.assert_array_equal(
        select((h * np.exp(2j * np.pi * rng.random((40, 6, 1))))[:, rng.permutation(6)]), masks
    )
    for users in (1, 9, 20):
        assert (select.system.psll_db(select(synthetic_channels(5, ARRAY, users=users))) <= -9).all()


def test_the_deployed_scores_are_the_trained_ones(run):
    module, h = (
        EmZpaModule.load_from_checkpoint(run / "checkpoints/best.ckpt"),
        synthetic_channels(4, ARRAY, users=6),
    )
    np.testing.assert_allclose(module.selector().scores(h), module(torch.from_numpy(h)).detach(), atol=2e-3)


@pytest.mark.parametrize(("load", "precoder"), [(None, "rzf"), (50, "rzf"), (None, "mmse")])
def test_the_features_predict_what_a_swap_gains(load, precoder):
    system = System(ARRAY.replace(idle_load=load), Backend(precoder=precoder))
    h, ports = synthetic_channels(300, ARRAY, users=4), zone_ports(ARRAY)[:, 0]
    anchor, swapped = np.isin(np.arange(48), ports), np.r_[ports[:4], ports[4] + 6, ports[5:]]
    first, second = (Link(system, torch.from_numpy(h), choice) for choice in (ports, swapped))
    before, drive, after = first.rates, first.drive, second.rates
    binding = drive.usage.argmax(-1).bincount(minlength=3).numpy() / 300
    gains = (after - before).sum(-1).numpy()
    terms = np.c_[AnchorFeatures(system, anchor, binding)(h)[:, swapped[4]], np.ones(300)]
    weights = np.linalg.lstsq(terms[:200], gains[:200])[0]
    assert np.corrcoef(terms[200:] @ weights, gains[200:])[0, 1] > 0.8


@given(seed=st.integers(0, 10**6), layout=st.sampled_from([(12, (4, 3)), (17, (2, 3)), (14, (1, 1))]))
def test_any_scores_give_a_mask_that_keeps_the_quotas_and_the_target(seed, layout):
    system, rng = System(ARRAY.replace(active=layout[0], zones=layout[1])), np.random.default_rng(seed)
    problem = Problem(system, Goal(psll_target_db=-9))
    project = AnchoredProjection(problem, anchor_ports(problem, rng.standard_normal(48), seed))
    zones, quotas = port_zones(system.array), zone_quotas(system.array)
    for scores in (*rng.standard_normal((4, 48)), np.zeros(48)):
        mask = problem.mask(project(scores))
        assert np.array_equal(np.bincount(zones[mask]), quotas) and system.psll_db(mask) <= -9
        best = ZoneRelaxation(system.array)(torch.from_numpy(scores))[0].bool().numpy()
        if system.psll_db(best) < -9.01:
            np.testing.assert_array_equal(mask, best)


def test_the_soft_mask_fills_a_quota_of_several_ports():
    array = ARRAY.replace(active=17, zones=(2, 3))
    relaxation, scores = (
        ZoneRelaxation(array, 1.0, keep_quota=True),
        4 * torch.randn(3, 48, generator=torch.Generator().manual_seed(0)).double(),
    )
    np.testing.assert_allclose(
        relaxation(scores)[1][:, zone_ports(array)].sum(-1), np.tile(zone_quotas(array), (3, 1)), atol=1e-5
    )
    assert torch.autograd.gradcheck(
        lambda z: relaxation(z)[1], scores.requires_grad_(), atol=1e-3, fast_mode=True
    )


@pytest.mark.parametrize("epochs", [1, 2])
def test_a_resumed_run_ends_like_an_unbroken_one(tiny, tmp_path, epochs):
    tiny.train(tmp_path / "whole", *SHORT[:-1], "trainer.max_epochs=4", bare=True)
    tiny.train(tmp_path / "parts", *SHORT[:-1], f"trainer.max_epochs={epochs}", bare=True)
    for total in (3, 4):
        tiny.train(
            tmp_path / "parts", f"resume={tmp_path / 'parts'}", f"trainer.max_epochs={total}", bare=True
        )
    assert torch.equal(tiny.weights(tmp_path / "parts"), tiny.weights(tmp_path / "whole"))


def test_two_processes_train_as_one(tiny, tmp_path):
    keys = (*SHORT, "trainer.precision=64-true", "optimizer.batch_size=3")
    tiny.train(tmp_path / "one", *keys, bare=True)
    done = tiny.run(tmp_path, *keys, "trainer.devices=2", "hydra.run.dir=two", bare=True)
    assert done.returncode == 0, done.stderr
    torch.testing.assert_close(
        tiny.weights(tmp_path / "two"), tiny.weights(tmp_path / "one"), rtol=1e-6, atol=1e-6
    )


def test_it_keeps_a_realized_target_under_loaded_idle_ports(tiny, tmp_path):
    tiny.train(tmp_path, *SHORT, "array.idle_load=50", "psll_target_kind=realized", bare=True)
    row = Results.load(tmp_path)["em_zpa"]
    assert (row["psll_realized_db"] <= -9).all() and (row["psll_realized_db"] != row["psll_db"]).all()


def test_under_a_surrogate_the_real_precoder_confirms_each_mask(tiny, tmp_path):
    keys = (
        "backend.precoder=wmmse",
        "backend.wmmse_iterations=5",
        "optimizer.lr=0.3",
        "annealing.csi_noise=8",
    )
    tiny.train(tmp_path, *SHORT, *keys, bare=True)
    select, h = load_selector(tmp_path / "checkpoints/best.ckpt"), synthetic_channels(30, ARRAY, users=6)
    anchor = np.isin(np.arange(48), select.anchor)
    results = compare({"em_zpa": select, "anchor": anchor}, h, select.system, timing=False)
    gains = results["em_zpa"]["rate_em"] - results["anchor"]["rate_em"]
    assert gains.min() > -1e-9 and gains.max() > 0 and "surrogate" in results.summary["notes"][0]


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("psll_target_db=-40", "No mask was found"),
        ("annealing=null", r"Use \+experiment=em_zpa"),
        ("projection.omega=2", "does nothing for em_zpa"),
        ("optimizer.restart_steps=5", "does nothing for em_zpa"),
        ("optimizer.keep_epoch=loss", "needs a validation loss"),
        ("design=somewhere", "no part in em_zpa"),
    ],
)
def test_refusals(tiny, tmp_path, monkeypatch, key, words):
    monkeypatch.setattr("faa_lightning._search.annealing._ATTEMPTS", (512,))
    monkeypatch.setattr("faa_lightning.selectors._top_scores._REPAIR_STEPS", 2)
    with pytest.raises(InputError, match=words):
        tiny.train(tmp_path, *SHORT, key, bare=True)
    assert not (tmp_path / "checkpoints").exists()
