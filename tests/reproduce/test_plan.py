import numpy as np
import pytest
from reproduce.plans import config, plan

from faa_lightning import InputError
from faa_lightning._commands.job import Job
from faa_lightning._commands.reproduce import reproduce


def test_the_defaults_are_the_papers_setup_with_nothing_changed():
    assert plan().is_papers_setup
    assert plan("seed=4", "threads=1").departures() == []


def test_another_sample_of_the_same_model_is_comparable_but_noted():
    changed = plan("data.seed=1", "data.split=[9,9,9]", "loss.tau=1")
    assert changed.is_papers_setup
    assert changed.departures() == ["data.seed", "data.split", "loss.tau"]


@pytest.mark.parametrize(
    "overrides", ["data=file data.path=h.npy", "data.users=8", "array.idle_load=50", "backend.snr_db=0"]
)
def test_another_model_is_not_comparable(overrides):
    assert not plan(*overrides.split()).is_papers_setup


@pytest.mark.parametrize(
    "override",
    [
        "csi_error_db=-10",
        "csi.pilot_rounds=2",
        "csi.hold_steps=3",
        "adaptive.switch_price=0.1",
        "projection.impedance=false",
        "trainer.devices=2",
        "data.split=[5,0,5]",
        "seed=4294967295",
        "reproduce.sweep_active=[0]",
        "reproduce.front_targets_db=[13.5]",
    ],
)
def test_a_bad_key_is_named(override):
    with pytest.raises(InputError, match=f"^{override.split('=')[0]}="):
        plan(override)


@pytest.mark.parametrize(
    ("axis", "key", "found"), [("subcarrier", "joint", "3 subcarriers"), ("time", "sequence", "3 time steps")]
)
def test_bands_and_sequences_are_refused_before_any_stage(tmp_path, axis, key, found):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(5, 3, 2, 256)) + 1j)
    keys = (
        f"data.path={tmp_path / 'h.npy'}",
        f"data.axes=[realization,{axis},user,port]",
        f"data.{axis}={key}",
    )
    with pytest.raises(InputError, match=f"these have {found}"):
        reproduce(Job(config("data=file", "threads=1", *keys), tmp_path))
    assert not (tmp_path / "stages").exists()
