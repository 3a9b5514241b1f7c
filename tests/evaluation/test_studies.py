"""The commands of docs/guides/studies.md, as they stand but for the number of draws."""

import csv
import re
import shlex
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from faa_lightning import Results

PAGE = (Path(__file__).resolve().parents[2] / "docs/guides/studies.md").read_text("utf-8")
BLOCKS = re.findall(r"^```bash\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
OUTAGE, RATE = (
    next(block for block in BLOCKS if f"runs=outputs/{name} " in block) for name in ("ports", "snr")
)


@pytest.fixture
def study(in_process, monkeypatch):
    """The rows of each selector in the study's table. The single runs' reports are left out."""
    monkeypatch.setattr(Results, "write_report", lambda *_: None)

    def run(block, draws, curve):
        sweep, summary = (
            re.sub(r"split=\[0,0,\d+\]", f"split=[0,0,{draws}]", block).replace("\\\n", "").splitlines()
        )
        for line in (sweep, summary):
            _, _, module, *arguments = shlex.split(line)
            in_process(module.removeprefix("faa_lightning."), *arguments)
        folder = Path(summary.rpartition("hydra.run.dir=")[2])
        assert all((folder / name).is_file() for name in (f"figures/{curve}.pdf", f"tables/{curve}.tex"))
        lines = {}
        for row in csv.DictReader((folder / "tables" / f"{curve}.csv").read_text("utf-8-sig").splitlines()):
            lines.setdefault(row["selector"], []).append(row)
        return lines

    return run


def test_outage_against_the_number_of_ports(study):
    lines = study(OUTAGE, 4000, "curve_outage")
    assert [int(row["ports"]) for row in lines["gain"]] == [2, 3, 4, 6, 10, 20, 40]
    best, any_port = ([float(row["outage"]) for row in lines[name]] for name in ("gain", "random"))
    one_port = 1 - np.exp(-(2**2 - 1) / 10)
    np.testing.assert_allclose(any_port, one_port, atol=0.025)
    assert best[0] == pytest.approx(one_port**2, abs=0.015)  # two ports at 2λ are nearly independent
    assert best[0] > best[1] > best[2] > best[-1]


def test_sum_rate_against_snr_with_exhaustive_on_top(study):
    lines = study(RATE, 12, "curve_rate_em")
    rates = {name: np.array([float(row["rate_em"]) for row in rows]) for name, rows in lines.items()}
    optimum = rates.pop("exhaustive")
    assert len(optimum) == 5 and all(low < high for low, high in pairwise(optimum))
    assert (optimum >= rates.pop("local_search") - 1e-9).all()
    assert len(rates) == 4 and all((optimum > others).all() for others in rates.values())
