import json
import subprocess
import sys

import numpy as np
import pytest
import warm
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from physics.references import SMALL, rayleigh

from faa_lightning import Backend, InputError, Results, System, compare, make_selector, synthetic_channels
from faa_lightning._commands.app import config_folder
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.job import Job
from faa_lightning._commands.targets import instantiate_selector
from faa_lightning.channels import custom_channels

SMALL_RUN = [
    "array.shape=[6,4]",
    "array.aperture=[2.0,1.2]",
    "array.active=8",
    "array.zones=[2,2]",
    "data.users=3",
    "data.split=[2,1,4]",
    "threads=1",
]
USERS_MODULE = """
import numpy as np

def block(h, start=0, count=8):
    return np.isin(np.arange(h.shape[1]), range(start, start + count))

def last(h, system, skip):
    return block(h, system.array.ports - system.array.active - skip)

def matched(h, noise, budgets, sign=1):
    return sign * h.mH

class Strongest:
    def __init__(self, system, user):
        self.active, self.user = system.array.active, user

    def __call__(self, h):
        return np.argsort(np.argsort(-abs(h[self.user]))) < self.active
"""
GENERATOR = """
import numpy as np

def waves(rng, count, users, positions, spread):
    return np.exp(2j * np.pi * rng.uniform(-spread, spread, (count, users, 4, 2)) @ positions.T).sum(axis=2)
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my_selectors.py").write_text(USERS_MODULE)
    return tmp_path


def command(folder, *overrides, flags=()):
    python = sys.executable if "importtime" in flags else warm.python()
    arguments = [python, *flags, "-m", "faa_lightning.evaluate", "hydra.run.dir=run", *overrides]
    return subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)


@pytest.fixture
def run(folder, monkeypatch):
    """The command's work in this process, without the report."""
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(Results, "write_report", lambda *_: None)

    def in_process(*overrides):
        with initialize_config_dir(str(config_folder()), version_base="1.3"):
            config = OmegaConf.to_container(compose("evaluate", [*SMALL_RUN, "timing=false", *overrides]))
        evaluate(Job(config, folder / "run", default_cache=folder / "cache"))
        return Results.load(folder / "run")

    yield in_process
    sys.modules.pop("my_selectors", None)


def test_a_users_function_and_class_run_from_the_current_folder(folder):
    selectors = (
        "[uniform,{_target_:my_selectors.block,start:2},{name:mine,_target_:my_selectors.Strongest,user:1}]"
    )
    done = command(folder, *SMALL_RUN, f"selectors={selectors}", "seed=5", flags=["-B"])
    assert done.returncode == 0 and all("main lobe" in line for line in done.stderr.splitlines())
    assert "mine" in done.stdout
    assert str(folder / "run") in done.stdout
    assert {path.name for path in folder.iterdir()} == {"my_selectors.py", "run"}
    assert (folder / "run" / "report.html").is_file()

    summary = json.loads((folder / "run" / "summary.json").read_bytes())
    assert list(summary["selectors"]) == ["uniform", "block", "mine"]
    assert (summary["seed"], summary["config"]["array"]["active"]) == (5, 8)
    results = Results.load(folder / "run")
    assert np.flatnonzero(results["block"]["mask"][0]).tolist() == list(range(2, 10))
    strongest = make_selector("gain", System(SMALL))(synthetic_channels(4, SMALL, users=3)[:, 1:2])
    assert np.array_equal(results["mine"]["mask"], strongest)


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("array.active=300", "array.active=300"),
        ("aray.active=3", "aray.active"),
        ("selectors=[gredy]", "gredy"),
    ],
)
def test_a_bad_key_gives_one_message_before_torch_is_imported(folder, override, named):
    done = command(folder, override, flags=["-X", "importtime"])
    lines = done.stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines if line.startswith("import time:")}
    (message,) = (line for line in lines if line.startswith("Error: "))
    assert done.returncode == 1
    assert named in message
    assert "Traceback" not in done.stderr
    assert "hydra" in imported
    assert not imported & {"torch", "numba"}


