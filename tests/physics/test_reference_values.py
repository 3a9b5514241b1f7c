"""Against two separate float64 implementations: `independent.py`, and one outside the project."""

import json
from pathlib import Path

import numpy as np
import pytest
from physics import independent

from faa_lightning import Array, System, compare

KEYS = "rate_em", "gamma", "psll_db"


@pytest.mark.parametrize("case", independent.CASES)
def test_metrics_equal_the_stored_reference(case):
    expected = json.loads(Path(__file__).with_name("reference_values.json").read_text())[case]
    name, load = independent.CASES[case]
    found = compare([name], independent.made_channels(), System(Array(idle_load=load)), timing=False)[name]
    for key in KEYS:
        assert found[key] == pytest.approx(expected[key], abs=1e-4)


@pytest.mark.parametrize("case", independent.CASES)
def test_the_two_references_agree(shared_data, case):
    expected = json.loads((shared_data / "expected.json").read_text())["umi.npy"][case]["first_channel"]
    name, load = independent.CASES[case]
    found = independent.figures(np.load(shared_data / "umi.npy")[0], name, independent.impedance(), load)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["uniform", "full", "gain", "greedy"])
@pytest.mark.parametrize("file", ["umi.npy", "munich.npy"])
def test_metrics_equal_the_reference_on_channels_from_sionna(shared_data, file, name):
    expected = json.loads((shared_data / "expected.json").read_text())[file][name]
    channels = np.load(shared_data / file)[: expected["channels_in_mean"]]
    found = compare([name], channels, timing=False)[name]
    for key in KEYS:
        assert found[key][0] == pytest.approx(expected["first_channel"][key], abs=1e-4)
        assert found[key].mean() == pytest.approx(expected["mean"][key], abs=1e-4)
