import numpy as np
import pytest
import torch
from hypothesis import given
from physics.references import SMALL, arrays, line, rayleigh
from scipy.stats import chisquare

from faa_lightning import Array, InputError, System, make_selector
from faa_lightning.selectors import _base as base

SYSTEM, H = System(SMALL), rayleigh(7, 3, SMALL.ports)


def test_uniform_is_the_papers_lattice():
    lines = [0, 2, 4, 6, 9, 11, 13, 15]
    assert np.flatnonzero(make_selector("uniform").mask).tolist() == [
        16 * i + j for i in lines for j in lines
    ]


def test_uniform_on_a_line_runs_from_end_to_end():
    assert np.flatnonzero(make_selector("uniform", System(line(13, 4))).mask).tolist() == [0, 4, 8, 12]


def test_uniform_covers_all_quarters_of_the_aperture_at_any_count():
    for active in range(16, 129):
        mask = make_selector("uniform", System(Array(active=active))).mask
        assert mask.sum() == active
        assert mask.reshape(2, 8, 2, 8).sum(axis=(1, 3)).min() >= active // 9


@given(arrays())
def test_any_array_gets_its_active_count(array):
    system, h = System(array), rayleigh(2, 2, array.ports)
    for name in ("uniform", "random", "gain"):
        assert make_selector(name, system)(h).sum(axis=1).tolist() == [array.active] * 2
    assert make_selector("full", system)(h).all()


def test_gain_ranks_the_power_of_normalised_users():
    masks = make_selector("gain", SYSTEM)(H * np.array([[1e-6], [1], [1e3]]))
    for mask, power in zip(masks, (abs(H) ** 2).sum(axis=1), strict=True):
        assert power[mask].min() > power[~mask].max()


def test_gain_breaks_ties_toward_the_lowest_port():
    mask = make_selector("gain")(np.tile([1, 2j], (3, 128)))
    assert np.flatnonzero(mask).tolist() == list(range(1, 128, 2))


def test_random_gives_every_port_the_same_chance():
    counts = make_selector("random", SYSTEM)(np.ones((3000, 1, SMALL.ports))).sum(axis=0)
    assert chisquare(counts).pvalue > 0.01


def test_random_depends_on_its_seed_and_not_on_batches_or_channels():
    masks, one_by_one = make_selector("random", SYSTEM)(H), make_selector("random", SYSTEM)
    assert np.array_equal(masks, [one_by_one(H[0]) for _ in H])
    assert not np.array_equal(masks, make_selector("random", SYSTEM, seed=1)(H))


def test_a_batch_is_cut_up_without_a_trace(monkeypatch):
    select = make_selector("gain", SYSTEM)
    monkeypatch.setattr(base, "_BATCH_ENTRIES", 2 * H[0].size)
    assert np.array_equal(select(H), [select(h) for h in H])
    blocked = H.copy()
    blocked[5, 1] = 0
    with pytest.raises(InputError, match="User 1 of realization 5"):
        select(blocked)


def test_a_tensor_gets_a_tensor():
    select = make_selector("gain", SYSTEM)
    assert torch.equal(select(torch.from_numpy(H)), torch.from_numpy(select(H)))


def test_writing_to_a_returned_mask_leaves_the_selector_alone():
    select = make_selector("uniform", SYSTEM)
    select(H[0])[:] = False
    assert select(H[0]).sum() == SMALL.active


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("gredy", {}, "Choose from: .*greedy"),
        ("ia_zpa", {}, "load_selector"),
        ("gain", {"moves": 3}, "no settings.*moves"),
        ("random", {"seed": -1}, "seed=-1"),
        ("gain", {"system": SMALL}, "system cannot be of type Array"),
    ],
)
def test_bad_arguments_are_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        make_selector(name, **keys)
