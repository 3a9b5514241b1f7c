"""`summarize` chooses by the validation figures, and follows the objective. The results are made up."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st
from reporting.made_up import metrics, results

from faa_lightning import InputError
from faa_lightning._commands.job import FAILURE_FILE, Job
from faa_lightning._commands.summarize import summarize
from faa_lightning._reporting.choice import mark_front
from faa_lightning._reporting.page import Page
from faa_lightning._reporting.runs import find_runs
from faa_lightning._reporting.seeds import over_seeds

SECRECY = {
    "objective": {"name": "my.secrecy", "keys": {}},
    "objective_title": "secrecy",
    "objective_unit": "nat",
}


def trained(root, weight, tested, validated=None, seed=0, **info):
    """`tested` and `validated` are each a rate and a PSLL."""
    config = {"seed": seed, "trainer": {"max_epochs": 1}, "loss": {"w": weight}}
    if validated:
        rate, psll = validated
        info["validation"] = {"mine": {"epoch": 3, "rate_em": rate, "objective_value": rate, "psll_db": psll}}
    selectors = {"mine": metrics([tested[0]] * 2, tested[1]), "uniform": metrics([1, 1], -20)}
    results(selectors, config=config, seed=seed, **info).save(root / "runs" / f"{weight}_{seed}")


def study(root):
    return over_seeds(*find_runs(root / "runs", FAILURE_FILE))


def marks(found, key):
    return [row.get(key) for row in found.rows if row["selector"] == "mine"]


@pytest.fixture
def summarized(tmp_path, monkeypatch):
    """Runs the command, and returns the axes of its figures by name. They are not saved."""
    drawn = {}
    monkeypatch.setattr(Page, "figure", lambda _, name, figure, caption: drawn.update({name: figure.axes[0]}))

    def run(**keys):
        summarize(Job({"runs": str(tmp_path / "runs"), **keys}, tmp_path))
        return drawn

    return run


def column(root, table, key):
    with (root / f"tables/{table}.csv").open(encoding="utf-8") as stream:
        return [row[key] for row in csv.DictReader(stream)]


def test_the_test_has_no_say_in_the_front_or_the_best(tmp_path):
    trained(tmp_path, 1, (90, -20), (60, -13.6))
    trained(tmp_path, 2, (10, -5), (70, -14))
    trained(tmp_path, 3, (50, -15), (80, -13))  # off the target of -13.5 dB
    found = study(tmp_path)
    assert (marks(found, "on_front"), marks(found, "is_best")) == ([False, True, True], [False, True, False])
    assert found.choices == ["Best on validation: #2, loss.w=2, in run 2_0. Off the PSLL target: #3."]
    assert not any("on_front" in row for row in found.rows if row["selector"] == "uniform")


def test_one_seed_off_the_target_rules_a_setting_out_and_a_narrow_lead_is_called_so(tmp_path):
    for weight, seeds in enumerate(
        [((80, -20), (80, -13)), ((68, -14), (72, -14)), ((69, -14), (69, -14))], 1
    ):
        for seed, validated in enumerate(seeds):
            trained(tmp_path, weight, (1, -14), validated, seed)
    found = study(tmp_path)
    assert marks(found, "is_best") == [False, True, False] and "lead over #3 is within" in found.choices[0]


def test_there_is_no_best_if_all_miss_the_target(tmp_path):
    trained(tmp_path, 1, (1, -20), (60, -10))
    trained(tmp_path, 2, (1, -20), (70, -11))
    found = study(tmp_path)
    assert marks(found, "is_best") == [False, False] and found.choices[0].startswith("No best setting")


def test_older_runs_are_not_chosen_by_their_test(tmp_path, summarized):
    trained(tmp_path, 1, (90, -20))
    trained(tmp_path, 2, (10, -14))
    found = study(tmp_path)
    assert (marks(found, "on_front"), found.choices) == ([None, None], [])
    assert "Run 1_0, 2_0 holds no validation figures" in found.notes[0]
    assert list(summarized()) == ["rate_psll"]
    with pytest.raises(InputError, match="is a validation figure, and these runs hold none"):
        summarized(x="loss.w", metric="val_rate_em")
    trained(tmp_path, 1, (90, -20), (99, -20), seed=1)
    trained(tmp_path, 3, (10, -14), (5, -14))
    assert marks(study(tmp_path), "on_front") == [None, None, True]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1))
def test_the_front_is_what_a_sweep_from_the_lowest_psll_finds(points):
    rows = [{"conditions": 0, "level": "psll", "psll": x, "objective_value": y} for x, y in points]
    mark_front(rows, "")
    front, highest = set(), -1
    for x, y in sorted(points, key=lambda point: (point[0], -point[1])):
        if y > highest:
            front, highest = front | {(x, y)}, y
    assert [row["on_front"] for row in rows] == [point in front for point in points]


def test_validation_figures_are_columns_and_curves(tmp_path, summarized):
    trained(tmp_path, 1, (90, -20), (60, -14))
    trained(tmp_path, 2, (10, -5), (70, -15))
    drawn = summarized(metric="val_psll_db", ylabel="Rate")
    assert column(tmp_path, "summary", "val_psll_db") == ["-14.0", "", "-15.0", ""]
    assert column(tmp_path, "validation", "val_rate_em") == ["60.0", "70.0"]
    assert drawn["val_rate_psll"].lines[1].get_xydata().tolist() == [[-15, 70]]  # the best
    assert drawn["rate_psll"].get_ylabel() == "Rate"
    drawn = summarized(
        x="loss.w", metric=["val_objective_value", "psll_db"], xlabel=r"$\lambda$", ylabel=["a", "b"]
    )
    assert column(tmp_path, "curve_val_objective_value", "val_objective_value") == ["60.0", "70.0"]
    assert (drawn["curve_psll_db"].get_xlabel(), drawn["curve_psll_db"].get_ylabel()) == (r"$\lambda$", "b")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"xlabel": r"$\lamda$"}, r"(?s)xlabel=.* cannot be drawn .*lamda"),
        ({"x": "loss.w", "ylabel": ["a", "b"]}, "2 labels for 1 figure"),
        ({"metric": "val_rate"}, r"Did you mean val_rate_em\?"),
        ({"x": "loss.w", "metric": "val_rate_em", "relative_to": "uniform"}, "needs paired differences"),
    ],
)
def test_what_cannot_be_shown_is_refused_before_any_file(tmp_path, summarized, keys, message):
    trained(tmp_path, 1, (90, -20), (60, -14))
    with pytest.raises(InputError, match=message):
        summarized(**keys)
    assert not (tmp_path / "tables").exists()


def test_tables_front_and_curves_follow_the_objective_and_a_metric_has_its_own(tmp_path, summarized):
    for snr, secrecy in ((0, [5, 7]), (10, [1, 3])):
        selectors = {
            "gain": metrics([snr, snr], objective_value=secrecy, watts=[0.25, 0.75]),
            "uniform": metrics([50, 50], objective_value=[0, 2], watts=[0.125, 0.125]),
        }
        defined = {"watts": {"function": "my.watts", "unit": "W"}}
        results(selectors, config={"snr": snr}, metrics=defined, **SECRECY).save(tmp_path / "runs" / str(snr))
    drawn = summarized(x="snr")
    assert drawn["curve_objective_value"].get_ylabel() == drawn["rate_psll"].get_ylabel() == "secrecy (nat)"
    assert column(tmp_path, "summary", "objective_value") == ["6.0", "1.0", "2.0", "1.0"]
    assert column(tmp_path, "summary", "on_front") == ["True", "False", "False", "False"]
    drawn = summarized(x="snr", metric=["objective_value", "watts"], relative_to="uniform")
    assert column(tmp_path, "curve_objective_value", "objective_value") == ["5.0", "0.0", "1.0", "0.0"]
    assert column(tmp_path, "curve_objective_value", "objective_value_ci95") == ["0.0"] * 4
    assert drawn["curve_watts"].get_ylabel() == "watts gain over Uniform (W)"


def test_runs_with_other_objectives_share_no_front_and_no_unit(tmp_path):
    results({"gain": metrics([9, 9])}, config={"objective": "sum_rate"}).save(tmp_path / "runs/0")
    config = {"objective": {"_target_": "my.secrecy"}}
    results({"gain": metrics([9, 9], objective_value=1)}, config=config, **SECRECY).save(tmp_path / "runs/1")
    found = study(tmp_path)
    assert [row["on_front"] for row in found.rows] == [True, True] and found.objective.unit == ""
    assert "these differ: sum rate, secrecy" in found.notes[-1]
