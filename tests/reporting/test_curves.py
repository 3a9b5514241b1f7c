"""Curves over a swept key, on made-up summaries."""

import csv
import dataclasses
import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reporting.made_up import metrics, results
from scipy import stats

from faa_lightning import InputError
from faa_lightning._commands.job import FAILURE_FILE, Job
from faa_lightning._commands.summarize import summarize
from faa_lightning._reporting.curve_figure import curve_figure
from faa_lightning._reporting.run_curves import curves_over
from faa_lightning._reporting.runs import Run, find_runs
from faa_lightning._reporting.swept_key import places

SNR = "backend.snr_db"


def run(keys, seed=0, **selectors):
    rows = {name: row if isinstance(row, dict) else {"rate_em": row} for name, row in selectors.items()}
    config = {"seed": seed, "psll_target_db": -13.5, **keys}
    return Run("0", seed, config, [f"{key}=" for key in keys], rows, [])


def outage(*counts, channels=1000):
    """Clopper-Pearson intervals, for the thresholds 1, 2, ..."""
    entries = [
        {
            "threshold": threshold,
            "probability": k / channels,
            "ci95": stats.binomtest(k, channels).proportion_ci(),
        }
        for threshold, k in enumerate(counts, 1)
    ]
    return {"outage": entries}


def lines(curves):
    """The points that the figure marks, line by line."""
    drawn = curve_figure(curves).axes[0].lines
    return [line.get_xydata().tolist() for line in drawn if line.get_marker() != "None"]


def store(folder, config, changes, **top):
    results({"gain": metrics([1, 3])}, config=config).save(folder)
    summary = json.loads((folder / "summary.json").read_text("utf-8")) | top
    summary["selectors"]["gain"] |= changes
    (folder / "summary.json").write_text(json.dumps(summary))


def test_each_selector_and_each_other_setting_has_its_line():
    runs = [
        run({SNR: snr, "backend.precoder": precoder}, gain=snr + bonus, uniform=snr / 2 + bonus)
        for snr in (20, 0, 10)
        for precoder, bonus in (("rzf", 1), ("zf", 0))
    ]
    curves, notes = curves_over(runs, SNR, "rate_em")
    assert lines(curves) == [
        [[snr, snr * slope + bonus] for snr in (0, 10, 20)] for slope in (1, 0.5) for bonus in (1, 0)
    ]
    assert {row["setting"] for row in curves.table.rows} == {"backend.precoder=rzf", "backend.precoder=zf"}
    assert notes == []


def test_seeds_widen_the_channels_interval_and_never_shrink_it():
    def pooled(rates):
        rows = [{"rate_em": rate, "rate_em_ci95": 0.5} for rate in rates]
        runs = [run({SNR: 0}, seed, gain=row) for seed, row in enumerate(rows)]
        repeat = run({SNR: 0.0, "threads": 4}, 0, gain=99.0)
        return curves_over([*runs, repeat, run({SNR: 5}, gain=1.0)], SNR, "rate_em")[0].table.rows[0]

    assert (pooled([7, 7, 7, 7])["rate_em_ci95"], pooled([7])["rate_em_ci95"]) == (0.5, 0.5)
    row, (low, high) = pooled([6, 7, 11]), stats.ttest_1samp([6, 7, 11], 0).confidence_interval()
    assert (row["seeds"], row["rate_em"]) == (3, 8)
    assert row["rate_em_ci95"] == pytest.approx(math.hypot(0.5, (high - low) / 2))


def test_the_pooled_interval_covers_the_true_mean():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        rates = rng.normal(size=30) + rng.normal(0, 0.2, (3, 1)) + rng.normal(0, 0.3, (3, 30))
        halves = 2.045 * rates.std(1, ddof=1) / 30**0.5
        rows = [{"rate_em": r.mean(), "rate_em_ci95": half} for r, half in zip(rates, halves, strict=True)]
        runs = [run({SNR: snr}, seed, gain=row) for seed, row in enumerate(rows) for snr in (0, 1)]
        row = curves_over(runs, SNR, "rate_em")[0].table.rows[0]
        covered += abs(row["rate_em"]) <= row["rate_em_ci95"]
    assert covered >= 0.94 * 300


def test_a_key_that_follows_x_keeps_the_line_whole_and_one_that_jumps_splits_it():
    runs = [run({"n": n, "array.shape": [n, 1], "array.aperture": [n / 2, 0]}, gain=n) for n in (2, 4, 8)]
    curves, (note,) = curves_over(runs, "array.shape", "rate_em")
    assert lines(curves) == [[[2, 2], [4, 4], [8, 8]]] and "n, array.aperture" in note
    runs = [
        run({SNR: snr, "backend.precoder": "zf" if snr % 10 else "rzf"}, gain=1) for snr in (0, 5, 10, 15)
    ]
    assert lines(curves_over(runs, SNR, "rate_em")[0]) == [[[0, 1], [10, 1]], [[5, 1], [15, 1]]]


