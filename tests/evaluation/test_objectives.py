"""Any objective and any metric: what maximises it, what reports it, and what is refused."""

import itertools
import json
import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from evaluation.brute_force import brute_force
from physics.references import rayleigh
from scipy import stats

import faa_lightning as faa
from faa_lightning._reporting.ranking import ranking_of
from faa_lightning._reporting.result_tables import difference_table, result_tables
from faa_lightning._reporting.verdict import verdict
from faa_lightning.evaluation._settings import metric_choices

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
LINE = faa.Array(shape=(8, 1), aperture=(2.5, 0.0), active=3, zones=(1, 1), coupling=False)
TEXTBOOK = faa.Backend(
    precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False
)
SYSTEM, H = faa.System(LINE, TEXTBOOK), rayleigh(12, 3, 8)
FREE = {"psll_target_db": None, "timing": False}
MASKS = {"left": np.arange(8) < 3, "right": np.arange(8) > 4}


def weighted(link, first=5.0):
    return link.rates.sum(-1) + (first - 1) * link.rates[:, 0]


def strength(link):
    return 1e-9 * link.h.abs().square().sum((1, 2))


strength.unit = "nW"


def plain_capacity(h):
    return np.log2(np.linalg.det(np.eye(len(h)) + 10 / h.shape[1] * h @ h.conj().T).real)


def plain_fama(h):
    covariance = h[1:].T @ h[1:].conj() + np.eye(h.shape[1]) / 10
    return np.log2(1 + (h[0].conj() @ np.linalg.solve(covariance, h[0])).real)


def plain_strength(h):
    return 1e-9 * (abs(h) ** 2).sum()


def best_by_loop(plain, channels=H):
    picks = list(map(list, itertools.combinations(range(8), 3)))
    return np.array([max(plain(h[:, ports].astype(complex)) for ports in picks) for h in channels])


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("sum_rate", lambda: brute_force(SYSTEM, H)[0]),
        ("min_rate", lambda: brute_force(SYSTEM, H, np.min)[0]),
        ("capacity", lambda: best_by_loop(plain_capacity)),
        ("fama", lambda: best_by_loop(plain_fama)),
        (weighted, lambda: brute_force(SYSTEM, H, lambda rates: rates @ [5, 1, 1])[0]),
        (strength, lambda: best_by_loop(plain_strength)),
    ],
    ids=["sum_rate", "min_rate", "capacity", "fama", "weighted", "strength"],
)
def test_exhaustive_equals_a_brute_force(objective, expected):
    found = faa.compare(["exhaustive"], H, SYSTEM, objective=objective, **FREE)["exhaustive"]
    np.testing.assert_allclose(found["objective_value"], expected(), rtol=1e-8)


@pytest.mark.parametrize("objective", ["capacity", "fama", strength])
def test_exhaustive_runs_no_precoder_for_an_objective_that_reads_no_currents(objective):
    system = faa.System(LINE, TEXTBOOK.replace(precoder=lambda h, noise, budgets: pytest.fail("It ran.")))
    assert faa.make_selector("exhaustive", system, objective=objective, psll_target_db=None)(H).sum() == 36


@pytest.mark.parametrize(("objective", "plain"), [("fama", plain_fama), (strength, plain_strength)])
def test_search_reaches_the_optimum_of_an_objective_at_any_scale(objective, plain):
    search = faa.make_selector("search", SYSTEM, objective=objective, psll_target_db=None, moves=8192)
    results = faa.compare({"search": search}, H[:3], SYSTEM, objective=objective, **FREE)
    np.testing.assert_allclose(results["search"]["objective_value"], best_by_loop(plain, H[:3]), rtol=1e-8)
    assert "as a surrogate for objective=" in str(results.summary["notes"])


