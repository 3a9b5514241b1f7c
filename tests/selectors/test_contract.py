"""What every selector owes its caller."""

from pathlib import Path

import numpy as np
import pytest
import torch
from search.cases import ARRAY, channels
from training.methods import METHODS

from faa_lightning import InputError, System, compare, load_selector, make_selector
from faa_lightning.physics._geometry import zone_ports
from faa_lightning.selectors._registry import SELECTORS

STORED = Path(__file__).resolve().parents[1] / "stored" / "v1"
FILES = {
    "ia_zpa": "run/checkpoints/best.ckpt",
    "swap_scorer": "swap_scorer.ckpt",
    "em_zpa": "../v2/em_zpa.ckpt",
    "designed": "designed.npz",
    "adaptive": "adaptive.npz",
}
SHORT = {
    "psll_cga": {"generations": 20},
    "psll_iga": {"generations": 5},
    "search": {"moves": 512, "psll_target_db": -9},
    "local_search": {"psll_target_db": -9},
    "exhaustive": {"psll_target_db": None},
}
SYSTEM, H = System(ARRAY), channels(5)
# The same ports, with few enough masks to try them all.
SYSTEMS = {"exhaustive": System(ARRAY.replace(active=2, zones=(2, 1)))}

pytestmark = pytest.mark.parametrize("name", [name for name in SELECTORS if not SELECTORS[name].takes_paths])


def fresh(name):
    """A new one for each call, because `random` has a stream."""
    if name == "policy":
        return METHODS[name].module().selector()
    if name in FILES:
        return load_selector(STORED / FILES[name])
    return make_selector(name, SYSTEMS.get(name, SYSTEM), seed=1, **SHORT.get(name, {}))


def test_masks_are_boolean_with_the_active_count(name):
    masks = fresh(name)(H)
    assert masks.dtype == bool and masks.shape == (5, 48)
    array = SYSTEMS.get(name, SYSTEM).array
    assert masks.sum(axis=1).tolist() == [48 if name == "full" else array.active] * 5
    if name in (*FILES, "policy", "search", "exhaustive", "logdet", "local_search"):
        assert (masks[:, zone_ports(array)].sum(axis=-1) == 1).all()


def test_a_batch_equals_its_channels_one_at_a_time(name):
    select = fresh(name)
    assert np.array_equal([select(h) for h in H], fresh(name)(H))


@pytest.mark.parametrize("scale", [2.0**-83, 2.0**70, 2.0 ** np.array([[-40], [0], [7], [30]])])
def test_scale_does_not_matter(name, scale):
    assert np.array_equal(fresh(name)((H * scale).astype(np.complex64)), fresh(name)(H))


def test_torch_in_gives_torch_out(name):
    masks = fresh(name)(torch.tensor(H, dtype=torch.complex128, requires_grad=True))
    assert masks.dtype == torch.bool and np.array_equal(masks, fresh(name)(H))


def test_the_caller_owns_both_channel_and_mask(name):
    select, h = fresh(name), 3 * H[0]
    select(h)[:] = False
    assert select(h).any() and np.array_equal(h, 3 * H[0])


@pytest.mark.parametrize("h", [H[:2, :1], H[:2, [0, 0, 0]]], ids=["one user", "identical users"])
def test_degenerate_users_give_finite_results(name, h):
    row = compare({name: fresh(name)}, h, SYSTEMS.get(name, SYSTEM), timing=False)[name]
    assert all(np.isfinite(row[key]).all() for key in ("rate_em", "gamma", "psll_db"))


def test_bad_channels_are_refused(name):
    select = fresh(name)
    for h, words in ((H[..., :40], "48"), (H * np.nan, "NaN"), (H * [[1], [0], [1], [1]], "zero")):
        with pytest.raises(InputError, match=words):
            select(h)
