"""A user's method, other objectives, and training as deployed, through the train command."""

import json

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from scipy.spatial.distance import pdist
from training.methods import METHODS, SYSTEM, TRAIN, VALIDATION, H, Sampler, fitted

from faa_lightning import Csi, InputError, Results, compare, load_selector
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.job import Job
from faa_lightning.training import ChannelDataModule, SelectorModule

pytestmark = pytest.mark.filterwarnings("ignore:.*LeafSpec", "ignore:GPU available")
PLAIN = ("model.width=null", "optimizer.restart_steps=null")
METHOD = "method={_target_:training.methods.Sampler}"
EM_ZPA = ("+experiment=em_zpa", *PLAIN, "optimizer.epoch_steps=4", "annealing.epochs=2")


class Blunt(Sampler):
    """It has defaults, a loss without random numbers, and a selector that is a plain function."""

    defaults = {"optimizer": {"epoch_steps": 2}, "trainer": {"max_epochs": 7}}  # noqa: RUF012

    def loss_terms(self, batch):
        return {"loss": (self(batch.channels) - batch.true_channels.abs().sum(1)).square().mean()}

    def make_selector(self):
        return lambda h: self(torch.tensor(h[None]))[0].argsort().argsort() < self.system.array.active


def first_user(link):
    return link.rates[:, 0]


