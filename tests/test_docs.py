"""The manual's examples run as they stand, its links lead somewhere, and its reference is whole."""

import ast
import json
import re
import shlex
import sys
from importlib import import_module
from pathlib import Path

import pytest

from faa_lightning import Results
from faa_lightning._commands.app import run_command
from scripts import site_pages

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
INTERFACES = sorted((ROOT / "faa_lightning").glob("[a-z]*/__init__.py"))


def blocks(page, *kinds):
    found = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(kind, code) for kind, code in found if kind in kinds]


@pytest.fixture
def run(for_commands, tmp_path, monkeypatch):
    """Runs blocks in this process, in an empty folder. Reports are slow, so only their folders are noted."""
    monkeypatch.syspath_prepend(tmp_path)
    reports = []
    monkeypatch.setattr(Results, "write_report", lambda _, folder: reports.append(Path(folder).name))

    def start(steps, *keys):
        names = {}
        for kind, code in steps:
            if kind == "python":
                exec(code, names)
            elif kind == "yaml":
                path = Path(code.split()[1])
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(code, "utf-8")
            else:
                for line in code.replace("\\\n", "").splitlines():
                    _, _, module, *arguments = shlex.split(line)
                    name = module.removeprefix("faa_lightning.")
                    threads = [] if name == "summarize" else ["threads=1"]
                    monkeypatch.setattr(sys, "argv", [name, *arguments, *threads, *keys])
                    run_command(name, getattr(import_module(f"faa_lightning._commands.{name}"), name))
        return reports

    return start


def rows(folder):
    return json.loads(next(Path().glob(f"{folder}/summary.json")).read_text("utf-8"))["selectors"]


def test_the_walkthrough(run, capsys):
    steps = blocks("docs/start/walkthrough.md", "python", "yaml", "bash")
    quick = [
        (kind, code.replace("generations=1", "generations=0 designed.moves=256")) for kind, code in steps
    ]
    assert "comparison" in run(quick)
    found = rows("outputs/comparison")
    assert found["adaptive"]["rate_em"] > found["designed"]["rate_em"] > found["uniform"]["rate_em"]
    assert found["adaptive"]["psll_pass_fraction"] == 1 and "ia_zpa" in found
    assert found["designed"]["psll_realized_db"] != found["designed"]["psll_db"]
    summary = Results.load("outputs/comparison").summary
    assert (summary["channels"], summary["users"]) == (50, 6)
    assert all("main lobe" in note for note in summary["notes"])
    assert "data.axes=[port,user,realization]" in capsys.readouterr().err


def test_the_studies_of_pilots_bandwidth_and_motion(run):
    pytest.importorskip("sionna")
    small = "array: {shape: [6, 4], active: 6, zones: [3, 2]}\npsll_target_db: null"
    effort = "designed.population=2 designed.generations=0 designed.moves=8"
    changes = {
        "split: [300, 50, 100]": f"split: [12, 2, 4]\n  users: 2\n{small}",
        "+experiment=umi ": f"+experiment=umi {effort} ",
        "rounds=1,2 csi_error_db=-30,-25,-20,-15,-10": "rounds=2 csi_error_db=-30,-10",
        "1e6,5e6,20e6,50e6,100e6,200e6": "1e6,100e6",
        "time_steps=20": "time_steps=6",
        "price=null,0.015": "price=0.015",
        "delay_steps=0,1,2,3,5": "delay_steps=0,5",
    }
    steps = blocks("docs/guides/pilots-bandwidth-motion.md", "yaml", "bash")
    for full, quick in changes.items():
        assert any(full in code for _, code in steps), full
        steps = [(kind, code.replace(full, quick)) for kind, code in steps]
    run(steps)
    for study in ("pilots", "bandwidth", "motion"):
        assert Path(f"outputs/{study}_curve/figures/curve_rate_em.png").is_file()
    clean, noisy = (rows(f"outputs/pilots/{job}")["designed"] for job in (0, 1))
    assert clean["rate_em"] > noisy["rate_em"] and clean["precoder_error_db"] < noisy["precoder_error_db"]
    band = rows("outputs/bandwidth/1")
    assert band["adaptive"]["rate_em"] >= band["designed"]["rate_em"]
    assert rows("outputs/motion/0")["designed"]["switches"] == 0


