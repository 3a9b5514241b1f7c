import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from physics.references import line, rayleigh

from benchmarks.plain import plain_greedy
from faa_lightning import Backend, System, make_selector, synthetic_channels
from faa_lightning.channels._checked import normalised
from faa_lightning.physics._precoding import proxy_rates


def greedy(h, active, regulariser=0.1):
    return make_selector("greedy", System(line(h.shape[-1], active), Backend(lambda_rzf=regulariser)))(h)


def test_equals_the_plain_definition_at_the_papers_size():
    channels = synthetic_channels(3)
    assert np.array_equal(make_selector("greedy")(channels), [plain_greedy(h, 64) for h in channels])


@given(st.data(), st.integers(2, 9), st.integers(2, 140), st.sampled_from([1e-4, 0.1, 30.0]))
def test_equals_the_plain_definition_at_any_size(data, users, ports, regulariser):
    active = data.draw(st.integers(1, min(ports, 30)))
    h = rayleigh(1, users, ports, seed=data.draw(st.integers(0, 99)))[0]
    assert np.array_equal(greedy(h, active, regulariser), plain_greedy(h, active, regulariser))


@pytest.mark.parametrize(
    ("users", "ports", "active"), [(48, 70, 52), (49, 70, 52), (160, 12, 6), (4, 2560, 40), (4, 300, 290)]
)
def test_equals_the_plain_definition_at_the_extremes(users, ports, active):
    h = rayleigh(1, users, ports)[0]
    assert np.array_equal(greedy(h, active), plain_greedy(h, active))


def test_a_product_beyond_the_range_of_a_double_still_ranks_ports():
    # Each user hears two ports of its own. Were the scores to overflow, they would tie, and the silent
    # ports at the start would be taken.
    users, heard, silent = 200, 2, 1200
    h = np.zeros((users, silent + users * heard), np.complex64)
    h[:, silent:] = np.kron(np.eye(users), np.ones(heard))
    mask = greedy(h, users * heard)
    assert proxy_rates(torch.from_numpy(normalised(h[None])[0][:, mask]), 0.1).sum() > 1024
    assert mask[silent:].all()


def test_each_step_maximises_the_proxy_that_training_uses():
    h = rayleigh(1, 3, 20)[0]
    chosen = []
    for active in range(1, 8):
        free = [n for n in range(20) if n not in chosen]
        trials = torch.from_numpy(np.stack([h[:, [*chosen, n]] for n in free]).astype(complex))
        chosen.append(free[proxy_rates(trials, 0.1).sum(-1).argmax()])
        assert np.flatnonzero(greedy(h, active)).tolist() == sorted(chosen)


@pytest.mark.parametrize("users", [1, 5])
def test_one_user_or_identical_users_get_the_strongest_ports(users):
    h = rayleigh(1, 1, 100)[0]
    assert set(np.flatnonzero(greedy(h.repeat(users, axis=0), 10))) == set(np.argsort(-abs(h[0]))[:10])


@pytest.mark.parametrize("phase", [1, 1j, -1])
def test_ties_go_to_the_lowest_port(phase):
    half = rayleigh(1, 4, 75)[0]
    mask = greedy(np.hstack([half, phase * half]), 20)
    assert mask[:75][mask[75:]].all()


def test_ties_that_rounding_would_break_go_to_the_lowest_port():
    # Each port is the first with its users in another order, so all give the same rate.
    column = rayleigh(1, 1, 7)[0, 0]
    h = np.stack([np.roll(column, n) for n in range(7)], axis=1)
    for shift in range(7):
        assert greedy(np.roll(h, shift, axis=1), 1)[0]


def test_a_flat_channel_gets_the_first_ports():
    assert np.flatnonzero(greedy(np.ones((3, 130)), 70)).tolist() == list(range(70))


def test_a_port_that_no_user_hears_is_not_chosen_first():
    h = rayleigh(1, 3, 12)[0]
    h[:, 0] = 0
    assert not greedy(h, 1)[0]