def test_other_selectors_beside_one_do_not_split_its_line_but_its_own_keys_do():
    runs = [run({SNR: 0, "selectors": ["gain", "full"]}, gain=1, full=2)]
    runs += [run({SNR: snr, "selectors": ["gain"]}, gain=snr) for snr in (5, 9)]
    assert lines(curves_over(runs, SNR, "rate_em")[0]) == [[[0, 1], [5, 5], [9, 9]], [[0, 2]]]
    runs = [run({SNR: s, "selectors": [{"name": "mine", "k": k}]}, mine=k) for k in (1, 2) for s in (0, 5)]
    assert lines(curves_over(runs, SNR, "rate_em")[0]) == [[[0, 1], [5, 1]], [[0, 2], [5, 2]]]


@given(st.sets(st.tuples(*[st.integers(0, 2)] * 3), min_size=1))
def test_no_two_settings_are_ever_pooled(cells):
    cells = sorted(cells | {(3, 0, 0)})
    runs = [run(dict(zip("xab", cell, strict=True)), gain=index) for index, cell in enumerate(cells)]
    rows = curves_over(runs, "x", "rate_em")[0].table.rows
    assert sorted(row["rate_em"] for row in rows) == list(range(len(cells)))


@pytest.mark.parametrize(
    ("key", "values", "title", "expected"),
    [
        ("array.shape", [[4, 2], [4, 4]], "Ports N", [8, 16]),
        ("array.shape", [[16, 1], [4, 4]], "array.shape", ["[16,1]", "[4,4]"]),
        ("array.aperture", [[1, 0.5], [2, 1]], "Aperture along x", [1, 2]),
        ("array.aperture", [[1, 0.5], [1, 2]], "Aperture along y", [0.5, 2]),
        ("data.split", [[9, 2, 5], [90, 2, 5]], "data.split[0]", [9, 90]),
        ("array.zones", [[1, 2], None, [1, 4]], "array.zones[1]", [2, None, 4]),
        ("array.idle_load", [50, "short", None], "array.idle_load", ["50", "short", "null"]),
        ("timing", [True, False], "timing", ["true", "false"]),
    ],
)
def test_lists_and_text_find_their_places(key, values, title, expected):
    column, found = places(key, values)
    assert (column.title, found) == (title, expected)


def test_null_stands_apart_and_a_section_goes_by_its_choice():
    runs = [run({"csi_error_db": error}, gain=rate) for error, rate in ((-10, 1), (None, 3), (-30, 2))]
    curves = curves_over(runs, "csi_error_db", "rate_em")[0]
    assert lines(curves) == [[[-30, 2], [-10, 1]], [[-35, 3], [-30, 2]]]
    runs = [run({"backend.precoder": "zf"}, gain=1), run({"backend.precoder._target_": "my.code"}, gain=2)]
    axes = curve_figure(curves_over(runs, "backend.precoder", "rate_em")[0]).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["zf", "my.code"]


def test_outage_is_logarithmic_and_a_zero_shows_its_upper_bound():
    runs = [run({SNR: snr}, gain=outage(count)) for snr, count in ((0, 400), (10, 7), (20, 0))]
    curves = curves_over(runs, SNR, "outage")[0]
    bound = 1 - 0.025 ** (1 / 1000)
    assert [row["outage_high"] for row in curves.table.rows][2] == pytest.approx(bound)
    assert curves.table.rows[1]["outage_low"] == pytest.approx(stats.beta.ppf(0.025, 7, 994))
    line, zero = lines(curves)
    np.testing.assert_allclose([*zero, *line], [[20, bound], [0, 0.4], [10, 0.007], [20, np.nan]])
    axes = curve_figure(curves).axes[0]
    assert axes.get_yscale() == "log" and 0 < axes.get_ylim()[0] < bound


def test_thresholds_are_lines_or_the_axis():
    runs = [run({SNR: snr}, gain=outage(100 - snr, 500 - snr)) for snr in (0, 10)]
    assert lines(curves_over(runs, SNR, "outage")[0]) == [[[0, 0.1], [10, 0.09]], [[0, 0.5], [10, 0.49]]]
    assert lines(curves_over(runs, "threshold", "outage")[0]) == [
        [[1, 0.1], [2, 0.5]],
        [[1, 0.09], [2, 0.49]],
    ]


def test_many_settings_get_a_panel_each():
    runs = [run({SNR: snr, "k": k}, gain=k, full=snr) for snr, k in itertools.product((0, 5), range(5))]
    figure = curve_figure(curves_over(runs, SNR, "rate_em")[0])
    assert [axes.get_title() for axes in figure.axes] == [f"k={k}" for k in range(5)]


def test_a_key_and_a_figure_may_share_a_name():
    runs = [run({"min_spacing": asked}, gain={"min_spacing": asked + 0.25}) for asked in (0, 0.5)]
    assert lines(curves_over(runs, "min_spacing", "min_spacing")[0]) == [[[0, 0.25], [0.5, 0.75]]]


