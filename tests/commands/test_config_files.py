"""A user's YAML files take effect however they were saved, and no key goes unused in silence."""

import dataclasses
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from faa_lightning import InputError
from faa_lightning._commands import resume  # noqa: F401  (it registers a resolver that train.yaml uses)
from faa_lightning._commands.config_source import config_folder
from faa_lightning.evaluation._settings import common_settings

HEADER = "# @package _global_\n"
KEYS = """\
array: {shape: [4, 4], aperture: [1.5, 1.5], active: 4, zones: [2, 2]}
data:
  users: 2
  split: [2, 2, 6]
selectors: [uniform]
"""
SAVED = {
    "plain": HEADER + KEYS,
    "no header": KEYS,
    "late header": "# My study\n# @author Ada Lovelace\n---\n" + HEADER + KEYS,
    "byte-order mark": (HEADER + KEYS).encode("utf-8-sig"),
    "utf-16": (HEADER + KEYS).replace("\n", "\r\n").encode("utf-16"),
    "code page": (HEADER + "# Größe\n" + KEYS).encode("cp1252"),
    "old Mac line ends": (HEADER + KEYS).replace("\n", "\r"),
}


def assert_took_effect(config):
    assert (config["array"]["shape"], config["array"]["active"]) == ([4, 4], 4)
    assert (config["data"]["users"], config["data"]["split"]) == (2, [2, 2, 6])
    assert config["selectors"] == ["uniform"] and "experiment" not in config


@pytest.mark.parametrize("form", SAVED)
def test_an_experiment_works_however_it_was_saved(jobs, form):
    (job,) = jobs("+experiment=mine", files={"experiment/mine": SAVED[form]})
    assert_took_effect(job.config)
    assert job.notes == ()


def test_the_reference_cases(jobs, shared_data):
    files = {f"experiment/{path.stem}": path.read_bytes() for path in shared_data.glob("cases/conf/*/*.yaml")}
    started = jobs("-m", "+experiment=plain,bom,no_header,cp1252", files=files)
    assert len(started) == 4
    for job in started:
        assert_took_effect(job.config)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launchers_workers_read_files_alike_and_return_tracebacks(tmp_path, launcher):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.split('_')[0]}_launcher")
    (tmp_path / "conf/experiment").mkdir(parents=True)
    (tmp_path / "conf/experiment/mine.yaml").write_bytes(KEYS.encode("utf-16"))
    (tmp_path / "app.py").write_text(
        "import json\n"
        "from faa_lightning._commands.app import run_command\n"
        "def task(job):\n"
        "    (job.folder / 'seen.json').write_text(json.dumps(job.config))\n"
        "    open('absent_weights.bin')\n"
        "run_command('evaluate', task)\n"
    )
    keys = ["-cd", "conf", "-m", "+experiment=mine", f"hydra/launcher={launcher}", "hydra.sweep.dir=out"]
    done = subprocess.run([sys.executable, "app.py", *keys], cwd=tmp_path, capture_output=True, text=True)
    assert_took_effect(json.loads((tmp_path / "out/0/seen.json").read_text()))
    assert done.returncode == 1 and "line 5, in task" in done.stderr and "free space" not in done.stderr


def test_files_of_other_groups_are_read_alike(jobs):
    files = {
        "data/lab": "defaults: [file]\npath: Größe.npy\n".encode("utf-16"),
        "site/roof": "# The roof\n# @package array\nactive: 16\n".encode("utf-8-sig"),
        "experiment/base": "seed: 3\nthreads: 2\n",
        "experiment/mine": "defaults: [base, override /data: lab]\nseed: 4\n",
    }
    config = jobs("+experiment=mine", "+site=roof", files=files)[0].config
    assert (config["data"]["source"], config["data"]["path"]) == ("file", "Größe.npy")
    assert (config["array"]["active"], config["seed"], config["threads"]) == (16, 4, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\naray:\n  active: 4\n", r"line 2: aray is not a key of evaluate.*Did you mean array\?"),
        ("snr_db: 20\n", r"line 1: snr_db is not a key.*backend\.snr_db\?"),
        ("array.active: 4\n", "line 1: array.active is not a key.*indent `active:`"),
        ("mine: {a: 1, b: 2}\nseed: ${mine.a}\n", r"line 1: mine\.b is not a key"),
        ("first: 1\nsecond: ${first}\n", "line 1: first is not a key"),
        ("array: {active: 4}\nseed: 1\narray: {zones: null}\n", "line 3: found duplicate key array"),
        ("array:\n  active: 4\n  active: 8\n", "line 3: found duplicate key active"),
        ("array:\n\tactive: 4\n", "line 2: .*not tabs"),
        ("array:\n\u00a0\u00a0active: 4\n", "line 2: .*special space"),
        ("seed: 1\nselectors: [uniform\nthreads: 1\n", "line 3: .*starts on line 2"),
        ('seed: 1\nckpt: "C:\\Users\\me"\n', "line 2: .*Windows path"),
        ("seed: 1\n---\nthreads: 1\n", "line 2: .*another document"),
        ("seed: 1\nthreads:\u00a04\n", "line 2: .*special space"),
        ("seed:1\n", "line 1: the file holds no keys"),
        ("seed: 1\nckpt: ${oops\n", "line 2: ckpt cannot be read"),
        ("seed: 1\n# \x7f\n", r"line 2: the character U\+007F"),
        ("seed: 1\n".encode("utf-16") + b"x", "line 2: .*UTF-16"),
        ("data: file\n", "line 1: .*override /data: file"),
        ("defaults:\n  override /data: file\n", "line 1: defaults must be a list"),
        ("# @package _global\nseed: 1\n", "its keys go to the section _global,"),
    ],
)
def test_a_fault_gets_one_line_with_its_place(jobs, text, message):
    with pytest.raises(SystemExit) as stopped:
        jobs("+experiment=mine", files={"experiment/mine": text})
    assert re.fullmatch(rf"Error: \S+mine\.yaml[,:] {message}.*", stopped.value.code)


