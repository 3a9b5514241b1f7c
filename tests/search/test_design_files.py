"""The design command and its files."""

import csv
import json
import subprocess

import numpy as np
import pytest
import warm
from search.cases import ARRAY, RUN, channels, quick_design

from faa_lightning import InputError, ModelMismatchWarning, Results, System, compare, load_selector
from faa_lightning._io.archive import read_archive, write_archive
from faa_lightning.selectors._design_files import save_design

EFFORT = ["designed.population=3", "designed.generations=1", "designed.moves=512"]


def command(name, folder, *overrides):
    arguments = [warm.python(), "-m", f"faa_lightning.{name}", f"hydra.run.dir={folder}", *RUN, *overrides]
    return subprocess.run(arguments, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    done = command("design", folder, *EFFORT)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_files_reproduce_the_results(run):
    results = Results.load(run)
    for name in ("designed", "adaptive"):
        assert np.array_equal(load_selector(run / f"{name}.npz")(channels(8)), results[name]["mask"])
        assert results.summary["selectors"][name]["psll_pass_fraction"] == 1
    assert all("main lobe" in note for note in results.summary["notes"])


def test_the_csv_lists_the_designed_ports(run):
    with (run / "designed.csv").open() as stream:
        rows = np.array([[float(value) for value in row.values()] for row in csv.DictReader(stream)])
    port, i, j, x, y = rows.T
    assert np.array_equal(port, np.flatnonzero(load_selector(run / "designed.npz")(channels(1)[0])))
    assert np.array_equal(port, 6 * i + j)
    np.testing.assert_allclose([x, y], [0.4 * i - 1.4, 0.3 * j - 0.75], atol=1e-8)


def test_evaluate_warns_of_another_load_and_of_seen_channels(run, tmp_path, no_reports):
    keys = ["selectors=[designed,adaptive,search]", "search.moves=512", "array.idle_load=50", "split=all"]
    done = command("evaluate", tmp_path, f"design={run}", "timing=false", *keys)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert "array.idle_load was open, now 50" in done.stderr
    assert sum("30 of these 38 channels" in note for note in summary["notes"]) == 3
    designed, adaptive, search = (row["rate_em"] for row in summary["selectors"].values())
    assert designed < adaptive < search


def test_an_unreachable_target_writes_no_design(tmp_path):
    done = command("design", tmp_path, "array.shape=[4,3]", "psll_target_db=-40")
    assert done.returncode == 1 and "The best PSLL reached is" in done.stderr
    assert "Traceback" not in done.stderr and not list(tmp_path.glob("*.npz"))


def test_a_finished_design_is_not_overwritten(run):
    before = (run / "designed.npz").read_bytes()
    done = command("design", run, *EFFORT, "seed=1")
    assert done.returncode == 1 and "already holds a design" in done.stderr
    assert (run / "designed.npz").read_bytes() == before


def test_another_geometry_is_refused_with_the_keys_to_set(run):
    with pytest.raises(InputError, match=r"array\.shape=\[8,6\]"):
        load_selector(run / "adaptive.npz", System())
    with pytest.raises(InputError, match=r"array\.zones=\[4,3\]"):
        compare({"d": load_selector(run / "designed.npz")}, channels(2), System(ARRAY.replace(zones=(2, 3))))


def test_a_design_carries_its_own_impedance(tmp_path):
    impedance = System(ARRAY).impedance + 20 * np.eye(ARRAY.ports)
    save_design(quick_design(System(ARRAY, impedance=impedance)), tmp_path)
    np.testing.assert_allclose(load_selector(tmp_path / "adaptive.npz").system.impedance, impedance)
    with pytest.warns(ModelMismatchWarning, match="impedance matrix differs"):
        load_selector(tmp_path / "adaptive.npz", System(ARRAY))


@pytest.mark.parametrize(
    "damage",
    [
        lambda header, arrays: arrays.pop("swaps"),
        lambda header, arrays: arrays["swaps"].__setitem__((0, 0, 1), 10**6),
        lambda header, arrays: arrays["swaps"].__setitem__((0, 0, 0), -1),
        lambda header, arrays: arrays.update(codebook=arrays["codebook"][:, ::-1]),
        lambda header, arrays: arrays.update(forecasts=arrays["forecasts"][:, 1:]),
        lambda header, arrays: arrays.update(forecasts=arrays["forecasts"] * np.nan),
        lambda header, arrays: header["goal"].update(psll_target_db=-30),
    ],
)
def test_a_damaged_design_is_refused(run, tmp_path, damage):
    header, arrays = read_archive(run / "adaptive.npz", "design")
    damage(header, arrays)
    write_archive(tmp_path / "adaptive.npz", "design", header, arrays)
    with pytest.raises(InputError, match="is damaged"):
        load_selector(tmp_path / "adaptive.npz")


def test_other_files_are_refused(run, tmp_path):
    (tmp_path / "cut.npz").write_bytes((run / "adaptive.npz").read_bytes()[:-200])
    np.savez(tmp_path / "pickled.npz", header=np.array([{"a": 1}], object))
    cases = {tmp_path / "cut.npz": "truncated", tmp_path / "pickled.npz": "damaged", run: "is a folder"}
    for path, words in {**cases, run / "results.npz": "not a faa-lightning design"}.items():
        with pytest.raises(InputError, match=words):
            load_selector(path)
