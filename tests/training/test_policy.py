"""`policy` learns, carries over, and trains a precoder. Its parts are tested in `tests/selectors`."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from training.methods import fitted

from examples.learned_precoder import Tunable
from examples.own_policy import ChannelNet, StepNet
from faa_lightning import Array, Backend, InputError, ModelMismatchWarning, System, compare, load_selector
from faa_lightning._commands.app import run_command
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.train import train
from faa_lightning.channels import rayleigh_channels
from faa_lightning.evaluation import Csi
from faa_lightning.training import ChannelDataModule, PolicyModule

pytestmark = pytest.mark.filterwarnings("ignore:.*LeafSpec", "ignore:GPU available")
ARRAY = Array(shape=(10, 1), aperture=(4.0, 0.0), active=2, zones=(1, 1), coupling=False)
SYSTEM = System(ARRAY, Backend(precoder="mmse"))
TRAIN, VALIDATION, TEST = np.split(rayleigh_channels(408, ARRAY, users=2), [300, 308])


def trained(steps, system=SYSTEM, network=None, path=None, **keys):
    keys = {"psll_target_db": None, "optimizer": {"epoch_steps": steps}, "policy": {"epochs": 1}, **keys}
    module = PolicyModule(system, network, **keys)
    trainer = fitted(module, datamodule=ChannelDataModule(TRAIN, VALIDATION), max_epochs=1)
    if path:
        trainer.save_checkpoint(path)
    return module


def share_of_the_gain(selector, system=SYSTEM, h=TEST, **keys):
    """0 for masks that ignore the channel, and 1 for the optimum."""
    selectors = {"it": selector, "exhaustive": "exhaustive"}
    rows = compare(selectors, h, system, psll_target_db=None, timing=False, **keys).summary["selectors"]
    return 1 - rows["it"]["optimum_gap"] / rows["exhaustive"]["csi_gain"]


@pytest.mark.parametrize(
    ("network", "steps", "share"), [(None, 30, 0.9), (StepNet, 30, 0.85), (ChannelNet, 100, 0.3)]
)
def test_any_network_learns_to_use_the_channel(network, steps, share):
    assert share_of_the_gain(trained(steps, network=network).selector()) > share


def test_it_follows_an_objective_that_has_no_gradient_and_wants_the_opposite():
    def weakest(link):
        return torch.from_numpy(-link.rates.numpy().sum(axis=1))

    assert share_of_the_gain(trained(40, objective=weakest).selector(), objective=weakest) > 0.8


def test_a_checkpoint_carries_over_unless_it_is_tied_to_its_ports(tmp_path):
    trained(30, path=tmp_path / "free.ckpt")
    array = Array(shape=(6, 2), aperture=(3.0, 0.5), active=4, zones=(2, 1), coupling=False)
    other, h = System(array, SYSTEM.backend), rayleigh_channels(40, array, users=3)
    with pytest.warns(ModelMismatchWarning, match=r"array.shape=\[10,1\].*array.active=2"):
        select = load_selector(tmp_path / "free.ckpt", other)
    assert share_of_the_gain(select, other, h) > 0.75
    notes = " ".join(compare({"it": select}, h, other, timing=False).summary["notes"])
    assert "trained for 2 users, and serves 3" in notes and "another array model" in notes

    trained(1, path=tmp_path / "tied.ckpt", policy={"port_weights": True})
    with pytest.raises(InputError, match="made for another array"):
        load_selector(tmp_path / "tied.ckpt", other)
    with pytest.raises(InputError, match=r"policy\.port_weights is not a setting"):
        load_selector(tmp_path / "tied.ckpt", port_weights=False)


def test_a_precoder_is_trained_stored_and_reopened(tmp_path):
    def system():
        return System(ARRAY, Backend(precoder=Tunable(), snr_db=0))

    def value(selector, system):
        found = compare(
            {"it": selector}, TEST, system, objective="min_rate", psll_target_db=None, timing=False
        )
        return found["it"]["objective_value"].mean()

    module = trained(40, system(), objective="min_rate", path=tmp_path / "it.ckpt")
    select, reopened = module.selector(), system()
    assert value(select, select.system) > value(lambda h: select(h), system()) + 0.003
    assert value(load_selector(tmp_path / "it.ckpt", reopened), reopened) == value(select, select.system)
    trained(2, system(), objective="min_rate", path=tmp_path / "other.ckpt")
    load_selector(tmp_path / "other.ckpt", reopened)
    for other in (reopened, system()):  # whose weights are not those that it was trained with
        with pytest.raises(InputError, match="other weights of the precoder"):
            value(select, other)


def test_training_as_deployed_learns_that_an_estimator_lies():
    def strong_as_weak(pilots, counts, noise):
        return pilots / (0.1 + abs(pilots) ** 2)

    csi, keys = Csi(pilot_rounds=6, estimator=strong_as_weak), {"objective": "capacity", "csi_error_db": -20}
    selectors = {
        name: trained(20, csi=csi.replace(in_training=flag), policy={"samples": 4}, **keys).selector()
        for name, flag in {"as deployed": None, "perfect": False}.items()
    } | {"exhaustive": "exhaustive"}
    results = compare(
        selectors, TEST, SYSTEM, psll_target_db=None, csi=csi, training=TRAIN, timing=False, **keys
    )
    deployed, *others = (results[name]["objective_value"].mean() for name in selectors)
    assert deployed > max(others) + 1


@pytest.mark.parametrize(
    ("array", "backend", "keys", "precision"),
    [
        ({"coupling": True, "idle_load": 50}, {"precoder": "wmmse"}, {"min_spacing": 0.5}, "32-true"),
        ({}, {"precoder": "zf"}, {"csi": {"delay_steps": 1, "hold_steps": 2}}, "64-true"),
        ({"active": 4, "zones": (2, 1), "coupling": True}, {}, {"psll_target_db": -2}, "bf16-mixed"),
    ],
)
def test_it_trains_on_sequences_of_bands(array, backend, keys, precision):
    system, h = System(ARRAY.replace(**array), Backend(**backend)), TRAIN[:48].reshape(8, 3, 2, 2, 10)
    module = PolicyModule(
        system, optimizer={"epoch_steps": 2, "batch_size": 2}, **{"psll_target_db": None, **keys}
    )
    before = module.scorer.direct.weight.detach().clone()
    fitted(module, datamodule=ChannelDataModule(h[:6], h[6:]), max_epochs=1, precision=precision)
    assert module.scorer.direct.weight.isfinite().all() and (module.scorer.direct.weight != before).any()
    assert module.goal.feasible(system, module.selector()(h[:, 0])).all()


@pytest.mark.parametrize("task", ["small", "large", "coupled"])
def test_a_benchmark_task_trains_and_takes_a_beam(task, for_commands, no_reports, monkeypatch):
    def run(command, folder, *keys):
        shared = "data.split=[4,2,6]", "threads=1", f"hydra.run.dir={folder}"
        monkeypatch.setattr(sys, "argv", [command.__name__, *keys, *shared])
        run_command(command.__name__, command)
        return json.loads(Path(folder, "summary.json").read_text())["selectors"]["policy"]["rate_em"]

    monkeypatch.setattr("faa_lightning.evaluation._protocol.decision_times", lambda *_: {})
    beam = run(
        train,
        "a",
        f"+experiment=[{task},policy]",
        "policy.epochs=1",
        "optimizer.epoch_steps=1",
        "policy.beam=4",
    )
    keys = f"+experiment={task}", "ckpt=a/checkpoints/best.ckpt", "selectors=[policy]", "seed=1"
    assert run(evaluate, "b", *keys) == beam != run(evaluate, "c", *keys, "policy.beam=1")


def test_a_resumed_run_and_two_processes_end_like_one_unbroken_process(tiny, tmp_path):
    keys = (
        *("+experiment=[small,policy]", "data.split=[12,4,4]", "policy.epochs=2", "optimizer.epoch_steps=3"),
        *("optimizer.batch_size=3", "trainer.precision=64-true", "trainer.enable_progress_bar=false"),
    )
    tiny.train(tmp_path / "whole", *keys, bare=True)
    tiny.train(tmp_path / "parts", *keys, "trainer.max_epochs=1", bare=True)
    tiny.train(tmp_path / "parts", f"resume={tmp_path / 'parts'}", "trainer.max_epochs=2", bare=True)
    assert torch.equal(tiny.weights(tmp_path / "parts"), tiny.weights(tmp_path / "whole"))
    done = tiny.run(tmp_path, *keys, "trainer.devices=2", "hydra.run.dir=two", bare=True)
    assert done.returncode == 0, done.stderr
    torch.testing.assert_close(
        tiny.weights(tmp_path / "two"), tiny.weights(tmp_path / "whole"), rtol=1e-6, atol=1e-6
    )
