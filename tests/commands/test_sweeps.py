"""Sweeps whose inputs change, that fail in an old folder, or that are given again."""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from reporting.made_up import metrics, results

from faa_lightning import InputError, Results
from faa_lightning._commands.job import Job
from faa_lightning._commands.summarize import summarize
from faa_lightning._io.inputs import file_digests
from faa_lightning._reporting.run_inputs import by_content
from faa_lightning._reporting.runs import find_runs

ARRAY = ["array.shape=[4,2]", "array.aperture=[2,1]", "array.active=2", "array.zones=[1,1]", "threads=1"]
FILE = [*ARRAY, "psll_target_db=null", "data=file", "data.path=h.npy", "data.split=[4,2,3]"]
UNIFORM = ["selectors=[uniform]", "timing=false"]
DESIGN = [*FILE, "designed.population=2", "designed.generations=0", "designed.moves=4"]
SWEEP = ["-m", "hydra.sweep.dir=sweep"]


def save_channels(seed):
    np.save("h.npy", np.random.default_rng(seed).normal(size=(9, 2, 8, 2)) @ [1, 1j])


@pytest.fixture(autouse=True)
def channels(for_commands):
    save_channels(0)


@pytest.fixture
def summarized(command, capsys):
    """The rows of the sweep's summary, and what the command printed."""

    def run():
        capsys.readouterr()
        summarize(Job({"runs": "sweep"}, Path("summary")))
        with Path("summary/tables/summary.csv").open(encoding="utf-8") as stream:
            return list(csv.DictReader(stream)), " ".join(capsys.readouterr().out.split())

    return run


def test_seeds_are_pooled_by_the_content_of_their_channels(command, summarized):
    command("evaluate", *FILE, *UNIFORM, "seed=0", "hydra.run.dir=sweep/0")
    shutil.copy("h.npy", "copy of h.npy")
    command("evaluate", *FILE, *UNIFORM, "seed=1", "data.path='copy of h.npy'", "hydra.run.dir=sweep/1")
    save_channels(1)
    command("evaluate", *FILE, *UNIFORM, "seed=2", "hydra.run.dir=sweep/2")
    rows, printed = summarized()
    assert [(row["setting"], row["seeds"]) for row in rows] == [
        ("data.path=h.npy (content 1)", "2"),
        ("data.path=h.npy (content 2)", "1"),
    ]
    assert "content 1 in run 0, 1; content 2 in run 2" in printed


def test_a_generator_is_known_by_what_it_draws(command, summarized, monkeypatch):
    monkeypatch.syspath_prepend(".")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    keys = [*ARRAY, *UNIFORM, "data=custom", "data._target_=drawn.draw", "data.split=[0,0,2]"]
    for job, (users, offset) in enumerate([(1, 1), (2, 1), (2, 20)]):
        source = f"def draw(rng, count, users, at): return {offset}j + rng.normal(size=(count, users, 8))"
        Path("drawn.py").write_text(source)
        sys.modules.pop("drawn", None)
        command("evaluate", *keys, f"data.users={users}", f"seed={job}", f"hydra.run.dir=sweep/{job}")
    rows, printed = summarized()
    assert [row["seeds"] for row in rows] == ["1", "1", "1"]
    assert "content 1 in run 1; content 2 in run 2" in printed and "module drawn was edited" in printed


def test_every_kind_of_file_has_a_digest_that_follows_its_content(for_commands):
    names = ["h", "z", "xy", "best", "mine", "run/designed.npz", "run/adaptive.npz", "p/1.ffd", "p/2.ffd"]
    keys = {"data.path": "h", "array.impedance_file": "z", "array.positions_file": "xy", "ckpt": "best"}
    keys |= {"selectors": ["gain", {"path": "mine"}], "design": "run", "array.pattern_file": "p/*.ffd"}
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("old")
    for name in names:
        before = file_digests(keys)
        Path(name).write_text("newer")
        assert len(before) == 7 and len(before.items() - file_digests(keys).items()) == 1, name


def test_results_without_digests_go_by_their_paths(tmp_path):
    for name, (path, digest) in enumerate([("h", None), ("/abs/h", "a"), ("h", "a"), ("other", None)]):
        stored = {"inputs": {"data.path": digest}} if digest else {}
        results({"gain": metrics([1, 2])}, config={"data": {"path": path}}, **stored).save(
            tmp_path / str(name)
        )
    runs, (note,) = by_content(find_runs(tmp_path, "failed.txt")[0])
    assert [run.config["data.path"] for run in runs] == ["h", "h", "h", "other"]
    assert note.startswith("Run 0 has no digest of data.path=h")


def test_a_sweep_that_fails_in_an_old_folder_is_not_the_old_one(command, summarized):
    command("evaluate", *SWEEP, *FILE, *UNIFORM)
    assert "1 finished run in 1 setting, 0 failed" in summarized()[1]
    Path("h.npy").unlink()
    with pytest.raises(SystemExit, match="does not exist"):
        command("evaluate", *SWEEP, *FILE, *UNIFORM)
    with pytest.raises(InputError, match=r"(?s)no finished run.*h\.npy does not exist.*an earlier command's"):
        summarized()
    assert Results.load("sweep/0").names == ["uniform"]


