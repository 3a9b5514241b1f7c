"""One quick run, interrupted and then continued with the command that it prints."""

import csv
import json
import shlex
import signal
import subprocess
from functools import partial
from types import SimpleNamespace

import pytest
import warm

import faa_lightning
from faa_lightning._paper import paper

COMMAND = [warm.python(), "-m", "faa_lightning.reproduce", "+experiment=quick", "threads=1"]


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("stages/*/**/*.*")}


def table(folder, name):
    with (folder / "tables" / f"{name}.csv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    home = tmp_path_factory.mktemp("reproduce")
    # A suite that runs in the background would hand down an ignored Ctrl-C.
    hears = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(COMMAND, cwd=home, stderr=subprocess.PIPE, text=True, preexec_fn=hears) as first:
        for line in first.stderr:
            if line.startswith("[6/"):
                first.send_signal(signal.SIGINT)
                break
        said = first.stderr.read()
    assert first.returncode == 130, said
    (folder,) = home.glob("outputs/reproduce/*")
    before = stamps(folder)
    (hint,) = (line for line in said.splitlines() if "faa_lightning.reproduce" in line)
    second = subprocess.run([warm.python(), *shlex.split(hint)[1:]], cwd=home, capture_output=True, text=True)
    assert second.returncode == 0, second.stderr
    return SimpleNamespace(home=home, folder=folder, before=before, out=second.stdout, err=second.stderr)


def test_the_whole_run(run):
    """One test, so that parallel workers do not each pay for the run."""
    check_continuation(run)
    check_files(run)
    check_tables_against_the_library(run.folder)
    check_refusal(run)


def check_continuation(run):
    assert any(path.parent.name == "table_1" for path in run.before)
    assert run.before.items() < stamps(run.folder).items()
    assert "Continuing from" in run.err
    assert "Epoch" not in run.err


def check_files(run):
    figures = "rate_box cuts port_sweep user_sweep masks patterns headline front rate_time csi_error"
    assert {*figures.split()} <= {path.stem for path in run.folder.glob("figures/*.pdf")}
    page = (run.folder / "report.html").read_text("utf-8")
    assert page.index("figures/headline.png") < page.index("Table II") < page.index("Beyond the paper")
    assert "This is not the default run" in run.out
    assert max(map(len, run.out.splitlines()[:-1])) <= 110
    assert len(table(run.folder, "port_sweep")) == len(table(run.folder, "user_sweep")) == 2 * 8
    assert {row["psll_pass_fraction"] for row in table(run.folder, "front")} == {"1.0"}


def check_tables_against_the_library(folder):
    stored = faa_lightning.Results.load(folder)
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert {*paper.SELECTORS, "designed", "adaptive", "triangular", "conventional"} <= summary[
        "selectors"
    ].keys()
    assert (stored["ia_zpa_1"]["mask"] != stored["ia_zpa_2"]["mask"]).any()

    channels = faa_lightning.synthetic_channels(summary["channels"])
    paths = sorted(folder.glob("stages/train_*/checkpoints/best.ckpt"))

    def rate(error_db=None, **projection):
        selectors = {str(path): faa_lightning.load_selector(path, **projection) for path in paths}
        found = faa_lightning.compare(selectors, channels, timing=False, csi_error_db=error_db)
        return pytest.approx(sum(found[name]["rate_em"].mean() for name in selectors) / len(paths))

    assert (
        float(table(folder, "table_1")[1]["rate_em"]) == summary["selectors"]["ia_zpa"]["rate_em"] == rate()
    )
    assert [float(row["rate_em"]) for row in table(folder, "table_2")[1:]] == [
        rate(checkerboard=False, impedance=False),
        rate(impedance=False),
        rate(),
    ]
    noisy = [float(row["rate_em"]) for row in table(folder, "csi_error") if row["selector"] == "ia_zpa"]
    assert noisy == [rate(), rate(-20)]


def check_refusal(run):
    command = [*COMMAND, "loss.tau=0.5", f"resume='{run.folder}'"]
    refused = subprocess.run(command, cwd=run.home, capture_output=True, text=True)
    assert refused.returncode == 1
    assert "loss.tau was 0.6, now 0.5" in refused.stderr
