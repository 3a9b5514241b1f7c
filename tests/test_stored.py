"""Files of each released format version open whole. Add a folder for a new version, and never edit one."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
import warm

from faa_lightning import Results, compare, load_selector, synthetic_channels
from faa_lightning._io.archive import FORMAT_VERSIONS

STORED = Path(__file__).parent / "stored"
FILES = {
    "ia_zpa": "run/checkpoints/best.ckpt",
    "swap_scorer": "swap_scorer.ckpt",
    "em_zpa": "em_zpa.ckpt",
    "policy": "policy.ckpt",
    "designed": "designed.npz",
    "adaptive": "adaptive.npz",
}
every_version = pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda folder: folder.name)


def test_the_current_versions_are_stored():
    assert all((STORED / f"v{version}").is_dir() for version in FORMAT_VERSIONS.values())


@every_version
def test_results_keep_every_figure(folder):
    stored, now = json.loads((folder / "summary.json").read_text()), Results.load(folder).summary
    assert now["config"] == stored["config"] and list(now["selectors"]) == list(stored["selectors"])
    for name, row in stored["selectors"].items():
        for key, value in row.items():
            if key == "outage":  # a list of dicts, which approx does not enter
                expected = [{part: pytest.approx(number) for part, number in at.items()} for at in value]
            else:
                expected = pytest.approx(value)
            assert now["selectors"][name][key] == expected, (name, key)


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        (folder, name)
        for folder in sorted(STORED.iterdir())
        for name in FILES
        if (folder / FILES[name]).exists()
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_selector_gives_the_masks_and_rates_that_it_gave(folder, name):
    then, select = Results.load(folder)[name], load_selector(folder / FILES[name])
    h = synthetic_channels(8, select.system.array, users=4)
    now = compare({name: select}, h, select.system, timing=False)[name]
    np.testing.assert_array_equal(now["mask"], then["mask"])
    np.testing.assert_allclose(now["rate_em"], then["rate_em"], rtol=1e-6)


@every_version
def test_a_run_resumes(folder, tmp_path, no_reports):
    run = shutil.copytree(folder / "run", tmp_path / "run")
    command = [warm.python(), "-m", "faa_lightning.train", f"resume={run}", "trainer.max_epochs=21"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert torch.load(run / "checkpoints/last.ckpt", weights_only=True)["epoch"] == 20
    kept = torch.load(run / "checkpoints/last.ckpt", weights_only=True)["faa_lightning"]["settings"][
        "optimizer"
    ]
    assert kept["keep_epoch"] == ("rate_em" if folder.name == "v1" else None)
