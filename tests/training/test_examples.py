"""The scripts in examples/ run as a user would run them: from another folder, on public names alone."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import warm

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def run(name, folder):
    script = shutil.copy(EXAMPLES / f"{name}.py", folder)
    done = subprocess.run([warm.python(), script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def rate(printed, name):
    return float(re.search(rf"^{name} +([\d.]+) ±", printed, re.MULTILINE)[1])


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_is_short_and_uses_public_names(path):
    text = path.read_text()
    assert len(text.splitlines()) < 60 and not re.search(r"\._(?!_|target_)", text)


def test_own_network(tmp_path):
    printed = run("own_network", tmp_path)
    assert rate(printed, "mine") > rate(printed, "uniform") and "UserTransformer" in printed


def test_own_policy(tmp_path):
    printed = run("own_policy", tmp_path)
    assert rate(printed, "StepNet") > rate(printed, "ChannelNet") > rate(printed, "uniform")


def test_learned_precoder(tmp_path):
    printed = run("learned_precoder", tmp_path)
    assert rate(printed, "policy") > rate(printed, "uniform") and "cannot train" not in printed


def test_own_method(tmp_path):
    printed = run("own_method", tmp_path)
    mine, best, uniform = (rate(printed, name) for name in ("mine", "exhaustive", "uniform"))
    assert mine - uniform > (best - uniform) / 2


def test_own_loss(tmp_path):
    run("own_loss", tmp_path)
    rows = json.loads((tmp_path / "outputs/own_loss/summary.json").read_text())["selectors"]
    assert rows["with_coupling"]["mean_coupling"] < 0.9 * rows["paper"]["mean_coupling"]


def test_plain_trainer(tmp_path):
    printed = run("plain_trainer", tmp_path)
    assert rate(printed, "em_zpa") > rate(printed, "uniform") and "test/rate_em" in printed


def test_beam_sidelobes(tmp_path):
    run("beam_sidelobes", tmp_path)
    row = json.loads((tmp_path / "outputs/beam_sidelobes/summary.json").read_text())["selectors"]["psll_iga"]
    assert row["psll_db"] + 5 < row["beam_psll"] < 0


def test_learned_positions(tmp_path):
    fixed, learned = map(float, re.findall(r"\d+\.\d+", run("learned_positions", tmp_path)))
    assert learned > fixed + 0.5