def test_famas_outage_has_its_closed_form():
    array = LINE.replace(shape=(10, 1), active=1)
    system = faa.System(array, TEXTBOOK.replace(snr_db=150))
    h = np.random.default_rng(0).standard_normal((8000, 3, 20)).view(complex)
    keys = {"objective": "fama", "outage_rate": "objective", "outage_thresholds": [1, 2]}
    row = faa.compare(["exhaustive"], h, system, **keys, **FREE).summary["selectors"]["exhaustive"]
    for sir, entry in zip([1, 3], row["outage"], strict=True):
        expected = (1 - (1 + sir) ** -2) ** 10
        assert stats.binomtest(round(entry["probability"] * len(h)), len(h), expected).pvalue > 0.001


def test_mmse_serves_more_users_than_ports_at_any_snr():
    system = faa.System(LINE, TEXTBOOK.replace(snr_db=150))
    link = faa.physics.link(system, torch.tensor(H), torch.arange(8) < 2)
    pseudo_inverse = torch.linalg.pinv(link.h)
    ratio = link.currents / pseudo_inverse
    torch.testing.assert_close(ratio, ratio[:, :1, :1].expand_as(ratio))


def test_every_table_follows_the_objective_and_a_metric_gets_intervals(tmp_path):
    selectors = {"exhaustive": "exhaustive", "gain": "gain", **MASKS}
    metrics = {"first_user": lambda link: link.rates[:, 0].numpy(), "mimo": "capacity"}
    keys = {"outage_rate": "objective", "outage_thresholds": [-1, 9e-9]}
    results = faa.compare(selectors, H, SYSTEM, objective=strength, metrics=metrics, **keys, **FREE)
    left, right = (np.array([plain_strength(h[:, mask]) for h in H]) for mask in MASKS.values())
    row, best = results.summary["selectors"]["left"], best_by_loop(plain_strength)
    exact = partial(pytest.approx, rel=1e-5, abs=0)
    assert row["objective_value"] == exact(left.mean()) and row["optimum_gap"] == exact((best - left).mean())
    assert row["at_optimum_fraction"] < 0.5 and [e["probability"] for e in row["outage"]] == [
        0,
        (left < 9e-9).mean(),
    ]
    half = stats.t.ppf(0.975, 11) * stats.sem(left - right)
    assert results.difference("left", "right") == exact(((left - right).mean(), half))
    mimo = [plain_capacity(h[:, :3]) for h in H]
    assert (row["mimo"], row["mimo_ci95"]) == exact((np.mean(mimo), stats.t.ppf(0.975, 11) * stats.sem(mimo)))
    exchanged = [
        plain_strength(h[:, mask])
        for h, mask in zip(H, np.roll(results["exhaustive"]["mask"], 6, 0), strict=True)
    ]
    assert results.summary["selectors"]["exhaustive"]["csi_gain"] == exact((best - exchanged).mean())
    assert f"highest mean strength, {best.mean():.3e} ± " in verdict(ranking_of(results.summary))[0]
    tables = {
        table.name: table for table in [*result_tables(results.summary), difference_table(results.summary)]
    }
    for name in ("objective", "outage", "optimum", "csi_control", "differences"):
        assert "nW" in [column.unit for column in tables[name].columns], name
    assert all(text in str(results) for text in ("strength", "nW", "first_user", f"{left.mean():.3e}"))
    results.save(tmp_path)
    assert str(faa.Results.load(tmp_path)) == str(results)


def test_the_weakest_user_decides_the_ranking_even_with_pilots():
    h = np.ones((4, 2, 8), complex) * [[1e-3], [1]]
    h[:, :, :3] = [[0.01, 0, 0], [0, 100, 0]] * (1 + np.arange(4)[:, None, None] / 100)
    h[:, :, 5:] = [[1, 0, 0], [0, 1, 0]]
    system = faa.System(LINE, TEXTBOOK.replace(precoder="mrt"))
    for csi, key in [(None, "min_user_rate"), (faa.Csi(coherence_symbols=20), "objective_net")]:
        summary = faa.compare(MASKS, h, system, objective="min_rate", csi=csi, **FREE).summary
        left, right = summary["selectors"].values()
        assert left["rate_em"] > right["rate_em"]
        assert (ranking_of(summary).key, ranking_of(summary).ordered()) == (key, ["right", "left"])
    assert right["objective_net"] == pytest.approx(0.9 * right["min_user_rate"])


