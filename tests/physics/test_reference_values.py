"""Against a separate float64 implementation, on channels from Sionna."""

import json

import numpy as np
import pytest

from faa_lightning import compare


@pytest.mark.parametrize("name", ["uniform", "full", "gain", "greedy"])
@pytest.mark.parametrize("file", ["umi.npy", "munich.npy"])
def test_metrics_equal_the_reference(shared_data, file, name):
    expected = json.loads((shared_data / "expected.json").read_text())[file][name]
    channels = np.load(shared_data / file)[: expected["channels_in_mean"]]
    found = compare([name], channels, timing=False)[name]
    for key in ("rate_em", "gamma", "psll_db"):
        assert found[key][0] == pytest.approx(expected["first_channel"][key], abs=1e-4)
        assert found[key].mean() == pytest.approx(expected["mean"][key], abs=1e-4)
