"""The notebook of examples/ runs in a real kernel, and shows a table and a figure."""

import re
from pathlib import Path

import pytest
from scipy.io import loadmat

NOTEBOOK = Path(__file__).resolve().parents[1] / "examples" / "channels_to_figure.ipynb"


def test_the_notebook_goes_from_channels_to_a_table_and_a_figure(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):  # not the developer's settings
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    table, frame = (data["text/html"] for data in shown if "<table" in data.get("text/html", ""))
    stored = loadmat(tmp_path / "outputs/notebook/results.mat", simplify_cells=True)
    assert re.search(rf"EM-ZPA</td>\s*<td[^>]*>{stored['em_zpa']['rate_em'].mean():.2f} ±", table)
    assert stored["em_zpa"]["rate_em"].mean() > stored["random"]["rate_em"].mean() and "greedy" in frame
    assert sum("image/png" in data for data in shown) == 1