@pytest.mark.parametrize(
    ("x", "metric", "message"),
    [
        ("snr_db", "rate_em", "x=snr_db is not a key of these runs. They differ in: backend.snr_db."),
        ("seed", "rate_em", "x=seed has one value"),
        (SNR, "rate", "Did you mean rate_em?"),
        (SNR, "psll_db", "metric=psll_db is not defined"),
        (SNR, "outage", "metric=outage is not defined"),
    ],
)
def test_what_cannot_be_drawn_is_refused(x, metric, message):
    with pytest.raises(InputError, match=message):
        curves_over([run({SNR: snr}, gain={"rate_em": 1, "psll_db": None}) for snr in (0, 5)], x, metric)


def test_the_command_writes_curves_where_some_runs_have_no_psll(tmp_path, capsys):
    no_psll = dict.fromkeys(("psll_db", "psll_worst_db", "psll_pass_fraction"))
    for size, changes in (
        (0.5, no_psll),
        (2, {"psll_pass_fraction": None}),
        (4, {"psll_pass_fraction": None}),
    ):
        own = changes | outage(int(8 - 2 * size)) | {"mine": size, "mine_ci95": 0.125}
        store(tmp_path / "runs" / str(size), {"array": {"aperture": [size, 0]}}, own, psll_target_db=None)
    keys = {"runs": str(tmp_path / "runs"), "x": "array.aperture", "metric": ["psll_db", "outage", "mine"]}
    summarize(Job(keys, tmp_path))

    def column(metric, name):
        with (tmp_path / f"tables/curve_{metric}.csv").open(encoding="utf-8") as stream:
            return [row[name] for row in csv.DictReader(stream)]

    assert column("psll_db", "psll_db") == ["", "-10.0", "-10.0"]
    assert (column("mine", "length"), column("mine", "mine_ci95")) == (["0.5", "2", "4"], ["0.125"] * 3)
    assert column("outage", "outage") == ["0.007", "0.004", "0.0"]
    assert {path.suffix for path in tmp_path.glob("*/curve_outage.*")} == {".csv", ".tex", ".png", ".pdf"}
    assert "psll_db is not defined at some or all points of: gain" in capsys.readouterr().out
    with pytest.raises(InputError, match="needs x=KEY"):
        summarize(Job(keys | {"x": None}, tmp_path))


def test_a_damaged_outage_fails_its_run_alone(tmp_path):
    store(tmp_path / "0", {}, {"outage": [{"threshold": 1, "probability": "half", "ci95": [0, 1]}]})
    store(tmp_path / "1", {}, outage(3))
    (finished,), (failed,) = find_runs(tmp_path, FAILURE_FILE)
    assert finished.name == "1" and "outage of gain is half" in failed.reason


@pytest.mark.parametrize(("metric", "target"), [("psll_db", None), ("psll_realized_db", -13.5)])
def test_the_target_is_marked_only_on_the_psll_that_it_binds(metric, target):
    row = {"psll_db": -12.0, "psll_realized_db": -9.0}
    runs = [run({SNR: snr, "psll_target_kind": "realized"}, gain=row) for snr in (0, 10)]
    assert curves_over(runs, SNR, metric)[0].target_db == target


def test_the_axis_says_when_the_weakest_user_is_in_outage():
    runs = [run({SNR: snr, "outage_rate": "min_rate"}, gain=outage(5)) for snr in (0, 10)]
    (column,) = curves_over(runs, SNR, "outage")[0].metrics
    assert column.title == "Weakest user's outage at 1 bit/s/Hz"


def test_the_axis_says_when_a_rate_is_relative_to_a_selector():
    runs = [run({SNR: snr}, uniform=1.0) for snr in (0, 10)]
    curves, _ = curves_over(runs, SNR, "rate_em", "uniform")
    assert "over Uniform" in curve_figure(curves).axes[0].get_ylabel()


def test_a_gain_has_a_line_for_each_selector_and_loss_and_one_at_zero():
    """The design follows both swept keys, and the reference is in the runs of two commands."""
    runs = []
    for active, loss in itertools.product((2, 4, 8, 16), (0, 1)):
        keys = {"design": f"{active}_{loss}", "array.active": active, "array.switch_loss_db": loss}
        for name, more in (("designed", {"designed.moves": 8}), ("movable", {})):
            pair = {"first": "conventional", "second": name, "rate_em": loss - active, "rate_em_ci95": 0.1}
            runs.append(
                dataclasses.replace(run(keys | more, conventional=1, **{name: 2}), differences=[pair])
            )
    curves, _ = curves_over(runs, "array.active", "rate_em", "conventional")
    assert lines(curves) == [[[m, m - loss] for m in (2, 4, 8, 16)] for loss in (0, 1)] * 2
    labels = [text.get_text() for text in curve_figure(curves).legends[0].get_texts()]
    assert labels == ["Designed", "Movable", "Conventional", "Switch loss = 0 dB", "Switch loss = 1 dB"]