def test_the_default_is_every_baseline_with_the_results_of_python(run, folder):
    found = run("psll_cga.generations=4", "psll_iga.generations=3", "seed=2", "csi_error_db=-9")
    assert set(found.names) == {
        "greedy",
        "random",
        "gain",
        "uniform",
        "psll_cga",
        "psll_iga",
        "full",
        "triangular",
        "conventional",
    }
    system = System(SMALL)
    selectors = {name: name for name in found.names} | {
        name: make_selector(name, system, seed=2, generations=count)
        for name, count in (("psll_cga", 4), ("psll_iga", 3))
    }
    channels = synthetic_channels(4, SMALL, users=3)
    expected = compare(selectors, channels, system, seed=2, csi_error_db=-9, timing=False)
    assert found.summary["selectors"] == expected.summary["selectors"]
    assert len(list((folder / "cache").iterdir())) == 2


def test_a_files_test_split_is_the_end_of_all_its_channels(run, folder):
    np.save(folder / "channels.npy", rayleigh(7, 3, SMALL.ports))
    keys = ["data=file", f"data.path='{folder / 'channels.npy'}'", "selectors=gain"]
    test, everything = (run(*keys, f"split={split}")["gain"]["rate_em"] for split in ("test", "all"))
    assert len(everything) == 7
    np.testing.assert_allclose(test, everything[3:])


def test_a_file_has_no_conventional_array_and_says_so(run, folder, caplog):
    np.save(folder / "channels.npy", rayleigh(7, 3, SMALL.ports))
    keys = ["data=file", f"data.path='{folder / 'channels.npy'}'"]
    with pytest.raises(InputError, match="conventional needs the propagation paths"):
        run(*keys, "selectors=[conventional]")
    with caplog.at_level("INFO"):
        found = run(*keys, "psll_cga.generations=1", "psll_iga.generations=1")
    assert "triangular" in found.names and "conventional" not in found.names
    assert "left out: conventional needs the propagation paths" in caplog.text


def test_conventional_follows_the_split_and_the_data_keys(run):
    keys = ["selectors=[conventional]", "data.seed=4", "data.clusters=2"]
    test, everything = (run(*keys, f"split={split}")["conventional"]["rate_em"] for split in ("test", "all"))
    np.testing.assert_allclose(test, everything[3:])


@pytest.mark.parametrize("key", ["backend.precoder={_target_:%s,sign:-1}", "+backend.precoder._target_=%s"])
def test_a_users_precoder_runs_from_its_target(run, key):
    found = run("selectors=[uniform]", key % "my_selectors.matched")
    system = System(SMALL, Backend(precoder=lambda h, noise, budgets: h.mH))
    expected = compare(["uniform"], synthetic_channels(4, SMALL, users=3), system)
    np.testing.assert_allclose(found["uniform"]["rate_em"], expected["uniform"]["rate_em"])
    assert found.summary["system"]["backend"]["precoder"]["name"] == "my_selectors.matched"


def test_zero_forcing_refuses_too_many_users_before_any_search(run, folder):
    with pytest.raises(InputError, match="9 users and 8 active ports"):
        run("backend.precoder=zf", "data.users=9")
    assert not (folder / "cache").exists()


def test_a_function_gets_the_system_beside_its_own_keys(run):
    found = run("selectors=[{name:mine,_target_:my_selectors.last,skip:1}]")
    assert np.flatnonzero(found["mine"]["mask"][0]).tolist() == list(range(15, 23))


