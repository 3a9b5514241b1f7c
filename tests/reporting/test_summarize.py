import csv
import json
import subprocess
import sys

import pytest
from reporting.made_up import metrics, results

from faa_lightning import InputError
from faa_lightning._commands.job import FAILURE_FILE, Job
from faa_lightning._commands.summarize import summarize
from faa_lightning._reporting.runs import find_runs
from faa_lightning._reporting.seeds import over_seeds
from faa_lightning._reporting.study import front_figure


def start(folder, *overrides):
    (folder / ".hydra").mkdir(parents=True)
    (folder / ".hydra" / "overrides.yaml").write_text(json.dumps(overrides))
    return folder


def finish(folder, rate, psll=-14.0, seed=0, weight=1.2, **keys):
    overrides = [f"seed={seed}", f"loss.lambda_sl={weight}"]
    config = {"seed": seed, "threads": None, "data": {"seed": 1}, "loss": {"lambda_sl": weight}} | keys
    found = results({"ia_zpa": metrics([rate, rate], psll)}, seed=seed, config=config, overrides=overrides)
    found.save(start(folder, *overrides))
    return folder


def study(folder):
    return over_seeds(*find_runs(folder, FAILURE_FILE))


def test_seeds_are_pooled_and_settings_are_not(tmp_path):
    finish(tmp_path / "0", 70, seed=0, weight=1)
    finish(tmp_path / "1", 80, seed=0, weight=2)
    finish(tmp_path / "2", 74, -15, seed=1, weight=1.0, threads=2)
    finish(tmp_path / "10", 10, seed=1, weight=1, data={"seed": 2})  # not among its overrides
    rows = study(tmp_path).rows
    assert [(row["setting"], row["seeds"], row["rate_em"]) for row in rows] == [
        ("loss.lambda_sl=1 data.seed=1", 2, 72),
        ("loss.lambda_sl=2 data.seed=1", 1, 80),
        ("loss.lambda_sl=1 data.seed=2", 1, 10),
    ]
    assert [row["rate_em_std"] for row in rows] == [pytest.approx(8**0.5), None, None]
    assert rows[0]["psll_db"] == -14.5


def test_a_repeated_seed_counts_once(tmp_path):
    for name, seed in enumerate((0, 0, 1)):
        finish(tmp_path / str(name), 70 + 2 * seed, seed=seed)
    found = study(tmp_path)
    assert (found.rows[0]["seeds"], found.rows[0]["rate_em"]) == (2, 71)
    assert "Run 1 repeats" in found.notes[0]


def test_the_front_is_drawn_among_runs_on_the_same_channels(tmp_path):
    for weight, (rate, psll) in enumerate([(80, -12), (75, -15), (74, -14), (75, -13)]):
        finish(tmp_path / str(weight), rate, psll, weight=weight)
    finish(tmp_path / "4", 30, -10, data={"seed": 2})
    assert [row["on_front"] for row in study(tmp_path).rows] == [True, True, False, False, True]


def test_the_front_is_over_the_psll_that_the_target_binds(tmp_path):
    selectors = {
        "looks_good": metrics([70, 70], -15, psll_realized_db=-8),
        "radiates_well": metrics([70, 70], -12, psll_realized_db=-11),
        "has_a_null": metrics([90, 90], -9, psll_realized_db=[-20, 40]),
    }
    for kind in ("equal_amplitude", "realized"):
        results(selectors, config={"seed": 0}, psll_target_kind=kind).save(start(tmp_path / kind))
    found = study(tmp_path)
    assert [row.get("on_front") for row in found.rows] == [True, False, True, False, True, None]
    assert {"psll_db", "psll_realized_db"} <= {column.key for column in found.table().columns}
    axes = front_figure(found.rows[3:5]).axes[0]
    assert axes.get_xlabel() == "Mean realized PSLL (dB)" and axes.lines[0].get_xydata().tolist() == [
        [-11, 70]
    ]


def test_an_array_without_a_psll_is_on_no_front(tmp_path):
    finish(tmp_path / "0", 90, float("nan"), weight=1)
    finish(tmp_path / "1", 70, weight=2)
    without, with_psll = study(tmp_path).rows
    assert (without["psll_db"], without["psll_pass_fraction"], without.get("on_front")) == (None, None, None)
    assert with_psll["on_front"]


def test_failed_runs_are_listed_and_stay_out_of_the_mean(tmp_path):
    finish(tmp_path / "nested" / "good", 70)
    (start(tmp_path / "1", "seed=1") / FAILURE_FILE).write_text(
        "Traceback (most recent):\n  x\nOSError: full\n"
    )
    start(tmp_path / "2")
    (finish(tmp_path / "3", 0, seed=3) / "summary.json").write_text('{"format": "faa')
    (finish(tmp_path / "4", 0, seed=4) / FAILURE_FILE).write_text("")
    path = finish(tmp_path / "5", 1, seed=5) / "summary.json"
    path.write_text(path.read_text().replace('"rate_em": 1.0', '"rate_em": NaN'))
    path = finish(tmp_path / "6", 0, seed=6) / "summary.json"
    path.write_text(path.read_text().replace('"format_version": ', '"format_version": 9'))
    start(tmp_path / ".submitit" / "123")
    (start(tmp_path / "earlier") / ".hydra" / "config.yaml").write_text("runs: .")
    (tmp_path / "loop").symlink_to(tmp_path)
    found = study(tmp_path)
    assert [(row["seeds"], row["rate_em"]) for row in found.rows] == [(1, 70)]
    reasons = ("OSError: full", "no summary.json", "damaged", "failed", "rate_em of ia_zpa is nan", "Upgrade")
    for failure, reason in zip(found.failures, reasons, strict=True):
        assert reason in failure.reason
    assert found.failures[0].overrides == ["seed=1"]


@pytest.mark.parametrize(
    ("runs", "message"),
    [(None, "runs is required"), ("gone", "does not exist"), ("empty", "no runs"), ("bad", "0: It has no")],
)
def test_a_folder_with_nothing_to_summarize_is_refused(tmp_path, runs, message):
    (tmp_path / "empty").mkdir()
    start(tmp_path / "bad" / "0")
    with pytest.raises(InputError, match=message):
        summarize(Job({"runs": runs and str(tmp_path / runs)}, tmp_path / "out"))


def test_the_command_goes_on_past_a_failure_without_torch(tmp_path):
    for name in range(4):
        finish(
            tmp_path / "runs" / str(name),
            70 + name,
            -13 - name % 2,
            name // 2,
            weight=name % 2,
            note="x" * 40,
        )
    start(tmp_path / "runs" / "4", "data.path=<b>")
    command = [sys.executable, "-X", "importtime", "-m", "faa_lightning.summarize", "runs=runs"]
    done = subprocess.run([*command, "hydra.run.dir=out"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    assert " torch\n" not in done.stderr
    assert "4 finished runs in 2 settings, 1 failed." in done.stdout
    assert "71.00 ± 1.41" in done.stdout
    with (tmp_path / "out" / "tables" / "summary.csv").open() as stream:
        assert [float(row["psll_db"]) for row in csv.DictReader(stream)] == [-13, -14]
    assert "data.path=&lt;b&gt;" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (tmp_path / "out" / "figures" / "rate_psll.pdf").is_file()
