import re
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from reporting.made_up import SMALL, metrics, results

from faa_lightning import Array, System
from faa_lightning._reporting.aperture_figures import pattern_figure
from faa_lightning._reporting.evaluation import add_apertures
from faa_lightning._reporting.page import Page
from faa_lightning._reporting.table import Column, Table
from faa_lightning.physics._radiation import Radiation

HOSTILE = '<script>alert("x")</script>'


def test_a_report_is_whole_self_contained_and_leaves_matplotlib_alone(tmp_path):
    system = System(Array(**SMALL, idle_load=50))
    selectors = {
        HOSTILE: metrics([5, 6], times=1, other=[4, 5], psll_realized_db=-7),
        "full": metrics([3, 5]),
    }
    found = results(
        selectors, system, notes=[HOSTILE], config={"data": {"path": HOSTILE}}, overrides=[HOSTILE]
    )
    with matplotlib.rc_context({"text.usetex": True, "pdf.fonttype": 3}):
        before = dict(matplotlib.rcParams.copy())
        found.write_report(tmp_path)
        assert dict(matplotlib.rcParams.copy()) == before
    tables = ("rate", "aperture", "realized", "drive", "csi_control", "differences", "rate_cdf")
    figures = ("rate_box", "rate_cdf", "rate_psll", "masks", "patterns")
    assert {path.name for path in tmp_path.rglob("*") if path.is_file()} == {
        "report.html",
        *(f"{name}.{kind}" for name in tables for kind in ("csv", "tex")),
        *(f"{name}.{kind}" for name in figures for kind in ("png", "pdf")),
    }
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "Equal-amplitude and realized patterns" in page
    assert {
        link[0] if link[0] == "#" else link[:5] for link in re.findall(r'(?:src|href)="(.*?)"', page)
    } == {
        "data:",
        "#",
    }
    pdf = (tmp_path / "figures" / "rate_psll.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_one_selector_on_one_channel_of_a_line_array(tmp_path):
    system = System(Array(shape=(1, 12), aperture=(0, 4), active=3, zones=None))
    results({"gain": metrics([5], times=1, system=system)}, system, users=1).write_report(tmp_path)
    assert {path.stem for path in tmp_path.glob("tables/*.csv")} == {"aperture", "drive", "rate", "rate_cdf"}
    assert "1 channel, 1 user, 3 of 1×12 ports" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("present", "expected"), [(True, "and realized patterns"), (False, "realized patterns are left out")]
)
def test_patterns_from_a_file(tmp_path, present, expected):
    path = tmp_path / "patterns.npz"
    system = System(Array(**SMALL, pattern_file=path, pattern_convention="open_circuit"))
    if present:
        u, v = np.linspace(-1, 1, 61), np.linspace(-1, 1, 41)
        x, y = system.positions.T[..., None, None]
        np.savez(path, u=u, v=v, patterns=np.exp(2j * np.pi * (x * u[:, None] + y * v)))
        row = {"row": np.arange(24) % 4 == 0}
        plain, realized = (
            a.images[0].get_array() for a in pattern_figure(system, row, Radiation(system)).axes[:2]
        )
        assert np.abs(10 ** (plain / 20) - 10 ** (realized / 20))[30:-30, 30:-30].max() < 0.15
    page = Page(tmp_path, "", "")
    add_apertures(page, system, {"full": np.ones(24, bool)}, 0)
    page.write()
    assert expected in (tmp_path / "report.html").read_text("utf-8")


def test_a_new_report_removes_the_old_ones_files_and_no_others(tmp_path):
    for name in ("old", "new"):
        page = Page(tmp_path, "", '<code class="file">tables/mine.csv</code>' if name == "old" else "")
        page.table(Table(name, "", [Column("a", "A")], [{"a": 1}]))
        page.write()
        if name == "old":
            (tmp_path / "tables" / "mine.csv").touch()
    assert sorted(path.name for path in tmp_path.glob("tables/*")) == ["mine.csv", "new.csv", "new.tex"]


def test_printing_and_checking_settings_load_nothing_heavy():
    modules = "_reporting.terminal", "_commands.summarize", "_commands.reproduce"
    code = "".join(f"import faa_lightning.{name}; " for name in modules) + "import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"torch", "matplotlib", "numba"} & set(loaded)


def test_a_single_isotropic_port_has_no_pattern_to_show(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Page, "figure", lambda _, name, *rest: drawn.append(name))
    system = System(Array(**SMALL | {"active": 1}))
    results({"gain": metrics([1, 2], 0.0, system=system)}, system).write_report(tmp_path)
    assert drawn == ["rate_box", "rate_cdf", "masks"]
