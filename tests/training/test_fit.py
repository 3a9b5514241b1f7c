"""Whole runs in this process: what is logged, what is kept, and what stops a run."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from tensorboard.plugins.hparams import api_pb2, metadata, plugin_data_pb2

from faa_lightning import InputError, compare, load_selector, synthetic_channels
from faa_lightning.training import IaZpaModule, binary_loss, selection_rate, sidelobe_loss
from faa_lightning.training._data import ChannelDataModule
from faa_lightning.training._evaluation import CurrentDomainEvaluation
from faa_lightning.training._pictures import picture

measured = CurrentDomainEvaluation._figures


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_same_seed_gives_the_same_run_and_another_does_not(tiny, finished, tmp_path):
    state = torch.get_rng_state()
    rate = tiny.train(tmp_path / "same")
    assert rate == tiny.checkpoint(finished)["faa_lightning"]["best"]["rate_em"]  # validation, for sweepers
    ours, theirs = (summary(run)["selectors"]["ia_zpa"]["rate_em"] for run in (tmp_path / "same", finished))
    assert ours == theirs
    assert torch.equal(tiny.weights(tmp_path / "same"), tiny.weights(finished))
    assert torch.equal(state, torch.get_rng_state())
    tiny.fit(tmp_path / "other", "seed=1")
    assert not torch.equal(tiny.weights(tmp_path / "other"), tiny.weights(finished))


def test_a_restart_forgets_the_weights_and_the_moments_before_it(tiny, finished, tmp_path):
    class Spoil(Callback):
        def on_validation_end(self, trainer, module):
            if trainer.current_epoch == 1:
                module.scorer.head.weight.data += 1
                trainer.optimizers[0].state[module.scorer.head.weight]["exp_avg"] += 1

    tiny.fit(tmp_path / "spoilt", callbacks=[Spoil()])
    assert torch.equal(tiny.weights(tmp_path / "spoilt"), tiny.weights(finished))
    tiny.fit(tmp_path / "single", "optimizer.restart_steps=null")
    single, restarted = (tiny.curve(run, "train/loss") for run in (tmp_path / "single", finished))
    assert single[2] == restarted[2] and single[3] != restarted[3]


def test_training_lowers_the_loss_and_the_sidelobes(tiny, tmp_path):
    array = ("array.shape=[16,16]", "array.aperture=[5,2.5]", "array.active=64", "array.zones=[8,8]")
    run = ("data.split=[256,4,0]", "trainer.max_epochs=6", "optimizer.restart_steps=null")
    tiny.fit(tmp_path, *array, *run, "model.width=32")
    loss, sidelobes = (tiny.curve(tmp_path, tag) for tag in ("train/loss", "train/loss_sl"))
    assert loss[6] < loss[1] - 1 and sidelobes[6] < sidelobes[1] - 1


@pytest.mark.parametrize(
    "overrides",
    [
        ("array.idle_load=50", "csi_error_db=-10"),
        ("projection.checkerboard=false", "projection.impedance=false", "trainer.precision=bf16-mixed"),
        ("trainer.precision=64-true", "array.active=11", "array.zones=[2,2]", "data.users=1"),
    ],
)
def test_logged_figures_are_those_of_the_stored_selector(tiny, tmp_path, overrides):
    tiny.train(tmp_path, *overrides)
    _, system, splits = tiny.parts(*overrides)
    epoch = tiny.curve(tmp_path, "best/epoch")[3]
    selector = load_selector(tmp_path / "checkpoints" / "best.ckpt")
    validation = compare({"ia_zpa": selector}, splits.validation, system, timing=False).summary
    levels = system.psll_db(selector(splits.validation))
    upper = levels.mean() + 2.776 * levels.std(ddof=1) / 5**0.5  # Student's t for five channels
    assert tiny.curve(tmp_path, "val/psll_upper_db")[epoch] == pytest.approx(upper, abs=1e-3)
    for group, expected in (("val", validation), ("test", summary(tmp_path))):
        for key in ("rate_em", "gamma", "psll_db", "mean_coupling"):
            logged = tiny.curve(tmp_path, f"{group}/{key}")[epoch]
            assert logged == pytest.approx(expected["selectors"]["ia_zpa"][key], rel=1e-6)


def test_identical_users_give_finite_results(tiny, tmp_path):
    h = synthetic_channels(29, tiny.parts()[1].array, users=1)
    np.save(tmp_path / "same.npy", h.repeat(3, axis=1))
    assert np.isfinite(tiny.train(tmp_path / "run", "data=file", f"data.path={tmp_path / 'same.npy'}"))


@pytest.mark.parametrize(
    ("figures", "kept", "warned"),
    [
        ([(90, -13.4, -13.4), (70, -13.5, -13.5), (60, -20, -20)], 2, False),
        ([(70, -14, -14), (70, -15, -15), (99, -9, -9)], 1, False),
        ([(90, -13.6, -13), (70, -14, -13.6), (80, -14, -13.4)], 2, False),
        ([(99, -13, -13), (70, -14, -13.4), (80, -13.6, -13)], 3, False),
        ([(90, -11, -11), (50, -13, -10), (99, -12, -12)], 2, True),
    ],
)
def test_best_is_the_highest_rate_on_target_or_else_the_nearest(
    tiny, tmp_path, monkeypatch, caplog, figures, kept, warned
):
    def scripted(self, *_, is_test):
        if is_test:
            return measured(self, *_, is_test=True)
        return dict(zip(("rate_em", "psll_db", "psll_upper_db"), figures[self.epoch - 1], strict=True))

    monkeypatch.setattr(CurrentDomainEvaluation, "_figures", scripted)
    tiny.train(tmp_path, "psll_target_db=-13.5", "optimizer.keep_epoch=rate_em")
    assert [tiny.checkpoint(tmp_path, name)["epoch"] + 1 for name in ("best", "last")] == [kept, 3]
    assert list(tiny.curve(tmp_path, "test/rate_em")) == [kept]
    assert ("No epoch met psll_target_db=-13.5" in caplog.text) == warned
    assert any("No epoch met" in note for note in summary(tmp_path)["notes"]) == warned


@pytest.mark.parametrize(("rule", "kept"), [("null", 2), ("loss", 2), ("last", 3)])
def test_by_default_the_papers_validation_objective_keeps_the_epoch(tiny, tmp_path, monkeypatch, rule, kept):
    def scripted(self, *_, is_test):
        if is_test:
            return measured(self, *_, is_test=True)
        loss, rate, psll = [(-1, 99, -14), (-3, 50, -13), (-2, 70, -14)][self.epoch - 1]
        return {"loss": loss, "rate_em": rate, "psll_db": psll, "psll_upper_db": psll}

    monkeypatch.setattr(CurrentDomainEvaluation, "_figures", scripted)
    tiny.train(tmp_path, "psll_target_db=-13.5", f"optimizer.keep_epoch={rule}")
    assert tiny.checkpoint(tmp_path, "best")["epoch"] + 1 == kept
    assert any("misses psll_target_db" in note for note in summary(tmp_path)["notes"]) == (kept == 2)


def test_the_validation_loss_is_the_objective_without_noise_at_10_db(tiny, finished):
    module = IaZpaModule.load_from_checkpoint(finished / "checkpoints/last.ckpt")
    h, system = torch.from_numpy(tiny.parts()[2].validation), module.system
    mask, soft = module.relaxation(module(h))
    loss = (
        -0.14 * selection_rate(system, h, mask, 10.0)
        + 1.2 * sidelobe_loss(system, mask)
        + 1e-3 * binary_loss(soft)
    )
    assert tiny.curve(finished, "val/loss")[3] == pytest.approx(loss.mean().item(), rel=1e-5)


class Poison(Callback):
    """Spoils a gradient of the second epoch."""

    def __init__(self, step):
        self.step = step

    def on_before_optimizer_step(self, trainer, module, optimizer):
        if trainer.global_step == 3 + self.step:
            module.scorer.head.weight.grad.fill_(torch.nan)


@pytest.mark.parametrize(("step", "subject"), [(0, "loss.* is"), (2, "weights are")])
def test_divergence_stops_the_run_and_keeps_the_last_good_checkpoint(tiny, tmp_path, step, subject):
    with pytest.raises(InputError, match=rf"{subject} not finite at step \d of epoch 2.*optimizer\.lr"):
        tiny.fit(tmp_path, callbacks=[Poison(step)])
    assert tiny.checkpoint(tmp_path)["epoch"] == 0
    assert tiny.weights(tmp_path).isfinite().all()


def test_tensorboard_has_curves_pictures_and_hparams(tiny, finished):
    events = tiny.events(finished)
    for tag in ("loss", "rate_proxy", "loss_sl", "loss_card", "loss_bin"):
        assert [step for step, _ in events[f"train/{tag}"]] == [1, 2, 3]
    for tag in (f"{group}/{name}" for group in ("val", "best") for name in ("scores", "mask", "pattern")):
        assert events[tag][0][1].image.encoded_image_string.startswith(b"\x89PNG")

    def content(tag):
        ((_, value),) = events[tag]
        return plugin_data_pb2.HParamsPluginData.FromString(value.metadata.plugin_data.content)

    keys = content(metadata.SESSION_START_INFO_TAG).session_start_info.hparams
    assert (keys["loss.lambda_sl"].number_value, keys["data.users"].number_value) == (1.2, 3)
    experiment: api_pb2.Experiment = content(metadata.EXPERIMENT_TAG).experiment
    columns = {info.name.tag for info in experiment.metric_infos}
    assert "seed" in {info.name for info in experiment.hparam_infos if info.differs}
    assert "test/rate_em" in columns and columns <= events.keys()


def test_pictures_have_x_to_the_right_and_y_up():
    levels = np.zeros((3, 2))
    levels[2, 1] = 1
    image = picture(levels, "gray")
    assert image.shape == (200, 300, 3)
    assert image[:100, 200:].min() == 255 and image.mean() == 255 / 6


def test_further_trainer_keys_and_limits_are_honoured(tiny, tmp_path, capsys):
    tiny.train(
        tmp_path,
        "optimizer.batch_size=2",
        "trainer.limit_train_batches=4",
        "trainer.limit_val_batches=0.7",
        "trainer.limit_test_batches=3",
        "trainer.enable_progress_bar=true",
        "trainer.gradient_clip_val=1",
        "+trainer.accumulate_grad_batches=2",
        "+trainer.check_val_every_n_epoch=2",
        "+trainer.num_sanity_val_steps=1",
    )
    assert tiny.checkpoint(tmp_path)["global_step"] == 3 * 4 / 2
    assert tiny.curve(tmp_path, "val/channels") == {2: 4, 3: 4}  # the last epoch is always validated
    assert [*tiny.curve(tmp_path, "test/channels").values()] == [6] and summary(tmp_path)["channels"] == 6
    weights = {"loss": -1, "rate_proxy": -0.14, "loss_sl": 1.2, "loss_card": 1e-2, "loss_bin": 1e-3}
    assert abs(sum(w * tiny.curve(tmp_path, f"train/{tag}")[1] for tag, w in weights.items())) < 1e-4
    assert "Epoch 3/3 100%" in capsys.readouterr().err


@pytest.mark.parametrize("processes", [1, 2, 3])
def test_an_epoch_serves_each_training_channel_once(tiny, processes):
    settings, system, splits = tiny.parts()
    data = ChannelDataModule(splits.train, splits.validation)
    data.serve(system, settings, False)

    def served(epoch):
        batches = []
        for rank in range(processes):
            data.trainer = SimpleNamespace(global_rank=rank, world_size=processes, current_epoch=epoch)
            batches += data.train_dataloader()
        assert sum(batch.weight * len(batch.indices) for batch in batches) == pytest.approx(3 * processes)
        for batch in batches:
            np.testing.assert_array_equal(batch.channels, splits.train[batch.indices])
        return [index for batch in batches if batch.weight for index in batch.indices.tolist()]

    assert sorted(served(0)) == list(range(17))
    assert served(0) != served(1)
