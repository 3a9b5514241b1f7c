"""A user's network, loss terms, optimiser, scheduler, callbacks and loggers, through the train command."""

import csv
import json
import shutil

import numpy as np
import pytest
import torch
from training import own_parts

from faa_lightning import InputError, ModelMismatchWarning, Results, load_selector

PARTS = "training.own_parts"
NET = f"model._target_={PARTS}.Net"
EVERYTHING = (
    NET,
    f"+loss.terms.learned._target_={PARTS}.LearnedTerm",
    "optimizer._target_=torch.optim.SGD",
    "scheduler._target_=torch.optim.lr_scheduler.ReduceLROnPlateau",
    f"+callbacks.count._target_={PARTS}.CountsMasks",
    "+loggers.csv._target_=lightning.pytorch.loggers.CSVLogger",
)
# No epoch improves by the threshold, so the rate halves after each but the first.
FURTHER = (
    "+optimizer.momentum=0.5",
    "+scheduler.mode=max",
    "+scheduler.patience=0",
    "+scheduler.threshold=9",
    "+scheduler.factor=0.5",
    "model.width=5",
    "optimizer.restart_steps=null",
    "trainer.max_epochs=4",
)


@pytest.fixture(scope="module")
def run(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    tiny.train(folder, *EVERYTHING, *FURTHER)
    return folder


def test_every_part_takes_effect(tiny, run):
    content = tiny.checkpoint(run)
    (group,) = content["optimizer_states"][0]["param_groups"]
    assert (group["momentum"], group["lr"]) == (0.5, 0.02 / 8)
    assert content["state_dict"]["scorer.layers.0.weight"].shape == (5, 32)
    assert content["state_dict"]["terms.0.centre"] < 1
    assert content["callbacks"]["CountsMasks"] == {"masks": 4 * 5}
    (path,) = run.glob("lightning_logs/*/metrics.csv")
    logged = [
        float(row["val/rate_em"])
        for row in csv.DictReader(path.read_text().splitlines())
        if row["val/rate_em"]
    ]
    assert logged == pytest.approx(list(tiny.curve(run, "val/rate_em").values()))
    assert len(tiny.curve(run, "train/learned")) == 4
    assert f"{PARTS}.Net" in json.loads((run / "summary.json").read_text())["notes"][0]


def test_a_resumed_run_needs_each_class_again_and_then_ends_like_an_unbroken_one(tiny, run, tmp_path):
    tiny.train(tmp_path, *EVERYTHING, *FURTHER[:-1], "trainer.max_epochs=2")
    resume = f"resume={tmp_path}", "trainer.max_epochs=4"
    for left_out in EVERYTHING:
        with pytest.raises(InputError, match=f"never imported.*{left_out.lstrip('+')}$"):
            tiny.train(tmp_path, *resume, *(key for key in EVERYTHING if key != left_out), bare=True)
    tiny.train(tmp_path, *resume, *EVERYTHING, bare=True)
    assert torch.equal(tiny.weights(tmp_path), tiny.weights(run))
    assert tiny.checkpoint(tmp_path)["callbacks"] == tiny.checkpoint(run)["callbacks"]


@pytest.mark.parametrize(
    "planted",
    [
        "callbacks: [{_target_: os.mkdir, _args_: [PATH]}]",
        "scheduler: {_target_: os.mkdir, _args_: [PATH]}",
        "loggers: {a: {b: [{_target_: os.mkdir, _args_: [PATH]}]}}",
    ],
)
def test_resuming_calls_nothing_that_the_folder_names(tiny, finished, tmp_path, planted):
    folder = shutil.copytree(finished, tmp_path / "run")
    key, lines = planted.split(":")[0], (folder / "config.yaml").read_text()
    kept = (
        lines.replace("scheduler:\n  _target_: null\n", "")
        if key == "scheduler"
        else lines.replace(f"{key}: {{}}\n", "")
    )
    (folder / "config.yaml").write_text(kept + planted.replace("PATH", str(tmp_path / "ran")) + "\n")
    with pytest.raises(InputError, match="never imported"):
        tiny.train(folder, f"resume={folder}", bare=True)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "planted", ["[{path: a.ckpt, model: os.getcwd}]", "{path: a.ckpt, model: os.getcwd}"]
)
def test_resuming_imports_no_network_that_bare_text_names(tiny, finished, tmp_path, planted):
    config = shutil.copytree(finished, tmp_path / "run") / "config.yaml"
    config.write_text(config.read_text().replace("selectors: null", f"selectors: {planted}"))
    with pytest.raises(InputError, match="never imported"):
        tiny.train(config.parent, f"resume={config.parent}", bare=True)


