"""The manual's examples run as they stand, and its links lead somewhere."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def run(folder, *steps):
    script = "".join(code if kind == "bash" else f"python - <<'END'\n{code}END\n" for kind, code in steps)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_walkthrough(tmp_path):
    done = run(tmp_path, *blocks("docs/walkthrough.md"))
    summary = json.loads((tmp_path / "outputs/comparison/summary.json").read_text())
    rows = summary["selectors"]
    assert rows["adaptive"]["rate_em"] > rows["designed"]["rate_em"] > rows["uniform"]["rate_em"]
    assert rows["adaptive"]["psll_pass_fraction"] == 1
    assert rows["designed"]["psll_realized_db"] != rows["designed"]["psll_db"]
    assert (summary["channels"], summary["users"], summary["notes"]) == (50, 6, [])
    assert "IA-ZPA" in (tmp_path / "outputs/comparison/report.html").read_text()
    assert "data.axes=[port,user,realization]" in done.stderr


def test_the_custom_selector_example(tmp_path):
    done = run(tmp_path, *(block for block in blocks("docs/evaluation.md") if block[0] == "python"))
    assert "mine" in done.stdout and (tmp_path / "outputs/mine/report.html").is_file()


def test_the_readme_example(tmp_path):
    done = run(tmp_path, *(block for block in blocks("README.md") if block[0] == "python"))
    assert "20 channels" in done.stdout and "fixed" in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_method_page_names_functions_that_exist():
    names = re.findall(r"`([\w/]+\.py): ([\w., ]+)`", (ROOT / "docs/method.md").read_text())
    assert len(names) > 10
    for file, listed in names:
        source = (ROOT / "faa_lightning" / file).read_text()
        assert all(re.search(rf"(def|class) {name}\b", source) for name in re.findall(r"\w+", listed)), listed