@pytest.mark.parametrize(
    ("arguments", "files", "message"),
    [
        (["+sead=1"], {}, r"sead is not a key.*Did you mean seed\?"),
        (["-m", "+backnd.snr_db=0,10"], {}, r"Did you mean backend\?"),
        (["+study=mine"], {"study/mine": KEYS}, "mine.yaml: its keys go to the section study.*_global_"),
        (["+experiment=quick"], {"experiment/quick": KEYS}, "quick.yaml is not read.*Rename"),
        (["data=file"], {"data/file": "path: h.npy"}, "file.yaml is not read.*Rename"),
        (["-cn", "mine"], {"mine": "defaults: [_self_, evaluate]\nseed: 1"}, "Put _self_ last"),
    ],
)
def test_what_would_be_ignored_is_refused(jobs, arguments, files, message):
    with pytest.raises(SystemExit, match=message):
        jobs(*arguments, files=files)


def test_a_key_that_others_refer_to_is_used(jobs):
    text = """
        side: 4
        sizes: {small: ["${side}", "${side}"], large: [8, 8]}
        size: small
        label: first
        budget: 2.0
        shared: &shared {generations: 7}
        array: {shape: "${sizes.${size}}"}
        backend: {max_power: "${..budget}"}
        psll_cga: *shared
        hydra: {run: {dir: "out/${label}"}}
    """
    (job,) = jobs("+experiment=mine", "+n=3", "seed=${oc.select:n,0}", files={"experiment/mine": text})
    config = job.config
    assert (config["array"]["shape"], config["backend"]["max_power"], config["seed"]) == ([4, 4], 2, 3)
    assert (config["psll_cga"]["generations"], job.folder.name, job.notes) == (7, "first", ())


def test_keys_of_another_command_are_named_and_the_run_goes_on(jobs, capsys):
    files = {"experiment/mine": KEYS + "trainer: {max_epochs: 3}\nmodel: {width: 8}\n"}
    (job,) = jobs("+experiment=mine", files=files)
    assert job.notes == ("evaluate does not use these keys, and goes on without them: trainer, model.width.",)
    assert f"Warning: {job.notes[0]}" in capsys.readouterr().err
    assert jobs("+experiment=mine", "model._target_=mine.Net")[0].notes[0].endswith(": trainer.")


def test_an_empty_experiment_is_named(jobs):
    assert (
        "mine.yaml holds no keys" in jobs("+experiment=mine", files={"experiment/mine": HEADER})[0].notes[0]
    )


def test_a_sweep_that_is_not_run_is_named(jobs, capsys):
    jobs("+experiment=mine", files={"experiment/mine": "hydra: {sweeper: {params: {seed: '0,1'}}}"})
    assert "hydra.sweeper.params has no effect without -m" in capsys.readouterr().err


def test_every_packaged_experiment_suits_a_command_without_a_warning(jobs):
    for path in (config_folder() / "experiment").glob("*.yaml"):
        commands = ("train", "reproduce", "evaluate", "design")
        keys = f"+experiment={path.stem}", "hydra.run.dir=out"
        assert any(not jobs(*keys, command=command)[0].notes for command in commands), path.name


def test_the_manuals_files_do_what_it_says(jobs):
    page = (Path(__file__).parents[2] / "docs/guides/configuration.md").read_text("utf-8")
    files = dict(re.findall(r"```yaml\n# conf/(\S+)\.yaml\n(.*?)```", page, re.DOTALL))
    tiny, measured, square = jobs("-m", "+experiment=tiny,measured,square", files=files)
    assert tiny.config["array"]["shape"] == measured.config["array"]["shape"] == [4, 4]
    assert measured.config["data"]["source"] == "file" and square.config["array"]["shape"] == [6, 6]
    assert tiny.notes == measured.notes == square.notes == ()


def test_a_users_experiment_wins_over_a_packaged_one_of_a_name_that_is_not_reserved(jobs):
    files = {"experiment/small": "array: {active: 16}", "experiment/mine": "defaults: [small]"}
    small, mine, large = jobs("-m", "+experiment=small,mine,large", files=files)
    assert small.config["array"] == mine.config["array"] and small.config["array"]["shape"] == [16, 16]
    assert (small.config["array"]["active"], large.config["array"]["shape"]) == (16, [48, 1])


def test_a_generator_that_only_a_stored_config_names_is_not_imported(jobs, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    stored = jobs("data=custom", "data._target_=planted.code")[0].config
    resumed = dataclasses.replace(jobs("threads=1")[0], config=stored | {"threads": 1})
    with pytest.raises(InputError, match=r"planted\.code"):
        _ = resumed.open(common_settings(resumed.config))[1].test