def test_a_sweep_that_is_stopped_in_an_old_folder_lists_all_that_is_missing(command, summarized, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    command("evaluate", *SWEEP, *FILE, *UNIFORM, "backend.snr_db=0,10")
    monkeypatch.setattr(Results, "save", interrupt)
    with pytest.raises(SystemExit, match="130"):
        command("evaluate", *SWEEP, *FILE, *UNIFORM, "backend.snr_db=range(1,4)")
    printed = summarized()[1]
    assert "1 finished run in 1 setting, 3 failed" in printed and "Run 1 is no job of the last" in printed
    with Path("summary/tables/failed.csv").open(encoding="utf-8") as stream:
        failed = [(row["overrides"][-8:], row["reason"][:14]) for row in csv.DictReader(stream)]
    assert failed == [("snr_db=1", "It was stopped"), *((f"snr_db={n}", "It never start") for n in (2, 3))]


def test_a_design_is_finished_without_a_second_search(command, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    keys = [*DESIGN, "hydra.run.dir=run"]
    for broken in ("save", "write_report"):
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(Results, broken, full)
            command("design", *keys)
        monkeypatch.setattr("faa_lightning._search.make_design", None)
    (value,) = command("design", *keys)
    assert Path("run/report.html").exists() and not Path("run/failed.txt").exists()
    validation = json.loads(Path("run/summary.json").read_text("utf-8"))["validation"]["designed"]
    command("evaluate", *FILE, "data.split=[4,0,2]", "design=run", "selectors=[designed]", "hydra.run.dir=on")
    assert value == validation["rate_em"] == pytest.approx(Results.load("on")["designed"]["rate_em"].mean())
    with pytest.raises(SystemExit, match="already holds a design"):
        command("design", *keys)
    assert not Path("run/failed.txt").exists()


def test_a_sweep_of_designs_skips_what_is_finished_and_keeps_what_is_another(command):
    first = command("design", *SWEEP, *DESIGN, "seed=0")
    stored = Path("sweep/0/summary.json").stat().st_mtime_ns
    assert command("design", *SWEEP, *DESIGN, "seed=0") == first
    save_channels(1)
    with pytest.raises(SystemExit, match=r"content of data\.path=h\.npy has changed"):
        command("design", *SWEEP, *DESIGN, "seed=0")
    assert Path("sweep/0/summary.json").stat().st_mtime_ns == stored


TRAIN = [
    *FILE,
    "+experiment=ia_zpa",
    "model.width=4",
    "trainer.max_epochs=1",
    "projection.checkerboard=false",
]


def test_a_sweep_never_replaces_a_run_with_other_keys_or_inputs(command, summarized):
    first = command("train", *SWEEP, *TRAIN)
    before = Path("sweep/0/checkpoints/best.ckpt").read_bytes()
    with pytest.raises(SystemExit, match=r"holds another run: it has loss\.tau=0\.6, not 0\.5"):
        command("train", *SWEEP, *TRAIN, "loss.tau=0.5")
    save_channels(1)
    for keys in ([*SWEEP, *TRAIN], ["resume=sweep/0"]):
        with pytest.raises(SystemExit, match=r"content of data\.path=.*h\.npy has changed"):
            command("train", *keys)
    assert Path("sweep/0/failed.txt").exists()
    save_channels(0)
    assert command("train", *SWEEP, *TRAIN) == first
    assert Path("sweep/0/checkpoints/best.ckpt").read_bytes() == before and "0 failed" in summarized()[1]


def test_a_resumed_seed_stays_with_the_others_and_gains_its_validation(command, summarized):
    values = command("train", *SWEEP, *TRAIN, "seed=0,1")
    path = Path("sweep/1/summary.json")
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | {"validation": None}))
    assert "Run 1 holds no validation" in summarized()[1]
    assert command("train", "resume=sweep/1") == values[1:]
    rows, printed = summarized()
    assert [row["seeds"] for row in rows] == ["2", "2"] and rows[0]["on_front"] == "True"
    assert "2 finished runs in 1 setting, 0 failed" in printed and "earlier" not in printed


@pytest.mark.parametrize("name", ["design", "train"])
def test_learned_users_are_noted_in_other_groups_on_another_subcarrier(command, name):
    np.save("h.npy", np.random.default_rng(0).normal(size=(9, 2, 3, 8, 2)) @ [1, 1j])
    axes = "data.axes=[realization,user,subcarrier,port]"
    keys = DESIGN if name == "design" else TRAIN
    command(name, *keys, axes, "data.subcarrier=0", "data.shuffle_seed=0", "hydra.run.dir=run")
    assert "optimistic" not in str(Results.load("run"))
    file = "run/designed.npz" if name == "design" else "run/checkpoints/best.ckpt"
    other = ["data.subcarrier=2", "data.users=1", "data.split=[0,8,10]", "backend.normalise=false"]
    command(
        "evaluate", *FILE, axes, *other, f"selectors=[{{path:{file}}}]", "timing=false", "hydra.run.dir=on"
    )
    learned = np.random.default_rng(0).permutation(18)[:12]
    assert f"{(learned >= 8).sum()} of these 10 users" in " ".join(Results.load("on").summary["notes"])
