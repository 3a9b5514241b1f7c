"""The `csi.*` keys on the command line, and the curves that `summarize` makes of them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import faa_lightning as faa

ARRAY = faa.Array(shape=(6, 4), aperture=(2.5, 1.5), active=6, zones=(3, 2))
SMALL = [
    "array.shape=[6,4]",
    "array.aperture=[2.5,1.5]",
    "array.active=6",
    "array.zones=[3,2]",
    "timing=false",
]
SEQUENCES = faa.synthetic_channels(96, ARRAY, users=3).reshape(24, 4, 3, 24)
FILE = ["data=file", "data.path=h.npy", "data.axes=[realization,time,user,port]"]

ESTIMATOR = """
import numpy as np


class Shrunk:
    def __init__(self, system, training, factor):
        assert training.shape[0] == 16 and training.shape[-1] == system.array.ports
        self.factor = factor

    def __call__(self, pilots, counts, noise):
        return self.factor * pilots
"""


@pytest.fixture
def evaluate(in_process, monkeypatch):
    monkeypatch.setattr(faa.Results, "write_report", lambda *_: None)
    np.save("h.npy", SEQUENCES)

    def run(*keys, folder="run"):
        place = "sweep" if "-m" in keys else "run"
        in_process("evaluate", *keys, *SMALL, f"hydra.{place}.dir={folder}")
        return None if "-m" in keys else json.loads(Path(folder, "summary.json").read_text())

    return run


def test_the_keys_give_what_python_gives(evaluate):
    keys = {"pilot_rounds": 2, "coherence_symbols": 100, "delay_steps": 1, "precoder_delay_steps": 1}
    summary = evaluate(
        *FILE,
        *("data.time=sequence", "data.split=[16,0,8]", "selectors=[gain,uniform]", "csi_error_db=-20"),
        *(f"csi.{key}={value}" for key, value in keys.items()),
    )
    train, test = np.split(SEQUENCES[:, :, None], [16])
    results = faa.compare(
        ["gain", "uniform"],
        test,
        faa.System(ARRAY),
        csi_error_db=-20,
        csi=faa.Csi(**keys),
        training=train,
        timing=False,
    )
    assert summary["selectors"] == results.summary["selectors"]
    assert summary["csi"] == {"estimator": "lmmse", "hold_steps": 1, "in_training": None, **keys}


def test_an_own_estimator_is_built_from_its_target(evaluate, monkeypatch, tmp_path):
    Path("my_estimators.py").write_text(ESTIMATOR)
    monkeypatch.syspath_prepend(tmp_path)
    summary = evaluate(
        *(*FILE, "data.time=0", "data.split=[16,0,8]", "selectors=[uniform]", "csi.pilot_rounds=1"),
        "csi.estimator={_target_:my_estimators.Shrunk,factor:0.9}",
    )
    assert summary["selectors"]["uniform"]["precoder_error_db"] == pytest.approx(-20, abs=0.5)
    assert summary["csi"]["estimator"] == {"name": "my_estimators.Shrunk", "keys": {"factor": 0.9}}
    assert faa.Results.load("run").summary == summary


def test_time_steps_as_realizations_still_count_as_one_sample(evaluate):
    summary = evaluate(
        *FILE, "data.time=all", "data.split=[0,0,96]", "selectors=[gain]", "outage_thresholds=99"
    )
    means = faa.Results.load("run")["gain"]["rate_em"].reshape(24, 4).mean(axis=1)
    low, high = stats.ttest_1samp(means, 0).confidence_interval()
    row = summary["selectors"]["gain"]
    assert row["rate_em_ci95"] == pytest.approx((high - low) / 2)
    assert row["outage"][0]["ci95"] == pytest.approx(list(stats.binomtest(24, 24).proportion_ci()))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["data.time=sequence", "csi.delay_steps=4"], "sequences of 5 time steps or more, and these have 4"),
        (["data.time=0", "csi.pilot_rounds=1", "data.split=[7,0,8]"], "7 training realizations hold 21"),
        (["data.time=all", "csi.pilot_rounds=1", "data.split=[28,0,8]"], "7 training realizations hold 21"),
        (["data.time=all", "csi.hold_steps=2"], "data.time=sequence"),
        (["data.time=0", "csi.pilot_rounds=1", "csi.estimator={_target_:no.such}"], "cannot be imported"),
    ],
)
def test_refusals_come_before_any_selector_is_made(evaluate, keys, message):
    with pytest.raises(SystemExit, match=message):
        evaluate(*FILE, *keys, "design=nowhere")


def test_curves_relative_to_a_selector_are_paired(evaluate, in_process, capsys):
    keys = ["data.time=sequence", "selectors=[gain,uniform,greedy]", "csi.coherence_symbols=50"]
    evaluate("-m", *FILE, *keys, "csi.delay_steps=0,2", folder="sweep")
    curves = ["runs=sweep", "x=csi.delay_steps", "hydra.run.dir=curves"]
    in_process("summarize", *curves, "metric=rate_net", "relative_to=uniform")
    rows = list(csv.DictReader(Path("curves/tables/curve_rate_net.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 6 and "Net rate gain over Uniform" in capsys.readouterr().out
    for row in rows:
        results = faa.Results.load(f"sweep/{int(row['csi.delay_steps']) // 2}")
        paired = results[row["selector"]]["rate_net"] - results["uniform"]["rate_net"]
        assert float(row["rate_net"]) == pytest.approx(paired.mean())
        assert float(row["rate_net_ci95"]) == pytest.approx(
            stats.t.ppf(0.975, len(paired) - 1) * stats.sem(paired)
        )
    for wrong, message in (
        ("relative_to=designed", "Choose from: gain"),
        ("metric=gamma", "Choose rate_em, rate_net"),
    ):
        with pytest.raises(SystemExit, match=message):
            in_process("summarize", *curves, wrong, *(["relative_to=gain"] * ("metric" in wrong)))
