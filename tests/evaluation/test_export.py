"""Results as a frame, a MATLAB file, and a table at the prompt or in a notebook."""

import json
import re
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reporting.made_up import metrics, results
from scipy.io import loadmat, whosmat

from faa_lightning import InputError
from faa_lightning.evaluation._export import matlab_names


@pytest.fixture
def found():
    timed = metrics([4, 6, 8]) | {"decision_ms": np.array([[1.0, 5], [2, 6], [9, 7]])}
    return results({"uniform": metrics([3, 1, 2]), "<my> net": timed}, notes=["a < b"])


def test_the_frame_has_a_row_for_each_selector_and_channel(found):
    pytest.importorskip("pandas")
    frame = found.to_frame()
    assert frame[["selector", "channel", "rate_em"]].to_numpy().tolist() == [
        [name, channel, rate]
        for name, rates in (("uniform", (3, 1, 2)), ("<my> net", (4, 6, 8)))
        for channel, rate in enumerate(rates)
    ]
    np.testing.assert_array_equal(frame["decision_ms"], [np.nan] * 3 + [2, 6, np.nan])
    assert set(frame["budget_usage_current"]) == {0.5} and "mask" not in frame


def test_without_pandas_the_extra_is_named(found, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"faa-lightning\[pandas\]"):
        found.to_frame()


def test_the_matlab_file_holds_every_array(found, tmp_path):
    found.save_mat(tmp_path / "new" / "r.mat")
    assert [name for name, *_ in whosmat(tmp_path / "new/r.mat")] == ["summary_json", "uniform", "x_my__net"]
    stored = loadmat(tmp_path / "new/r.mat", simplify_cells=True)
    assert stored["x_my__net"]["name"] == "<my> net"
    for key, values in found["<my> net"].items():
        np.testing.assert_array_equal(stored["x_my__net"][key], values)
    np.testing.assert_array_equal(stored["uniform"]["port_positions"], found.system.positions)
    assert json.loads(stored["summary_json"])["selectors"]["uniform"]["rate_em"] == 2


@given(
    st.lists(
        st.text() | st.sampled_from(["a b", "a_b", "a_b_2", "end", "name", "a" * 70, "a" * 71]), unique=True
    )
)
def test_any_labels_get_valid_and_distinct_names(labels):
    names = matlab_names(labels, ["name"])
    assert len({*names.values(), "name", "end"}) == len(labels) + 2
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name) for name in names.values())
    assert names.get("a_b", "a_b") == "a_b"


def test_the_prompt_and_a_notebook_show_the_table(found):
    assert repr(found) == str(found) and "2.00 ± 2.48" in repr(found)
    page = found._repr_html_()
    assert "2.00 ± 2.48</td>" in page and "&lt;my&gt; net" in page and "a &lt; b" in page
