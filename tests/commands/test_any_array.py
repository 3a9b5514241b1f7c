"""Free layouts, small apertures and the textbook setting, through the commands."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from physics.test_any_array import RING, write_table

from faa_lightning import Results, System
from faa_lightning._commands.design import design
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.reproduce import reproduce

TASKS = {"design": design, "evaluate": evaluate, "reproduce": reproduce}
HALF_WAVE = ("array.shape=[20,1]", "array.aperture=[0.5,0]", "array.active=1", "array.zones=null")


@pytest.fixture
def run(jobs):
    def start(command, *keys, folder="run"):
        jobs(f"hydra.run.dir={folder}", "threads=1", *keys, command=command, task=TASKS[command])
        return Results.load(folder)

    return start


def test_the_manuals_ring_is_designed_and_evaluated(jobs):
    page = (Path(__file__).parents[2] / "docs/guides/arrays.md").read_text("utf-8")
    python, bash = re.findall(r"```\w+\n(.*?)```", page.partition("## Free layouts")[2], re.DOTALL)[:2]
    exec(python, {})
    keys, *commands = map(shlex.split, bash.replace("\\\n", "").splitlines())
    for _, _, module, _, *others in commands:
        name = module.rpartition(".")[2]
        jobs(*keys[0].removeprefix("ring=").split(), *others, "threads=1", command=name, task=TASKS[name])
    Path("ring.csv").unlink()
    results = Results.load("ring_test")
    rows = results.summary["selectors"]
    assert rows["adaptive"]["rate_em"] > rows["designed"]["rate_em"]
    assert rows["adaptive"]["psll_pass_fraction"] == 1
    assert (results["adaptive"]["mask"].reshape(-1, 4, 6).sum(-1) == 3).all()
    np.testing.assert_allclose(results.system.positions, RING, atol=1e-12)


def test_the_papers_grid_as_coordinates_gives_the_defaults_results(run, tmp_path, monkeypatch):
    monkeypatch.setattr(Results, "write_report", lambda *_: None)
    write_table(tmp_path / "grid.csv", System().positions + np.array([2.5, 1.25]))
    keys = ("data.split=[0,0,4]", "timing=false", "psll_cga.generations=5", "psll_iga.generations=2")
    default, given = (
        run("evaluate", *keys),
        run("evaluate", *keys, "array.positions_file=grid.csv", folder="b"),
    )
    assert given.names == default.names
    for name in default.names:
        for key, values in default[name].items():
            np.testing.assert_allclose(given[name][key], values, rtol=1e-9, err_msg=f"{name}/{key}")


def test_a_line_of_half_a_wavelength_has_rates_and_no_psll(run, tmp_path):
    h = 1e-6 * np.random.default_rng(0).normal(size=(30, 1, 20, 2)).view(complex)[..., 0]
    np.save(tmp_path / "h.npy", h)
    keys = (*HALF_WAVE, "data=file", "data.path=h.npy", "split=all", "timing=false")
    results = run("evaluate", *keys, "+experiment=textbook", "backend.snr_db=130")
    np.testing.assert_allclose(
        results["greedy"]["rate_em"], np.log2(1 + 1e13 * abs(h).max((1, 2)) ** 2), rtol=1e-6
    )
    summary = json.loads((tmp_path / "run/summary.json").read_text("utf-8"))
    assert {row["psll_db"] for row in summary["selectors"].values()} == {None}
    assert "psll_cga" not in results.names


def test_the_shared_line_of_half_a_wavelength(run, shared_data, monkeypatch):
    monkeypatch.setattr(Results, "write_report", lambda *_: None)
    keys = (*HALF_WAVE, "data=file", f"data.path={shared_data}/cases/half_wavelength_line.npy")
    results = run("evaluate", *keys, "split=all")
    power = abs(np.load(shared_data / "cases/half_wavelength_line.npy")[:, 0]) ** 2
    expected = np.log2(1 + 10 * power.max(1) / np.median(power, axis=1))
    np.testing.assert_allclose(results["gain"]["rate_em"], expected, rtol=1e-5)
    designed = run("design", *keys, "designed.generations=0", "designed.moves=64", folder="design")
    assert designed.summary["selectors"]["adaptive"]["psll_db"] is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (("array.positions_file=ring.csv", "array.active=4"), "needs a grid.*em_zpa"),
        (HALF_WAVE, "no sidelobe region"),
        (("objective=min_rate",), "does not apply to reproduce"),
    ],
)
def test_reproduce_says_what_it_needs(run, tmp_path, keys, message):
    write_table(tmp_path / "ring.csv", RING)
    with pytest.raises(SystemExit, match=message):
        run("reproduce", *keys)


def test_coordinates_and_zones_may_stand_in_the_config(run, monkeypatch):
    monkeypatch.setattr(Results, "write_report", lambda *_: None)
    layout = ("array.positions=[[0,0],[0.3,0],[0,0.5]]", "array.port_zones=[a,a,b]", "array.active=2")
    keys = (*layout, "data=rayleigh", "data.users=1", "data.split=[0,0,2]", "selectors=[uniform]")
    array = run("evaluate", *keys).system.array
    assert (array.positions, array.port_zones) == (((0, 0), (0.3, 0), (0, 0.5)), (0, 0, 1))
    with pytest.raises(SystemExit, match="both give the ports"):
        run("evaluate", *keys, "array.positions_file=ring.csv", folder="both")
