"""`logdet` and `local_search` against plain loops, and under rules that leave dead ends."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from physics.references import rayleigh
from scipy.spatial.distance import pdist

from faa_lightning import Array, Backend, InputError, System, make_selector
from faa_lightning.channels._bands import Bands
from faa_lightning.physics import link
from faa_lightning.physics._goal import Goal
from faa_lightning.selectors._logdet import log_det_beam
from faa_lightning.selectors._stepwise import Steps

TEXTBOOK = Backend(precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False)
LINE = Array(shape=(9, 1), aperture=(2.0, 0.0), active=3, zones=(1, 1), coupling=False)
GRID = Array(shape=(6, 4), aperture=(2.5, 1.5), active=6, zones=(2, 1))


def weighted(link):
    return link.rates @ torch.arange(1.0, link.rates.shape[1] + 1).double()


OBJECTIVES = {
    "sum_rate": lambda link: link.rates.sum(-1),
    "min_rate": lambda link: link.rates.amin(-1),
    weighted: weighted,
}


def log_det(band, ports, snr=10.0, active=3):
    h = band[..., list(ports)]
    return np.linalg.slogdet(np.eye(h.shape[1]) + snr / active * h @ h.conj().mT)[1].mean()


def keeps_rules(system, mask, spacing=0.0, target=None):
    return (
        np.array_equal(np.bincount(system.zones[mask], minlength=len(system.quotas)), system.quotas)
        and (pdist(system.positions[mask]) >= spacing - 1e-6).all()
        and (target is None or system.psll_db(mask) <= target)
    )


@pytest.mark.parametrize("subcarriers", [1, 3])
def test_logdet_equals_the_textbook_loop(subcarriers):
    bands = rayleigh(6 * subcarriers, 4, 9).reshape(6, subcarriers, 4, 9)
    for band, mask in zip(bands, make_selector("logdet", System(LINE, TEXTBOOK))(bands), strict=True):
        ports = []
        for _ in range(3):
            ports.append(max(set(range(9)) - set(ports), key=lambda n: log_det(band, [*ports, n])))
        assert sorted(ports) == np.flatnonzero(mask).tolist()


def test_a_beam_as_wide_as_all_masks_ranks_them_all():
    system, band = System(LINE, TEXTBOOK), rayleigh(1, 4, 9)
    found = log_det_beam(Steps(system, Goal(psll_target_db=None)), system, Bands.of(system, band[None]), 90)
    ranked = sorted(itertools.combinations(range(9), 3), key=lambda ports: -log_det(band, ports))
    assert list(map(tuple, found[0].tolist())) == ranked + [ranked[0]] * 6


@pytest.mark.parametrize(
    ("objective", "precoder", "load", "spacing", "target"),
    [
        ("sum_rate", "rzf", None, 0.0, -7.0),
        ("sum_rate", "zf", 50, 0.6, None),
        ("min_rate", "maxmin", None, 0.6, -5.0),
        (weighted, "mmse", None, 0.0, None),
    ],
)
def test_no_swap_within_the_rules_helps_local_search(objective, precoder, load, spacing, target):
    system = System(GRID.replace(idle_load=load), Backend(precoder=precoder, normalise=False, noise="fixed"))
    bands = rayleigh(4, 3, 24).reshape(2, 2, 3, 24)
    keys = {"objective": objective, "min_spacing": spacing, "psll_target_db": target}
    for band, mask in zip(bands, make_selector("local_search", system, **keys)(bands), strict=True):
        assert keeps_rules(system, mask, spacing, target)
        pairs = itertools.product(np.flatnonzero(mask), np.flatnonzero(~mask))
        swapped = [mask ^ np.isin(np.arange(24), pair) for pair in pairs]
        masks = torch.tensor(
            np.array([mask, *(m for m in swapped if keeps_rules(system, m, spacing, target))])
        )
        values = sum(
            OBJECTIVES[objective](link(system, torch.tensor(h).expand(len(masks), -1, -1), masks))
            for h in band
        )
        assert len(values) > 1 and values[0] >= values.max() - 1e-6


@pytest.mark.parametrize("name", ["logdet", "local_search"])
def test_a_dead_end_is_left_for_the_only_mask_that_fits(name):
    h = rayleigh(5, 2, 9) * np.where(
        np.arange(9) == 3, 10, 1
    )  # the strongest port blocks every way to finish
    select = make_selector(name, System(LINE, TEXTBOOK), min_spacing=1.0, psll_target_db=None)
    assert select(h).nonzero()[1].tolist() == [0, 4, 8] * 5


@settings(max_examples=25)
@given(
    st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 3), st.sampled_from(["logdet", "local_search"])
)
def test_any_layout_gets_masks_at_the_widest_spacing_that_it_allows(seed, active, zones, name):
    positions = np.random.default_rng(seed).uniform(0, 3, (10, 2))
    array = Array(positions=positions, port_zones=np.arange(10) % zones, active=active, coupling=False)
    system = System(array, TEXTBOOK)
    masks = (np.isin(np.arange(10), ports) for ports in itertools.combinations(range(10), active))
    spacing = max(pdist(positions[mask]).min() for mask in masks if keeps_rules(system, mask))
    select = make_selector(name, system, min_spacing=spacing, psll_target_db=None)
    assert all(keeps_rules(system, mask, spacing) for mask in select(rayleigh(3, 2, 10, seed=seed)))


def test_code_that_counts_on_all_active_ports_still_serves():
    def third_port(link):
        return link.h[:, 0, 2].abs()

    h = rayleigh(3, 1, 9)
    select = make_selector("local_search", System(LINE, TEXTBOOK), objective=third_port, psll_target_db=None)
    assert (select(h).sum(axis=1) == 3).all()
    with pytest.raises(IndexError):
        make_selector(
            "local_search", System(LINE.replace(active=2)), objective=third_port, psll_target_db=None
        )(h)


@pytest.mark.parametrize("name", ["logdet", "local_search"])
def test_a_spacing_that_no_mask_keeps_is_refused_at_once(name):
    with pytest.raises(InputError, match=r"min_spacing=1\.1"):
        make_selector(name, System(LINE), min_spacing=1.1, psll_target_db=None)
