from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from omegaconf import OmegaConf
from physics.references import SMALL, arrays, line, random_mask

from benchmarks.plain import direct_psll_db
from faa_lightning import Array, Backend, InputError, System, make_selector
from faa_lightning._commands.app import config_folder
from faa_lightning.physics._geometry import mask_of
from faa_lightning.selectors._genetic.fitness import Fitness
from faa_lightning.selectors._genetic.settings import CompactSettings, IterativeSettings

both = pytest.mark.parametrize("name", ["psll_cga", "psll_iga"])


def search(name, array=SMALL, generations=5, **keys):
    return make_selector(name, System(array), generations=generations, **keys).mask


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "papers_db"), [("psll_cga", -17.89), ("psll_iga", -16.45)])
def test_defaults_pass_the_papers_level_with_a_decibel_to_spare(name, papers_db, seed):
    selector = make_selector(name, seed=seed)
    assert selector.mask.sum() == 64
    assert direct_psll_db(selector.system.positions[selector.mask], (5.0, 2.5)) < papers_db - 1


@both
def test_finds_the_optimum_of_a_case_that_can_be_enumerated(name):
    system = System(line(18, 6))
    optimum = system.psll_db(mask_of(np.array(list(combinations(range(18), 6))), 18)).min()
    assert system.psll_db(search(name, system.array, generations=300)) == pytest.approx(optimum, abs=1e-9)


@both
@given(array=arrays())
def test_any_array_gets_exactly_its_active_count(name, array):
    mask = search(name, array, generations=3)
    assert (mask.dtype, mask.shape, mask.sum()) == (bool, (array.ports,), array.active)


@both
@pytest.mark.parametrize(("ports", "active"), [(2, 1), (9, 1), (9, 8), (9, 9)])
def test_extreme_active_counts(name, ports, active):
    assert search(name, line(ports, active)).sum() == active


@both
def test_a_large_array_improves_on_the_first_generation(name):
    system = System(Array(shape=(64, 40), aperture=(21.0, 6.5), active=640))
    first, later = (system.psll_db(search(name, system.array, generations)) for generations in (1, 40))
    assert later < first - 1


@given(arrays(longest=25.0))
def test_the_fitness_is_a_close_lower_bound_of_the_psll(array):
    system = System(array)
    masks = np.array([random_mask(array, seed) for seed in range(4)])
    fitness = Fitness(system)
    shortfall = 10 ** (system.psll_db(masks) / 20) - 10 ** (fitness(masks) / 20)
    assert (shortfall > -1e-5).all()
    assert np.median(shortfall) < 0.15


def test_the_best_mask_is_judged_on_the_whole_grid():
    system = System()
    masks = np.array([random_mask(system.array, seed) for seed in range(300)])
    coarse, true = Fitness(system)(masks), system.psll_db(masks)
    flattered, better = np.argwhere((coarse[:, None] < coarse) & (true[:, None] > true))[0]
    for order in ([flattered, better], [better, flattered]):
        fitness = Fitness(system)
        for index in order:
            fitness(masks[[index]])
        assert np.array_equal(fitness.best, masks[better])


@both
def test_the_seed_decides_the_mask(name):
    first, again, other = (search(name, Array(), seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@both
def test_the_cache_is_keyed_by_geometry_seed_and_settings_alone(name, tmp_path, monkeypatch):
    mask = search(name, cache_dir=tmp_path)
    with monkeypatch.context() as patch:
        patch.delattr(Fitness, "__call__")
        same_geometry = System(SMALL.replace(zones=(1, 1), idle_load=50), Backend(snr_db=0))
        assert np.array_equal(
            make_selector(name, same_geometry, cache_dir=tmp_path, generations=5).mask, mask
        )
    changes = [
        {"array": SMALL.replace(shape=(4, 6))},
        {"array": SMALL.replace(aperture=(2.0, 1.3))},
        {"array": SMALL.replace(active=9)},
        {"seed": 1},
        {"generations": 6},
        {"population": 20},
    ]
    for change in changes:
        search(name, cache_dir=tmp_path, **change)
    assert len(list(tmp_path.iterdir())) == 1 + len(changes)


@both
def test_a_damaged_cache_entry_is_made_again(name, tmp_path):
    mask = search(name, cache_dir=tmp_path)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    assert np.array_equal(search(name, cache_dir=tmp_path), mask)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("psll_cga", "generations", 0),
        ("psll_cga", "tournament", 1),
        ("psll_cga", "elite", 2),
        ("psll_iga", "population", 10**6),
        ("psll_iga", "elite", 128),
    ],
)
def test_bad_settings_are_refused_by_key(name, key, value):
    with pytest.raises(InputError, match=rf"^{name}\.{key}"):
        make_selector(name, **{key: value})


def test_the_config_and_python_have_the_same_defaults():
    config = OmegaConf.to_container(OmegaConf.load(config_folder() / "genetic.yaml"))
    assert config == {"psll_cga": dict(CompactSettings()), "psll_iga": dict(IterativeSettings())}