def test_famas_outage_takes_two_commands(run):
    ((kind, code),) = blocks("docs/guides/objectives.md", "bash")
    for full, quick in {"50000": "400", "[2,0],[5,0]": "[5,0]", "[4,1],[6,1],[10,1],[20,1],": ""}.items():
        assert full in code
        code = code.replace(full, quick)
    run([(kind, code)])
    assert Path("outputs/fama_outage/figures/curve_outage.png").is_file()
    few, many = (rows(f"outputs/fama/{job}")["exhaustive"]["outage"][0]["probability"] for job in (0, 1))
    assert few == pytest.approx(0.75**2, abs=0.08) and many < 0.03


def test_the_first_steps(run):
    assert run(blocks("docs/start/first-steps.md", "bash"), "timing=false") == ["first"]
    assert list(rows("outputs/first")) == ["uniform", "triangular", "greedy"]


def test_the_readmes_network_trains(run):
    (_, network), command, _ = blocks("README.md", "python", "bash")
    Path("my_network.py").write_text(network, "utf-8")
    small = "array.shape=[6,4] array.active=6 array.zones=[3,2] data.users=2 data.split=[4,2,2]"
    run([command], *small.split(), "psll_target_db=null", "trainer.max_epochs=1", "optimizer.epoch_steps=2")
    assert "em_zpa" in rows("outputs/train/*")


def test_the_movable_antennas_of_the_guide(run):
    small = "data.split=[0,0,3] array.shape=[4,3] movable.starts=2 movable.steps=20"
    run(blocks("docs/guides/movable.md", "bash"), *small.split())
    found = rows("outputs/evaluate/*")
    assert found["movable"]["rate_em"] > found["local_search"]["rate_em"] > found["conventional"]["rate_em"]


def test_the_generator_example(run):
    (_, generator), command = blocks("docs/guides/channels.md", "python", "bash")
    Path("my_channels.py").write_text(generator, "utf-8")
    run([command], "data.split=[0,0,4]", "timing=false")
    assert list(rows("outputs/evaluate/*")) == ["uniform", "gain"]


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "fixed"),
        ("docs/guides/evaluation.md", "mine"),
        ("docs/guides/precoders.md", "equal_beams"),
        ("docs/guides/objectives.md", "weighted_rate"),
        ("docs/guides/movable.md", "movable"),
    ],
)
def test_the_python_examples(run, capsys, page, printed):
    run(blocks(page, "python"))
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_work_on_a_git_host(page):
    for file, anchor in re.findall(r'(?:\]\(|src=")([^)"#:]*)#?([^)":]*)[)"]', page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_configs_name_pages_that_exist():
    files = [ROOT / "Makefile", *ROOT.glob("conf/**/*.yaml"), *ROOT.glob("benchmarks/*.py")]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))}
    assert named and not [page for page in named if not (ROOT / page).is_file()]


def test_the_site_shows_every_public_name_example_and_source_of_channels():
    site = "\n".join(site_pages.expand(page.read_text("utf-8"), page.parent) for page in PAGES)
    assert len(INTERFACES) == 6
    for file in INTERFACES:
        package = f"faa_lightning.{file.parent.name}"
        # The site reads the source without running it, so it finds only what TYPE_CHECKING declares.
        nodes = ast.walk(ast.parse(file.read_text("utf-8")))
        declared = {node.name for node in nodes if isinstance(node, ast.alias)}
        for name in import_module(package).__all__:
            assert name in declared and f"::: {package}.{name}\n" in site, name
    for name in set(import_module("faa_lightning").__all__) - {file.parent.name for file in INTERFACES}:
        assert f"::: faa_lightning.{name}\n" in site or f"[`faa.{name}`]" in site, name
    for file in [*ROOT.glob("examples/*.py"), *ROOT.glob("conf/data/*.yaml")]:
        assert file.read_text("utf-8") in site, file.name


def test_the_architecture_names_files_and_functions_that_exist():
    names = re.findall(r"`(\w+/[\w/]+\.py):? ?([\w, ]*)`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert len(names) > 10
    for file, listed in names:
        source = (ROOT / ("" if file.startswith("tests/") else "faa_lightning") / file).read_text("utf-8")
        assert all(re.search(rf"(def|class) {name}\b", source) for name in re.findall(r"\w+", listed)), listed
