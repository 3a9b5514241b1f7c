"""What every drawn source promises, and the user's own generator."""

import sys
import tracemalloc

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs.samples import SMALL, assert_channels
from omegaconf import OmegaConf

from faa_lightning import InputError, synthetic_channels
from faa_lightning._commands.app import config_folder
from faa_lightning.channels import custom_channels
from faa_lightning.channels._drawn import _DRAWS
from faa_lightning.channels._settings import (
    SOURCES,
    CustomSource,
    FieldResponseSource,
    FileSource,
    RayleighSource,
    SyntheticSource,
)
from faa_lightning.channels._splits import Splits
from faa_lightning.evaluation._settings import common_settings


def one_wave(rng, count, users, positions, gain=1e-4):
    cosines = rng.uniform(-0.7, 0.7, (count, users, 2))
    return gain * np.exp(2j * np.pi * cosines @ positions.T)


def white(rng, count, users, positions):
    return rng.normal(size=(count, users, len(positions), 2)) @ [1, 1j]


def custom(function):
    return CustomSource(_target_="mine.draw").with_function(function)


FIELDS = {
    "synthetic": SyntheticSource(),
    "jakes": RayleighSource(),
    "rician": RayleighSource(correlation="clarke", rician_k_db=3),
    "field_response": FieldResponseSource(),
    "custom": custom(one_wave),
}
PORTS_ONLY = {
    "iid": RayleighSource(correlation="iid"),
    "block": RayleighSource(correlation="block"),
    "white": custom(white),
}
ALL = FIELDS | PORTS_ONLY


def splits(name, split=(5, 5, 5), normalise=True, **keys):
    return Splits(ALL[name].replace(**{"users": 3, "split": split, **keys}), SMALL, normalise=normalise)


def configured(*overrides):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return OmegaConf.to_container(compose("evaluate", list(overrides)), resolve=True)


def test_every_source_has_a_way_to_draw_and_a_config_file():
    assert set(SOURCES.values()) == {FileSource, *_DRAWS}
    assert set(SOURCES) == {path.stem for path in (config_folder() / "data").glob("*.yaml")}


@pytest.mark.parametrize("name", ["rayleigh", "field_response"])
def test_config_and_python_have_the_same_keys_and_defaults(name):
    config = configured(f"data={name}")
    assert common_settings(config).source == SOURCES[name]()
    assert config["data"].keys() == SOURCES[name].model_fields.keys()


@settings(max_examples=25)
@given(
    name=st.sampled_from(sorted(ALL.keys() - {"synthetic"})),
    counts=st.lists(st.integers(1, 4000), min_size=2, max_size=2),
    normalise=st.booleans(),
)
def test_a_longer_draw_extends_a_shorter_one(name, counts, normalise):
    short, long = (splits(name, (count % 7, 0, count), normalise).test for count in sorted(counts))
    assert np.array_equal(short, long[: len(short)])
    assert len(np.unique(long[..., :2].reshape(-1, 2), axis=0)) == 3 * len(long)


@pytest.mark.parametrize("name", ALL)
def test_parts_and_seeds_share_no_user(name):
    users = np.concatenate([splits(name, seed=seed).everything() for seed in (1, 2)]).reshape(-1, 12)
    assert len(np.unique(users, axis=0)) == 90


@pytest.mark.parametrize("name", ALL)
def test_normalising_only_scales_each_user(name):
    raw = splits(name, normalise=False).test
    assert raw.dtype == np.complex64 and np.abs(np.mean(np.abs(raw) ** 2, axis=-1) - 1).max() > 0.05
    assert_channels(splits(name).test, raw.astype(complex))


def test_synthetic_channels_keep_the_path_loss_of_their_law():
    plain = {"distance_m": [100, 100], "shadowing_db": [0, 0], "path_loss_exponents": [2, 2]}
    h = synthetic_channels(100, SMALL, normalise=False, blockage_probability=0, **plain)
    free_space_db = 20 * np.log10(299792458 / 3.5e9 / (4 * np.pi * 100))
    assert 10 * np.log10(np.mean(np.abs(h) ** 2)) == pytest.approx(free_space_db, abs=0.3)


@pytest.mark.parametrize("name", ["rician", "block", "field_response", "custom"])
def test_drawing_needs_little_memory_beyond_the_result(name):
    _ = splits(name).test  # compilation is not the draw's memory
    tracemalloc.start()
    found = splits(name, (0, 0, 100_000)).test
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * found.nbytes


def test_a_generator_gets_its_keys_and_may_return_a_tensor():
    def tensor(*arguments, gain):
        return torch.from_numpy(one_wave(*arguments, gain))

    h = custom_channels(tensor, 300, SMALL, users=2, gain=3.0, normalise=False)
    assert h.shape == (300, 2, 12)
    np.testing.assert_allclose(np.abs(h), 3, rtol=1e-6)
    with pytest.raises(InputError, match=r"do not suit.*one_wave.*'gian'"):
        custom_channels(one_wave, 1, SMALL, gian=3)


def spoiled(value):
    def generator(*arguments):
        h = white(*arguments)
        h[2, 1] *= value
        return h

    return generator


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (lambda *a: white(*a).mT, r"shape \[256, 12, 2\].*here \[256, 2, 12\]"),
        (lambda *a: None, "NoneType that is no array"),
        (lambda *a: white(*a).real, "imaginary part is lost"),
        (lambda *a: np.abs(white(*a)), "magnitudes only"),
        (lambda rng, *a: white(np.random.default_rng(0), *a), "did not use its argument rng"),
        (spoiled(np.nan), "user 1 of realization 2 NaN"),
        (spoiled(0), "user 1 of realization 2 only zeros"),
        (spoiled(1e-60), "user 1 of realization 2 values that cannot keep their scale"),
        ("mine.draw", "takes a function"),
    ],
)
def test_what_is_wrong_with_a_generator_is_named(generator, message):
    with pytest.raises(InputError, match=message):
        custom_channels(generator, 5, SMALL, users=2, normalise=False)


def test_an_error_in_a_generator_keeps_its_traceback():
    def broken(rng, count, users, positions):
        return positions[99]

    with pytest.raises(IndexError, match="Raised by the channel generator") as caught:
        custom_channels(broken, 5, SMALL)
    assert caught.traceback[-1].name == "broken"


def test_only_a_name_that_the_user_has_just_given_is_imported(tmp_path, monkeypatch):
    (tmp_path / "own_channels.py").write_text(
        "class Flat:\n"
        "    def __init__(self, gain): self.gain = gain\n"
        "    def __call__(self, rng, count, users, positions):\n"
        "        return self.gain * 1j ** rng.uniform(0, 4, (count, users, len(positions)))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    config = configured("data=custom", "data._target_=own_channels.Flat", "+data.gain=2", "data.users=1")
    source = common_settings(config).source
    for given_now in ({}, configured()["data"], config["data"] | {"gain": {"_target_": "other.name"}}):
        with pytest.raises(InputError, match="never imported for a stored name"):
            _ = Splits(source.imported(given_now), SMALL).test
    assert "own_channels" not in sys.modules
    h = Splits(source.imported(config["data"]), SMALL, normalise=False).test
    np.testing.assert_allclose(np.abs(h), np.full((500, 1, 12), 2), rtol=1e-6)
    del sys.modules["own_channels"]


def test_a_generator_has_to_be_named():
    with pytest.raises(InputError, match=r"Set data\._target_="):
        common_settings(configured("data=custom"))