def served(link):
    return (link.rates > 1).sum(-1)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def run(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("method")
    tiny.train(folder, *PLAIN, METHOD, "+method.gain=3", "psll_target_db=-6", "min_spacing=0.4")
    return folder


def test_a_users_method_is_trained_tested_and_reopened_and_keeps_the_rules(tiny, run):
    results, (_, system, splits) = Results.load(run), tiny.parts()
    select = load_selector(run / "checkpoints/best.ckpt", model=Sampler)
    np.testing.assert_array_equal(select(splits.test), results["sampler"]["mask"])
    assert results.names == ["sampler", "uniform"] and len(tiny.curve(run, "train/value")) == 3
    assert Sampler.load_from_checkpoint(run / "checkpoints/best.ckpt").gain == 3
    masks = select(splits.train)
    assert len(np.unique(masks, axis=0)) > 1 and (system.psll_db(masks) <= -6).all()
    assert min(pdist(system.positions[mask]).min() for mask in masks) >= 0.4
    assert all((np.bincount(system.zones[mask]) == system.quotas).all() for mask in masks)


def test_it_resumes_only_with_its_class(tiny, run, tmp_path):
    tiny.train(
        tmp_path,
        *PLAIN,
        METHOD,
        "+method.gain=3",
        "psll_target_db=-6",
        "min_spacing=0.4",
        "trainer.max_epochs=1",
    )
    with pytest.raises(InputError, match="never imported"):
        tiny.train(tmp_path, f"resume={tmp_path}", bare=True)
    tiny.train(tmp_path, f"resume={tmp_path}", METHOD, "trainer.max_epochs=3", bare=True)
    assert torch.equal(tiny.weights(tmp_path), tiny.weights(run))


def test_evaluate_opens_it_under_its_name(tiny, run, tmp_path, no_reports):
    keys = [key for key in tiny.arguments() if key.startswith(("array", "data"))]
    keys += [f"ckpt={run}/checkpoints/best.ckpt", "model._target_=training.methods.Sampler", "timing=false"]
    keys += ["psll_cga.generations=1", "psll_iga.generations=1"]
    evaluate(Job(tiny.config(*keys, bare=True, command="evaluate"), tmp_path))
    np.testing.assert_array_equal(*(Results.load(folder)["sampler"]["mask"] for folder in (run, tmp_path)))


def test_its_defaults_yield_to_the_command_and_two_processes_train_as_one(tiny, tmp_path):
    keys = (*PLAIN, "method={_target_:training.test_own_method.Blunt}", "trainer.precision=64-true")
    tiny.train(tmp_path / "one", *keys)
    assert tiny.checkpoint(tmp_path / "one")["global_step"] == 3 * 2
    done = tiny.run(tmp_path, *keys, "trainer.devices=2", "hydra.run.dir=two")
    assert done.returncode == 0, done.stderr
    torch.testing.assert_close(tiny.weights(tmp_path / "two"), tiny.weights(tmp_path / "one"))


def test_a_name_and_the_selectors_beside_it(tiny, tmp_path):
    value = tiny.train(
        tmp_path, "name=mine", "selectors=[greedy,ia_zpa,conventional]", "trainer.max_epochs=1"
    )
    found = summary(tmp_path)
    assert list(found["selectors"]) == ["mine", "greedy", "conventional"]
    assert found["validation"]["mine"]["objective_value"] == value


def test_the_test_runs_once(tiny, tmp_path, monkeypatch):
    seen, decide = [], Blunt.make_selector
    monkeypatch.setattr("faa_lightning.evaluation._protocol.decision_times", lambda *_: {})
    monkeypatch.setattr(
        Blunt, "make_selector", lambda self: lambda h: seen.append(h[0, 0]) or decide(self)(h)
    )
    tiny.train(tmp_path, *PLAIN, f"method={{_target_:{__name__}.Blunt}}", "trainer.max_epochs=1")
    assert [seen.count(h[0, 0]) for h in tiny.parts()[2].test] == [1] * 7


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (lambda scores: scores.sum(-1), "returned no loss"),
        (lambda scores: {"loss": scores}, r"torch.float32 \[4, 48\] as loss"),
        (lambda scores: {"loss": scores.sum(-1).detach()}, "no gradient"),
    ],
)
def test_a_faulty_loss_is_named(terms, words):
    class Faulty(Sampler):
        def loss_terms(self, batch):
            return terms(self(batch.channels))

    with pytest.raises(InputError, match=words):
        fitted(METHODS["a user's"].module(Faulty))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["method=mine"], "Choose from ia_zpa"),
        (["method={_target_:training.own_parts.Net}"], "subclass of .*SelectorModule"),
        ([METHOD, "+method.depth=2"], "depth is not a setting"),
        ([METHOD, "loss.lambda_sl=2"], "does nothing for sampler"),
        (["name=greedy"], "another built-in"),
        ([*EM_ZPA, f"objective={{_target_:{__name__}.served}}"], "no gradient in a soft mask"),
    ],
)
def test_refusals(tiny, tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        tiny.train(tmp_path, *dict.fromkeys([*PLAIN, *keys]))
    assert not (tmp_path / "checkpoints").exists()


def test_a_method_without_its_hooks_is_told_which_to_write():
    with pytest.raises(InputError, match="Write its loss_terms"):
        fitted(SelectorModule(SYSTEM, METHODS["ia_zpa with a network"].model, psll_target_db=None))


def test_a_users_term_reaches_a_method_that_knows_nothing_of_it():
    module = METHODS["a user's"].module(loss={"terms": {"port": lambda inputs: 1e3 * inputs.soft_mask[:, 9]}})
    before = module(torch.tensor(H))[:, 9].mean()
    assert (
        "train/port" in fitted(module).callback_metrics and module(torch.tensor(H))[:, 9].mean() < before - 1
    )


def test_em_zpa_follows_the_objective_in_its_loss_its_curves_and_its_kept_epoch(tiny, tmp_path):
    keys = (*EM_ZPA, "optimizer.keep_epoch=objective", f"+metrics.served._target_={__name__}.served")
    value = tiny.train(tmp_path, *keys, f"objective={{_target_:{__name__}.first_user}}")
    curve, (_, system, splits) = tiny.curve(tmp_path, "val/objective_value"), tiny.parts()
    select = load_selector(tmp_path / "checkpoints/best.ckpt")
    found = compare({"it": select}, splits.validation, system, objective=first_user, timing=False)
    assert value == pytest.approx(max(curve.values())) == found["it"]["objective_value"].mean()
    assert (
        tiny.curve(tmp_path, "train/objective_soft")[3]
        < min(tiny.curve(tmp_path, "val/rate_em").values()) / 2
    )
    assert [*tiny.curve(tmp_path, "test/served").values()] == pytest.approx(
        [summary(tmp_path)["selectors"]["em_zpa"]["served"]]
    )


def test_em_zpa_learns_what_the_objective_asks_for():
    def to_one_side(link):
        return (link.h.abs().square().sum(1) * link.positions[..., 0]).sum(-1)

    def mean_x(sign):
        keys = {"psll_target_db": None, "optimizer": {"epoch_steps": 20}, "annealing": {"epochs": 2}}
        module = METHODS["em_zpa"].module(objective=lambda link: sign * to_one_side(link), **keys)
        fitted(module)
        return SYSTEM.positions[module.selector()(H[0]), 0].mean()

    assert mean_x(1) > 0.15 and mean_x(-1) < -0.15


class Batches(Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_start(self, trainer, module, batch, *_):
        self.seen.append(batch)


@pytest.mark.parametrize("name", ["ia_zpa", "em_zpa", "a user's"])
@pytest.mark.parametrize("in_training", [None, True])
def test_training_as_deployed_sees_fresh_pilots_and_validation_follows(name, in_training):
    csi, batches = Csi(pilot_rounds=2, in_training=in_training), Batches()
    module = METHODS[name].module(csi=csi, csi_error_db=-5, optimizer={"batch_size": 24})
    logged = float(fitted(module, batches).callback_metrics["val/rate_em"])
    as_deployed = in_training or name == "a user's"
    first, second = (
        batch.channels[batch.indices.argsort()] for batch in batches.seen[:: len(batches.seen) - 1]
    )
    assert torch.equal(first, second) != as_deployed
    np.testing.assert_allclose(batches.seen[0].true_channels, TRAIN[batches.seen[0].indices], atol=1e-6)
    known = {"csi": csi, "csi_error_db": -5, "training": TRAIN} if as_deployed else {}
    found = compare({"it": module.selector()}, VALIDATION, SYSTEM, timing=False, **known)
    assert logged == pytest.approx(found["it"]["rate_em"].mean(), rel=1e-6)


def test_under_a_delay_a_method_sees_the_old_channel_and_is_judged_as_in_the_test():
    h, batches, csi = H.reshape(12, 4, 1, 4, -1), Batches(), Csi(delay_steps=2, precoder_delay_steps=1)
    module = METHODS["a user's"].module(csi=csi)
    fitted(module, batches, datamodule=ChannelDataModule(h, h[:2]), max_epochs=1)
    batch, mask = batches.seen[0], np.arange(48) % 4 == 0
    sequence, start = np.divmod(batch.indices, 2)
    np.testing.assert_allclose(batch.bands, h[sequence, start], atol=1e-6)
    np.testing.assert_allclose(batch.true_bands, h[sequence, start + 2], atol=1e-6)
    windows = h[sequence[:, None], start[:, None] + np.arange(3)]
    expected = compare({"it": mask}, windows, SYSTEM, csi=csi)["it"]["rate_em"]
    np.testing.assert_allclose(
        module.objective_values(batch, torch.tensor(mask).expand(4, -1)), expected, rtol=1e-5
    )
