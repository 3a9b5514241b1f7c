"""Which PSLL a target binds, patterns without a beam, and who gets the rate."""

from pathlib import Path

import numpy as np
import pytest
import torch
from physics.references import SMALL, rayleigh
from reporting import made_up
from reporting.made_up import all_tables

from faa_lightning import Backend, ModelMismatchWarning, Results, System, compare, load_selector
from faa_lightning._reporting.aperture_figures import pattern_figure
from faa_lightning._reporting.rate_figures import rate_against_psll
from faa_lightning.physics._radiation import Radiation

H = rayleigh(4, 4, SMALL.ports)
STORED = Path(__file__).resolve().parents[1] / "stored" / "v1"


def test_the_kind_decides_what_passes(tmp_path):
    system = System(SMALL.replace(idle_load=50))
    row = compare(["uniform"], H, system).summary["selectors"]["uniform"]
    levels = {"equal_amplitude": row["psll_db"], "realized": row["psll_realized_db"]}
    target = np.mean(list(levels.values()))
    assert abs(target - row["psll_db"]) > 0.1
    for kind, level in levels.items():
        compare(["uniform"], H, system, psll_target_db=target, psll_target_kind=kind).save(tmp_path)
        results = Results.load(tmp_path)
        assert results.summary["selectors"]["uniform"]["psll_pass_fraction"] == (level <= target)
        before, _, after = all_tables(results).partition("Realized sidelobes")
        assert "On target" in (after if kind == "realized" else before)
        figure = rate_against_psll(results.summary["selectors"], target, kind == "realized")
        assert figure.axes[0].lines[0].get_xdata()[0] == pytest.approx(level)


def test_a_null_at_broadside_is_named(tmp_path):
    x, y = System(SMALL).positions.T[..., None, None]
    u = v = np.linspace(-1, 1, 41)
    polarity = np.where(np.hypot(u[:, None], v) < 0.1, np.sign(x), 1)  # the two halves cancel at broadside
    np.savez(tmp_path / "p.npz", patterns=polarity * np.exp(2j * np.pi * (x * u[:, None] + y * v)), u=u, v=v)
    system = System(SMALL.replace(pattern_file=tmp_path / "p.npz", pattern_convention="open_circuit"))
    results = compare(["uniform"], H, system, psll_target_kind="realized")
    row = results.summary["selectors"]["uniform"]
    assert (row["psll_realized_db"], row["broadside_null_fraction"], row["psll_pass_fraction"]) == (
        None,
        1,
        0,
    )
    assert "null at broadside" in results.summary["notes"][0] and "Null at broadside" in all_tables(results)
    figure = pattern_figure(system, {"uniform": results["uniform"]["mask"][0]}, Radiation(system))
    assert "null at broadside" in figure.axes[1].get_title()


def test_a_few_nulls_stay_out_of_the_mean():
    arrays = made_up.metrics([1, 2, 3, 4], psll_realized_db=[-9, -10, -11, 117])
    row = made_up.results({"mine": arrays}).summary["selectors"]["mine"]
    assert (row["psll_realized_db"], row["psll_realized_worst_db"]) == (-10, None)
    assert row["broadside_null_fraction"] == 0.25


@pytest.mark.parametrize("served", [0, 1, 3, 4])
def test_equal_rates_for_some_users_give_their_share_as_jains_index(served):
    def forcing(h, noise, budgets):
        return torch.linalg.pinv(h) * (torch.arange(4) < served)

    row = compare(["uniform"], H, System(SMALL, Backend(precoder=forcing))).summary["selectors"]["uniform"]
    assert (row["served_users"], row["jain_index"]) == (served, pytest.approx(served / 4))


def test_results_from_before_fairness_was_stored_leave_it_out():
    results = Results.load(STORED)
    assert {row["jain_index"] for row in results.summary["selectors"].values()} == {None}
    assert "Jain" not in all_tables(results)


@pytest.mark.parametrize("file", ["designed.npz", "run/checkpoints/best.ckpt"])
def test_a_stored_selector_under_another_precoder_warns(file):
    array = load_selector(STORED / file).system.array
    with pytest.warns(ModelMismatchWarning, match=r"backend\.precoder was rzf, now wmmse"):
        load_selector(STORED / file, System(array, Backend(precoder="wmmse")))
