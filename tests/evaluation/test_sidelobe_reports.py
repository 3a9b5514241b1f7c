"""What a comparison says of its sidelobe region, and of levels that mislead."""

import numpy as np
import pytest

from faa_lightning import Array, InputError, Results, System, compare, synthetic_channels

# 8 neighbours have their first null at 1/4, which is far outside the nominal main lobe of 1/7.5.
LINE = Array(shape=(16, 1), aperture=(7.5, 0), active=8, zones=(1, 1))
MASKS = {"block": np.arange(16) < 8, "spread": np.isin(np.arange(16), [0, 1, 3, 6, 8, 12, 14, 15])}


def compared(array, masks=MASKS, **options):
    options = {"psll_target_db": None, "timing": False} | options
    return compare(masks, synthetic_channels(2, array, users=2), System(array), **options)


def block_db(u):
    return 20 * np.log10(abs(np.sin(4 * np.pi * u) / np.sin(np.pi * u / 2)) / 8)


def test_a_flank_and_a_skipped_edge_get_notes():
    flank, edge = compared(LINE).summary["notes"]
    assert "flank for a mask of 'block':" in flank
    # The paper's first sample past the edge is one step of 1/150 further out.
    assert f"for 'block' by {block_db(20 / 150) - block_db(21 / 150):.2f} dB. " in edge
    assert "array.main_lobe=[0.133333,0]" in edge


def test_a_given_main_lobe_leaves_only_the_flank_to_note():
    results = compared(LINE.replace(main_lobe=(1 / 7.5, 0), scan_deg=10))
    assert results["block"]["psll_db"][0] == pytest.approx(block_db(1 / 7.5))
    assert ["flank" in note for note in results.summary["notes"]] == [True]
    assert "main lobe of ±0.133333 × ±0, PSLL over scans of 10°" in " ".join(str(results).split())
    assert not compared(LINE.replace(main_lobe=0.25), {"block": MASKS["block"]}).summary["notes"]


def test_first_null_reports_the_beams_width_and_takes_no_target(tmp_path):
    array = LINE.replace(main_lobe="first_null")
    compared(array).save(tmp_path)
    results = Results.load(tmp_path)
    row = results.summary["selectors"]["block"]
    assert row["psll_db"] == pytest.approx(block_db(np.linspace(0.25, 1, 9999)).max(), abs=0.01)
    assert block_db(np.sin(np.radians(row["beamwidth_x_deg"] / 2))) == pytest.approx(-3.0103, abs=0.005)
    assert row["beamwidth_y_deg"] is None and "Beam, x" in str(results) and "Beam, y" not in str(results)
    with pytest.raises(InputError, match="Set psll_target_db=null"):
        compared(array, psll_target_db=-13.5)


def test_terminated_patterns_without_their_impedance_get_a_warning(tmp_path, caplog):
    u = np.linspace(-1, 1, 101)
    patterns = np.exp(2j * np.pi * System(LINE).positions[:, :1, None] * u[:, None])
    np.savez(tmp_path / "p.npz", patterns=patterns, u=u, v=[0.0])
    np.save(tmp_path / "z.npy", System(LINE).impedance)
    array = LINE.replace(pattern_file=tmp_path / "p.npz", pattern_convention="terminated")
    assert "array.impedance_file" in compared(array).summary["notes"][0]
    assert sum("array.impedance_file" in record.message for record in caplog.records) == 1
    assert "impedance" not in " ".join(
        compared(array.replace(impedance_file=tmp_path / "z.npy")).summary["notes"]
    )
