"""Paths and modules are found from the starting folder, wherever Hydra runs the job."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from inputs.samples import gaussian

from faa_lightning._commands import resume  # noqa: F401 (the config of train needs its resolver)
from faa_lightning._commands.app import run_command
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.reproduce import continuation
from faa_lightning._settings import dotted

CHDIR = "hydra.job.chdir=true"
FILES = ["array.impedance_file", "array.pattern_file", "array.positions_file", "data.path", "cache_dir"]


@pytest.mark.parametrize(
    ("command", "keys"),
    [("evaluate", [*FILES, "ckpt", "design"]), ("train", ["resume", "design"]), ("summarize", ["runs"])],
)
def test_every_path_key_starts_from_the_starting_folder(jobs, tmp_path, command, keys):
    given = ["data=file"] * ("data.path" in keys) + [f"{key}=in/{key}" for key in keys]
    (job,) = jobs(CHDIR, *given, command=command)
    assert {key: Path(dict(dotted(job.config))[key]) for key in keys} == {
        key: tmp_path / "in" / key for key in keys
    }
    assert job.default_cache == tmp_path / "outputs" / "cache"


def test_a_listed_selectors_path_does_too(jobs, tmp_path):
    (job,) = jobs(CHDIR, "selectors=[uniform,{path:a.npz},{path:/b.npz}]")
    assert job.config["selectors"] == ["uniform", {"path": str(tmp_path / "a.npz")}, {"path": "/b.npz"}]


def test_reproduce_is_continued_in_the_same_way(jobs):
    commands = []
    for keys in ([], [CHDIR]):
        jobs(*keys, command="reproduce", task=lambda job: commands.append(continuation(job)))
    assert [CHDIR in command for command in commands] == [False, True]


def test_a_sweep_reads_files_and_modules_from_the_start_and_writes_in_its_own_folders(
    for_commands, no_reports, monkeypatch
):
    np.save("h.npy", gaussian(4, 2, 4))
    Path("ports.csv").write_text("x,y\n0,0\n1,0\n0,1\n1.2,1.5\n")
    Path("mine.py").write_text(
        "import numpy as np, pathlib\n"
        "def first(h):\n    pathlib.Path('note.txt').touch()\n    return np.arange(4) < 2\n"
    )
    keys = [
        "data=file",
        "data.path=h.npy",
        "data.axes=[realization,user,port]",
        "array.positions_file=ports.csv",
    ]
    keys += ["array.active=2", "psll_target_db=null", "timing=false", "selectors=[{_target_:mine.first}]"]
    monkeypatch.setattr(sys, "argv", ["evaluate", "-m", CHDIR, "hydra.sweep.dir=sweep", "seed=0,1", *keys])
    run_command("evaluate", evaluate)
    for folder in (Path("sweep/0"), Path("sweep/1")):
        assert list(json.loads((folder / "summary.json").read_text("utf-8"))["selectors"]) == ["first"]
        assert (folder / "note.txt").exists()


def test_the_hint_on_quoting_names_the_equals_sign_and_works(jobs):
    with pytest.raises(SystemExit, match=r"""Quote a value with =.* "KEY='lr=0\.1 \(old\)'"""):
        jobs("ckpt=runs/lr=0.1/best.ckpt")
    assert jobs("ckpt='lr=0.1 (old)'")[0].config["ckpt"] == "lr=0.1 (old)"