def test_the_checkpoint_opens_only_with_the_class(tiny, run):
    path, (_, system, splits) = run / "checkpoints/best.ckpt", tiny.parts()
    with pytest.raises(InputError, match=rf"network {PARTS}\.Net.*model=Net"):
        load_selector(path)
    for model in (own_parts.Net, own_parts.Net(system, width=5), {"_target_": f"{PARTS}.Net"}):
        masks = load_selector(path, model=model)(splits.test)
        np.testing.assert_array_equal(masks, Results.load(run)["ia_zpa"]["mask"])
    with pytest.raises(InputError, match="do not fit"):
        load_selector(path, model=own_parts.Net(system))
    with pytest.warns(ModelMismatchWarning, match="opened with .*Other"):
        load_selector(path, model=own_parts.Other)


def test_an_awkward_network_is_logged_and_reopened_as_it_was_trained(tiny, tmp_path):
    keys = (f"model._target_={PARTS}.Awkward", "model.width=null", "optimizer.restart_steps=null", "seed=3")
    tiny.train(tmp_path, *keys)
    path, stored, (_, system, splits) = (
        tmp_path / "checkpoints/best.ckpt",
        Results.load(tmp_path)["ia_zpa"],
        tiny.parts(),
    )
    assert list(tiny.curve(tmp_path, "test/rate_em").values()) == pytest.approx([stored["rate_em"].mean()])
    np.testing.assert_array_equal(load_selector(path, model=own_parts.Awkward)(splits.test), stored["mask"])
    with pytest.raises(InputError, match="does not give the scores"):
        load_selector(path, system, model={"_target_": own_parts.Awkward, "power": 1})


def test_schedulers_nest_and_resume_exactly_in_double_precision(tiny, tmp_path):
    kind = "_target_:torch.optim.lr_scheduler"
    inner = f"[{{{kind}.ConstantLR,factor:0.1}},{{{kind}.ExponentialLR,gamma:0.5}}]"
    keys = ("scheduler._target_=torch.optim.lr_scheduler.SequentialLR", f"+scheduler.schedulers={inner}")
    others = ("+scheduler.milestones=[1]", "trainer.precision=64-true", "optimizer.restart_steps=null")
    tiny.train(tmp_path / "whole", *keys, *others)
    tiny.train(tmp_path / "parts", *keys, *others, "trainer.max_epochs=2")
    tiny.train(tmp_path / "parts", *keys, f"resume={tmp_path / 'parts'}", "trainer.max_epochs=3", bare=True)
    assert torch.equal(tiny.weights(tmp_path / "parts"), tiny.weights(tmp_path / "whole"))


