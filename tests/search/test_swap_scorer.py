"""The second Lightning experiment."""

import shutil

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from scipy.spatial.distance import pdist
from search.cases import ARRAY, GOAL, RUN, channels, quick_design

from faa_lightning import InputError, Results, System, load_selector
from faa_lightning._commands.app import config_folder
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.job import Job
from faa_lightning._commands.train import train
from faa_lightning.physics._geometry import zone_ports
from faa_lightning.selectors._design_files import save_design

pytestmark = pytest.mark.usefixtures("no_reports")
SCORER = ["+experiment=swap_scorer", "data.split=[200,20,40]", "trainer.enable_progress_bar=false"]


def job(name, folder, *overrides):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return Job(OmegaConf.to_container(compose(name, list(overrides)), resolve=True), folder, overrides)


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    save_design(quick_design(goal=GOAL.replace(min_spacing=0.35)), folder)
    return folder


@pytest.fixture(scope="module")
def run(design, tmp_path_factory):
    """Its design is gone afterwards: the checkpoint must be enough."""
    folder = tmp_path_factory.mktemp("scorer")
    shutil.copytree(design, folder / "design")
    train(job("train", folder, *RUN, *SCORER, f"design={folder / 'design'}"))
    shutil.rmtree(folder / "design")
    return folder


def test_it_gains_from_csi_and_never_loses_to_designed(run):
    results = Results.load(run)
    gain, interval = results.difference("swap_scorer", "designed")
    row = results.summary["selectors"]["swap_scorer"]
    assert gain > interval and row["csi_gain"] > row["csi_gain_ci95"]
    assert (results["swap_scorer"]["rate_em"] >= results["designed"]["rate_em"] - 1e-12).all()


def test_the_checkpoint_alone_gives_masks_that_keep_the_rules(run):
    masks, system = load_selector(run / "checkpoints/best.ckpt")(channels(40)), System(ARRAY)
    assert np.array_equal(masks, Results.load(run)["swap_scorer"]["mask"])
    assert (masks[:, zone_ports(ARRAY)].sum(axis=-1) == 1).all() and (system.psll_db(masks) <= -9).all()
    assert min(pdist(system.positions[mask]).min() for mask in masks) >= 0.35


def test_several_ports_in_a_zone(tmp_path):
    array = ARRAY.replace(active=17, zones=(2, 3))
    save_design(quick_design(System(array)), tmp_path)
    keys = ["array.active=17", "array.zones=[2,3]", "data.split=[100,10,20]", f"design={tmp_path}"]
    train(job("train", tmp_path / "run", *RUN, *SCORER, *keys))
    results = Results.load(tmp_path / "run")
    counts = {name: results[name]["mask"][:, zone_ports(array)].sum(axis=-1) for name in results.names}
    assert np.array_equal(counts["swap_scorer"], counts["designed"])
    assert results.difference("swap_scorer", "designed")[0] > 0


def test_a_resumed_run_ends_like_an_unbroken_one(design, tmp_path):
    keys = [*RUN, "+experiment=swap_scorer", f"design={design}", "trainer.enable_progress_bar=false"]
    train(job("train", tmp_path / "whole", *keys, "trainer.max_epochs=2"))
    train(job("train", tmp_path / "parts", *keys, "trainer.max_epochs=1"))
    train(job("train", tmp_path / "parts", f"resume={tmp_path / 'parts'}", "trainer.max_epochs=2"))
    whole, parts = (
        torch.load(tmp_path / name / "checkpoints/last.ckpt")["state_dict"] for name in ("whole", "parts")
    )
    assert all(torch.equal(whole[key], parts[key]) for key in whole)


def test_evaluate_does_not_show_it_as_ia_zpa(run, tmp_path):
    with pytest.raises(InputError, match="holds swap_scorer, not ia_zpa"):
        evaluate(job("evaluate", tmp_path, *RUN, "selectors=[ia_zpa]", f"ckpt={run}/checkpoints/best.ckpt"))


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("design=null", "set design=RUN_DIR"),
        ("method=ia_zpa", "no part in ia_zpa"),
        ("loss.lambda_sl=0.6", "does nothing for swap_scorer"),
        ("psll_target_db=-10", "Set psll_target_db=-9"),
        ("array.zones=[2,3]", "another array"),
    ],
)
def test_refusals(design, tmp_path, key, words):
    with pytest.raises(InputError, match=words):
        train(job("train", tmp_path, *RUN, *SCORER, f"design={design}", key))