def test_a_function_cannot_spoil_the_other_figures():
    def careless(link):
        link.h.zero_(), link.noise.zero_(), link.currents.zero_()
        return link.rates.mul_(2).sum(-1)

    found = faa.compare(MASKS, H, SYSTEM, objective=careless, metrics={"again": "sum_rate"}, **FREE)["left"]
    plain = faa.compare(MASKS, H, SYSTEM, **FREE)["left"]["rate_em"]
    np.testing.assert_allclose([found["objective_value"] / 2, found["again"], found["rate_em"]], [plain] * 3)


def test_a_selector_for_another_objective_gets_a_note_and_is_no_optimum():
    first, second = (lambda link: link.rates[:, 0]), (lambda link: link.rates[:, 1])
    other = faa.make_selector("exhaustive", SYSTEM, objective=first, psll_target_db=None)
    summary = faa.compare(
        {"other": other, "gain": "gain", "greedy": "greedy"}, H, SYSTEM, objective=second, **FREE
    ).summary
    assert summary["optimum"] is None
    assert [note.split()[1] for note in summary["notes"] if "made to maximise" in note] == [
        "'other'",
        "'greedy'",
    ]


@pytest.mark.parametrize("key", ["objective", "metrics.mine"])
@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda link: link.rates, r"the shape \[4, 3\]"),
        (lambda link: link.rates.sum(0), r"the shape \[3\]"),
        (lambda link: link.rates.mean(), r"the shape \[\]"),
        (lambda link: link.noise * torch.nan, "NaN"),
        (lambda link: link.h[:, 0, 0], "complex"),
        (lambda link: None, "a NoneType"),
    ],
)
def test_a_wrong_result_is_named_before_any_selector_runs(key, function, fault):
    keys = {"objective": function} if key == "objective" else {"metrics": {"mine": function}}
    with pytest.raises(faa.InputError, match=f"{key}=.*<lambda> returned {fault}"):
        faa.compare({"mine": lambda h: pytest.fail("It ran.")}, H[:3], SYSTEM, **keys, **FREE)