def test_a_flat_key_cannot_hide_a_planted_target(tiny, run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    text = (folder / "config.yaml").read_text().replace(f"{PARTS}.Net", f"{PARTS}.Other")
    (folder / "config.yaml").write_text(f"{text}model._target_: {PARTS}.Net\n")
    with pytest.raises(InputError, match=r"never imported.*Other"):
        tiny.train(folder, f"resume={folder}", *EVERYTHING, bare=True)


def test_a_nested_target_in_a_checkpoint_is_not_called(tiny, tmp_path):
    inner = "+model.inner={_target_:torch.nn.Linear,in_features:32,out_features:32}"
    tiny.train(tmp_path, f"model._target_={PARTS}.Wrapper", "model.width=null", inner, "trainer.max_epochs=1")
    with pytest.raises(InputError, match=r"model\.inner, which is never imported"):
        load_selector(tmp_path / "checkpoints/best.ckpt", model=own_parts.Wrapper)


def test_a_term_teaches_in_proportion_to_its_weight(tiny, tmp_path):
    for weight in (-20, 20):
        term = f"+loss.terms.port={{_target_:{PARTS}.avoid_port,port:5,weight:{weight}}}"
        tiny.train(
            tmp_path / str(weight), term, "projection.checkerboard=false", "optimizer.restart_steps=null"
        )
        assert Results.load(tmp_path / str(weight))["ia_zpa"]["mask"][:, 5].mean() == (weight < 0)


def test_a_run_that_stopped_early_stays_stopped(tiny, tmp_path):
    stop = (
        "+callbacks.stop={_target_:lightning.pytorch.callbacks.EarlyStopping,monitor:val/channels,patience:1}"
    )
    tiny.train(tmp_path, stop, "trainer.max_epochs=9")
    tiny.train(tmp_path, f"resume={tmp_path}", stop, bare=True)
    assert tiny.checkpoint(tmp_path)["epoch"] == 1


def broken(fault):
    return f"model._target_={PARTS}.Broken model.width=null +model.fault={fault}"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (broken("shape"), r"Broken returned the shape \[3, 5\].*\[3, 32\]"),
        (broken("squeeze"), r"the shape \[32\]"),
        (broken("complex"), "complex64 values"),
        (broken("tuple"), "a tuple"),
        (broken("undefined"), "not finite"),
        (broken("detached"), "do not depend on its parameters"),
        ("model._target_=torch.nn.Identity", "no parameters"),
        ("model._target_=collections.Counter", "torch.nn.Module"),
        ("model._target_=nowhere.Net", "cannot be imported: there is no nowhere"),
        (f"model._target_={PARTS}.Missing", "has no Missing"),
        (f"{NET} +model.depth=2", "unexpected keyword argument 'depth'"),
        (f"{NET} model.groups=2", "unexpected keyword argument 'groups'"),
        ("+model.depth=2", "model.depth is not a setting"),
        ("+optimizer.momentum=0.9", "optimizer.momentum is not a setting"),
        ("optimizer._target_=torch.optim.SGD +optimizer.betas=1", "keys of optimizer do not suit"),
        ("+scheduler.gamma=0.5", "needs a scheduler"),
        ("scheduler._target_=torch.optim.lr_scheduler.ReduceLROnPlateau", "mode=max"),
        (f"+loss.terms.mine._target_={PARTS}.wrong_shape", r"mine returned torch.float32 \[8, 32\]"),
        (f"+loss.terms.mine._target_={PARTS}.no_gradient", "teach nothing"),
        (f"+loss.terms.loss_sl._target_={PARTS}.avoid_port", "Rename"),
        ("+loss.terms.mine.weight=2", "names no class"),
        (f"+callbacks.mine._target_={PARTS}.LearnedTerm", "Callback"),
        ("+callbacks.mine._target_=lightning.pytorch.callbacks.Timer", "whole epochs"),
    ],
)
def test_a_fault_is_named_before_the_first_checkpoint(tiny, tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        tiny.train(tmp_path, *keys.split())
    assert not (tmp_path / "checkpoints").exists()


@pytest.mark.parametrize(
    ("name", "words"), [("PicklesItself", "an object .*"), ("KeepsAnObject", "Fraction")]
)
def test_state_that_could_not_be_loaded_stops_the_run_after_one_epoch(tiny, tmp_path, name, words):
    with pytest.raises(InputError, match=f"{words} into the checkpoint"):
        tiny.train(tmp_path, f"+callbacks.mine._target_={PARTS}.{name}")


def test_an_error_in_the_users_code_is_their_own(tiny, tmp_path, monkeypatch):
    with pytest.raises(KeyError, match="my own bug") as caught:
        tiny.train(tmp_path, *broken("raises").split())
    assert caught.traceback[-1].path.name == "own_parts.py"
    (tmp_path / "needs_more.py").write_text("import a_package_that_is_missing\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ModuleNotFoundError, match="a_package_that_is_missing"):
        tiny.train(tmp_path, "model._target_=needs_more.Net")


def test_two_processes_in_a_joblib_sweep_train_every_part_as_one_does(tiny, tmp_path):
    keys = (*EVERYTHING, *FURTHER, "+model.dropout=0", "trainer.precision=64-true")
    tiny.train(tmp_path / "one", *keys)
    launcher = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=sweep")
    done = tiny.run(tmp_path, *keys, "trainer.devices=2", *launcher, flags=["-m"])
    assert done.returncode == 0, done.stderr
    torch.testing.assert_close(
        tiny.weights(tmp_path / "sweep/0"), tiny.weights(tmp_path / "one"), rtol=0, atol=1e-7
    )