def test_a_compiled_function_needs_no_signature():
    assert instantiate_selector("mine", {"_target_": "builtins.max"}, System())([1, 3]) == 3


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("selectors=[{name:mine,_target_:my_selectors.block,count:7}]", "'mine' switched on 7 ports"),
        ("selectors=[{name:mine,_target_:my_selectors.block,stat:7}]", "selectors.mine do not suit.*stat"),
        ("selectors=[{name:mine,_target_:my_selectors.Strongest}]", "selectors.mine do not suit.*user"),
        ("selectors=[{name:mine,_target_:my_selectors.blok}]", "mine.*cannot be imported.*blok"),
        ("selectors=[{name:mine,_target_:absent.block}]", "mine.*cannot be imported.*absent"),
        ("selectors=[{name:mine}]", "Give it a _target_"),
        ("selectors=[gain,{name:gain,_target_:my_selectors.block}]", "'gain' twice"),
        ("backend.precoder=dpc", r"^backend\.precoder=.*choose from rzf"),
        ("backend.precoder={_target_:absent.block}", r"^backend\.precoder\._target_=absent"),
        ("backend.precoder={_target_:my_selectors.matched,tilt:1}", r"backend\.precoder do not suit.*tilt"),
        ("psll_target_kind=real", "^psll_target_kind="),
        ("selectors=[]", "selectors is empty"),
        ("selectors=[ia_zpa]", "Set ckpt="),
        ("selectors=[adaptive]", "Set design="),
        ("ckpt=absent.ckpt", r"absent\.ckpt does not exist"),
        ("split=train", "^split="),
        ("data.split=[2,1,0]", r"^data\.split=.*no test channels"),
        ("psll_iga.elite=500", r"^psll_iga\.elite="),
        ("+backend.snr=3", r"^backend\.snr is not a setting"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_results(run, folder, override, message):
    with pytest.raises(InputError, match=message):
        run(override)
    assert not (folder / "run").exists()


def test_too_many_masks_are_refused_before_any_channel_is_drawn(run, monkeypatch):
    monkeypatch.setattr(Job, "open", lambda *_: pytest.fail("The channels were opened."))
    with pytest.raises(InputError, match="exhaustive would try 10,518,300 masks"):
        run("selectors=[uniform,exhaustive]", "array.shape=[8,4]", "array.zones=[1,1]")


def test_exhaustive_gets_the_runs_goal(run):
    goal = {"objective": "min_rate", "min_spacing": 0.5, "psll_target_db": -2.0}
    found = run(
        "selectors=[exhaustive]",
        "array.active=4",
        *(f"{k}={v}" for k, v in goal.items()),
    )
    assert goal.items() <= found.summary["optimum"].items()
    assert found["exhaustive"]["min_spacing"].min() >= 0.5 and found["exhaustive"]["psll_db"].max() <= -2


def test_magnitudes_leave_full_out_and_give_the_best_ports_rate(run, folder):
    magnitudes = abs(rayleigh(7, 1, SMALL.ports))
    np.save(folder / "magnitudes.npy", magnitudes)
    keys = ["+experiment=textbook", "data=file", f"data.path='{folder / 'magnitudes.npy'}'", "data.users=1"]
    keys += ["array.active=1", "array.zones=[1,1]", "psll_cga.generations=1", "psll_iga.generations=1"]
    with pytest.raises(InputError, match="full uses all ports"):
        run(*keys, "selectors=[gain,full]")
    found = run(*keys)
    assert "full" not in found.names
    np.testing.assert_allclose(
        found["gain"]["rate_em"], np.log2(1 + 10 * magnitudes[3:, 0].max(1) ** 2), 1e-6
    )


def test_a_users_generator_draws_the_channels(run, folder):
    (folder / "my_channels.py").write_text(GENERATOR)
    found = run("data=custom", "data._target_=my_channels.waves", "+data.spread=0.3", "selectors=[gain]")
    channels = custom_channels(sys.modules.pop("my_channels").waves, 4, SMALL, users=3, spread=0.3)
    np.testing.assert_allclose(
        found["gain"]["rate_em"], compare(["gain"], channels, System(SMALL))["gain"]["rate_em"]
    )
    assert "4 channels from my_channels.waves" in str(found)


def test_search_gets_the_same_goal_and_cannot_beat_exhaustive(run):
    keys = "objective=min_rate", "psll_target_db=null", "array.active=4", "search.moves=2048"
    rows = run("selectors=[exhaustive,search,uniform]", *keys).summary["selectors"]
    assert rows["search"]["keeps_rules_fraction"] == 1 and rows["search"]["above_optimum_fraction"] == 0
    assert rows["search"]["optimum_gap"] < 0.1 * rows["uniform"]["optimum_gap"]
