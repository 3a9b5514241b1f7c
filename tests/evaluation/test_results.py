import json

import numpy as np
import pytest
from physics.references import SMALL, rayleigh
from scipy import stats

from faa_lightning import InputError, Results, System, __version__, compare
from faa_lightning._io import archive

H = rayleigh(12, 3, SMALL.ports)


@pytest.fixture(scope="module")
def results():
    return compare(["gain", "random", "uniform"], H, System(SMALL), psll_target_db=-5, seed=3)


def half(test):
    return np.ptp(test.confidence_interval(0.95)) / 2


def test_intervals_are_students_and_differences_are_paired(results):
    gain, summary = results["gain"], results.summary
    found = summary["selectors"]["gain"]
    assert found["rate_em_ci95"] == pytest.approx(half(stats.ttest_1samp(gain["rate_em"], 0)))
    lost = gain["rate_em"] - gain["rate_em_other_channel"]
    pairs = lost[: len(lost) // 2 * 2].reshape(2, -1).mean(axis=0)
    assert found["csi_gain_ci95"] == pytest.approx(half(stats.ttest_1samp(pairs, 0)))
    assert len(summary["differences"]) == 3
    for entry in summary["differences"]:
        first, second = (results[entry[side]]["rate_em"] for side in ("first", "second"))
        assert entry["rate_em"] == pytest.approx(first.mean() - second.mean())
        assert entry["rate_em_ci95"] == pytest.approx(half(stats.ttest_rel(first, second)))


def test_the_summary_reduces_each_array_in_its_own_way(results):
    arrays, found = results["random"], results.summary["selectors"]["random"]
    for key in ("rate_em", "gamma", "psll_db", "mean_coupling", "min_user_rate", "rate_em_other_channel"):
        assert found[key] == pytest.approx(arrays[key].mean())
    assert found["psll_worst_db"] == max(arrays["psll_db"])
    assert found["min_spacing"] == min(arrays["min_spacing"])
    assert 0 < found["psll_pass_fraction"] == sum(arrays["psll_db"] <= -5) / 12 < 1
    tightest = np.array(["power", "current", "voltage"])[arrays["budget_usage"].argmax(axis=1)].tolist()
    assert found["binding_limit"] == max(tightest, key=tightest.count)
    assert found["binding_shares"] == {limit: tightest.count(limit) / 12 for limit in found["binding_shares"]}


def test_the_files_hold_the_names_that_scripts_rely_on(results, tmp_path):
    results.save(tmp_path / "new")
    summary = json.loads((tmp_path / "new" / "summary.json").read_text())
    assert (summary["seed"], summary["versions"]["faa_lightning"]) == (3, __version__)
    keys = {"rate_em", "gamma", "psll_db", "psll_pass_fraction", "mean_coupling", "decision_ms"}
    assert all(keys <= set(entry) for entry in summary["selectors"].values())
    assert summary["selectors"]["gain"]["decision_ms"] > 0
    assert summary["selectors"]["uniform"]["decision_ms"] is None
    with np.load(tmp_path / "new" / "results.npz") as stored:
        assert (stored["gain/mask"].dtype, stored["gain/mask"].shape) == (bool, (12, SMALL.ports))
        for key in ("rate_em", "gamma", "psll_db"):
            assert stored[f"gain/{key}"].shape == (12,)
            assert stored[f"gain/{key}"].mean() == summary["selectors"]["gain"][key]


def test_odd_labels_and_a_given_impedance_survive_a_round_trip(tmp_path):
    labels = ["a/b", "a", "/", "../up", "header", "impedance", "x.npy", " γ <b>&\\_ ", "A"]
    system = System(SMALL.replace(idle_load="50-25j"), impedance=1.1 * System(SMALL).impedance)
    saved = compare(dict.fromkeys(labels, "gain"), H, system, timing=False, csi_error_db=-10)
    saved.save(tmp_path)
    loaded = Results.load(str(tmp_path))
    assert loaded.names == labels
    assert loaded.summary == saved.summary == json.loads((tmp_path / "summary.json").read_bytes())
    np.testing.assert_equal([loaded[label] for label in labels], [saved[label] for label in labels])
    assert loaded.system.array == system.array
    assert np.array_equal(loaded.system.impedance, system.impedance)


def test_a_tilde_means_the_home_folder(results, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    results.save("~/run")
    assert Results.load(tmp_path / "run").names == Results.load("~/run").names


def test_a_newer_format_is_refused(results, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(archive.FORMAT_VERSIONS, "results", 99)
        results.save(tmp_path)
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        Results.load(tmp_path)


@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_a_truncated_file_is_refused(results, tmp_path, share):
    results.save(tmp_path)
    content = (tmp_path / "results.npz").read_bytes()
    (tmp_path / "results.npz").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"results\.npz is truncated"):
        Results.load(tmp_path)


def test_a_file_that_lacks_an_entry_is_refused(results, tmp_path):
    results.save(tmp_path)
    with np.load(tmp_path / "results.npz") as stored:
        kept = {name: stored[name] for name in stored if name != "uniform/gamma"}
    np.savez(tmp_path / "results.npz", **kept)
    with pytest.raises(InputError, match=r"damaged.*gamma"):
        Results.load(tmp_path)


def test_a_missing_or_foreign_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        Results.load(tmp_path)
    np.savez(tmp_path / "results.npz", rate=np.ones(3))
    with pytest.raises(InputError, match="not a faa-lightning results file"):
        Results.load(tmp_path)


def test_a_failed_save_leaves_the_old_files_and_no_other(results, tmp_path, monkeypatch):
    def fill_the_disk(_):
        raise OSError("No space left on device")

    results.save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr("os.fsync", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        compare(["full"], H, System(SMALL)).save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
