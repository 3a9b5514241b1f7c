"""The walk of the guide on sweeps: a user's network is swept, killed, finished, chosen and drawn."""

import csv
import json
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
import torch
import warm

from faa_lightning._reporting.page import Page

GUIDE = (Path(__file__).resolve().parents[2] / "docs/guides/studies.md").read_text("utf-8")
NETWORK, *LINES = re.findall(r"^```(?:python|bash)\n(.*?)^```", GUIDE, re.MULTILINE | re.DOTALL)[:4]
SWEEP, CHOOSE, DRAW = (shlex.split(line.replace("\\\n", ""))[2:] for line in LINES)
QUICK = ["data.split=[8,4,4]", "optimizer.epoch_steps=2", "annealing.epochs=1", "annealing.csi_epochs=1"]
QUICK += ["trainer.max_epochs=2", "trainer.enable_progress_bar=false"]
SWEEP = [word for word in SWEEP if word.split("=")[0] not in [key.split("=")[0] for key in QUICK]] + QUICK
# It dies as under `kill -9`, once the second job has an epoch behind it.
KILLER = """
import os, pathlib, signal

def _forward(self, h, forward=PowerNet.forward):
    if "KILL" in os.environ and pathlib.Path("outputs/study/1/checkpoints/last.ckpt").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return forward(self, h)

PowerNet.forward = _forward
"""


def stored(job):
    return json.loads(Path(f"outputs/study/{job}/summary.json").read_text("utf-8"))


def written(name):
    return Path("outputs/study", name).stat().st_mtime_ns


def weights(folder):
    return torch.load(Path(folder, "checkpoints/last.ckpt"), weights_only=True)["state_dict"]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_the_walk(command, monkeypatch, capsys):
    Path("my_network.py").write_text(NETWORK + KILLER)
    monkeypatch.syspath_prepend(".")
    environment = os.environ | warm.NO_REPORTS | {"KILL": "1"}
    assert subprocess.run([warm.python(), "-m", *SWEEP], env=environment, capture_output=True).returncode
    Path("outputs/study/0/report.html").touch()  # which these tests spare themselves
    assert not Path("outputs/study/1/summary.json").exists() and not Path("outputs/study/2").exists()
    first, trained = written("0/summary.json"), torch.load("outputs/study/1/checkpoints/last.ckpt")["epoch"]
    assert trained == 0
    command("summarize", *CHOOSE[1:])
    assert "1 finished run in 1 setting, 3 failed" in capsys.readouterr().out

    Path("my_network.py").write_text(NETWORK)
    values = command("train", *SWEEP[1:])
    assert "my_network has changed since the run" in capsys.readouterr().err
    assert ["was edited after" in " ".join(stored(job)["notes"]) for job in range(4)] == [
        False,
        True,
        False,
        False,
    ]
    assert values == [stored(job)["validation"]["PowerNet"]["objective_value"] for job in range(4)]
    assert written("0/summary.json") == first
    assert list(stored(1)["selectors"]) == ["PowerNet", "greedy", "uniform"]
    single = [word for word in SWEEP[2:] if not word.startswith(("seed", "loss.lambda_sl", "hydra"))]
    command("train", *single, "seed=1", "loss.lambda_sl=0.05", "hydra.run.dir=unbroken")
    torch.testing.assert_close(weights("outputs/study/1"), weights("unbroken"), rtol=0, atol=0)

    capsys.readouterr()
    command("summarize", *CHOOSE[1:])
    printed, means = capsys.readouterr().out, [sum(values[:2]) / 2, sum(values[2:]) / 2]
    assert "4 finished runs in 2 settings, 0 failed" in printed
    assert f"Best on validation: #{1 + means.index(max(means))}," in printed
    assert "PowerNet" in Path("outputs/choice/tables/summary.tex").read_text("utf-8")
    drawn = {}
    monkeypatch.setattr(Page, "figure", lambda _, name, figure, caption: drawn.update({name: figure}))
    command("summarize", *DRAW[1:])
    with Path("outputs/figure/tables/curve_val_rate_em.csv").open(encoding="utf-8") as stream:
        assert [float(row["val_rate_em"]) for row in csv.DictReader(stream)] == pytest.approx(means)
    assert (
        len({figure.legends[0].legend_handles[0].get_color() for figure in drawn.values()}) == 1 < len(drawn)
    )
    assert drawn["curve_rate_em"].axes[0].get_xlabel() == r"Sidelobe weight $\lambda_{sl}$"
    assert [text.get_text() for text in drawn["curve_rate_em"].legends[0].get_texts()] == [
        "PowerNet",
        "Greedy",
        "Uniform",
    ]