def test_an_error_inside_keeps_its_kind_and_traceback():
    with pytest.raises(IndexError) as caught:
        faa.compare(MASKS, H, SYSTEM, objective=lambda link: link.rates[:, 7], **FREE)
    assert caught.traceback[-1].path == Path(__file__) and "objective=" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objective": "rate"}, "choose from sum_rate, min_rate, capacity, fama"),
        ({"objective": {"_target_": "os.getcwd"}}, "by name only"),
        ({"metrics": {"mine": {"_target_": "os.getcwd"}}}, "by name only"),
        ({"metrics": [strength]}, "a name for each"),
        ({"metrics": {"a/b": strength}}, "cannot name a metric"),
        ({"metrics": {"mine": 3}}, "metrics.mine=3 is not allowed"),
        ({"outage_thresholds": [-1]}, "greater than 0"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(faa.InputError, match=message):
        faa.compare(MASKS, H, SYSTEM, **keys, **FREE)


def test_a_metrics_name_cannot_shadow_any_entry_of_the_results():
    h, csi = rayleigh(24, 2, 8).reshape(4, 3, 2, 2, 8), faa.Csi(coherence_symbols=50)
    results = faa.compare(["exhaustive", "gain"], h, SYSTEM, csi=csi, csi_error_db=-10, psll_target_db=None)
    summary = results.summary
    for name in [*results["gain"], *summary["selectors"]["gain"], *summary["differences"][0]]:
        with pytest.raises(faa.InputError, match=f"metrics.{name} would shadow"):
            metric_choices({name: strength})


def test_a_design_follows_the_users_objective_and_its_files_hold_only_the_name(
    in_process, monkeypatch, no_reports
):
    Path("mine.py").write_text(
        "def right(link, scale):\n    return scale * link.positions[..., 0].sum(-1)\n"
        "def first(link):\n    return link.h[:, 0].abs().sum(-1)\n"
        "def both(link):\n    return 1e-7 * first(link) + right(link, 1e-7)\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    task = "+experiment=textbook data=rayleigh data.users=2 data.split=[24,4,12] array.shape=[8,1] threads=1"
    keys = [*task.split(), "array.aperture=[2,0]", "array.active=2"]
    effort = ["designed.population=2", "designed.generations=0", "designed.moves=64"]
    own = ["objective={_target_:mine.both}", "+metrics.right={_target_:mine.right,scale:1}"]
    in_process("design", *keys, *effort, *own, "hydra.run.dir=made")
    rows = json.loads(Path("made/summary.json").read_text())["selectors"]
    assert faa.Results.load("made")["designed"]["mask"][0].nonzero()[0].tolist() == [6, 7]
    assert rows["designed"]["right"] == pytest.approx(12 / 7)
    assert rows["adaptive"]["objective_value"] > 1.02 * rows["designed"]["objective_value"]
    in_process("evaluate", *keys, *own, "design=made", "selectors=[adaptive]", "hydra.run.dir=again")
    np.testing.assert_array_equal(*(faa.Results.load(run)["adaptive"]["mask"] for run in ("made", "again")))

    with pytest.raises(faa.InputError, match=r"objective=\{_target_:mine.both\}"):
        faa.load_selector("made/adaptive.npz")
    designed = faa.load_selector("made/designed.npz")
    note = faa.compare({"designed": designed}, H[:, :2], designed.system, **FREE).summary["notes"][0]
    assert "made to maximise mine.both" in note


def test_fama_with_coupling_is_refused_before_any_selector_runs():
    with pytest.raises(faa.InputError, match="no model of coupling"):
        faa.compare({"mine": lambda h: pytest.fail("It ran.")}, rayleigh(1, 2, 256), objective="fama")


@pytest.mark.parametrize("name", ["energy_efficiency", "secrecy_rate", "sensing_tradeoff"])
def test_an_example_is_under_40_lines_and_its_objective_pays(name, capsys, monkeypatch):
    drawn = faa.synthetic_channels
    monkeypatch.setattr(faa, "synthetic_channels", lambda count, *rest, **keys: drawn(10, *rest, **keys))
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    assert len((EXAMPLES / f"{name}.py").read_text().splitlines()) < 40
    if name == "sensing_tradeoff":
        rates, gains = np.array([line.split()[2:5:2] for line in lines], float).T
        assert (np.diff(rates) < 0).all() and (np.diff(gains) > 0).all()
    else:
        best, *_, worst = (float(line.split()[4]) for line in lines if line.count("±") > 2)
        assert best > 1.1 * worst


def test_the_examples_secrecy_rate_is_that_of_the_best_beam():
    secrecy_rate = runpy.run_path(str(EXAMPLES / "secrecy_rate.py"))["secrecy_rate"]
    link = faa.physics.link(SYSTEM, torch.tensor(H[:2]), torch.arange(8) < 2)
    angle, phase = np.mgrid[0 : np.pi / 2 : 300j, 0 : 2 * np.pi : 600j].reshape(2, -1)
    power = 10 * abs(H[:2, :, :2] @ [np.cos(angle), np.sin(angle) * np.exp(1j * phase)]) ** 2
    best = np.log2((1 + power[:, 0]) / (1 + power[:, 1:].sum(1))).max(1).clip(0)
    np.testing.assert_allclose(secrecy_rate(link), best, atol=2e-3)
