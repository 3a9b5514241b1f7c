import importlib.metadata

import numpy as np
import pytest
import torch
from inputs.samples import SMALL, assert_channels, gaussian

from faa_lightning import InputError
from faa_lightning.channels import _sionna_umi as sionna_umi
from faa_lightning.channels._checked import fingerprints, normalised
from faa_lightning.channels._settings import SionnaSource
from faa_lightning.channels._sionna_umi import draw_sionna_umi
from faa_lightning.channels._splits import Splits
from faa_lightning.physics._precoding import rzf_precoder

pytest.importorskip("sionna")

SOURCE = SionnaSource(users=2)


def draw(stream=0, count=3, cache=None, array=SMALL, **keys):
    return draw_sionna_umi(SOURCE.replace(**keys), array, stream, count, cache)


def test_draws_are_normalised_repeatable_and_extensible():
    state = torch.get_rng_state()
    short, long = draw(), draw(count=35)
    assert torch.equal(state, torch.get_rng_state())
    assert long.shape == (35, 2, 12) and long.dtype == np.complex64
    np.testing.assert_allclose(np.mean(np.abs(long) ** 2, axis=-1), 1, rtol=1e-5)
    assert np.array_equal(short, long[:3])
    users = np.concatenate([long, draw(stream=1), draw(seed=1)]).reshape(-1, 12)
    assert len(np.unique(users, axis=0)) == len(users)


def test_a_user_in_line_of_sight_arrives_from_its_direction(monkeypatch):
    user, mast = torch.tensor([[12.0, 4.0, 1.5], [0.0, 0.0, 10.0]])

    def one_place(batch, users, *_, **__):
        still = torch.zeros(batch, users, 3)
        return still + user, still[:, :1] + mast, still, still[:, :1], still + 1, still[..., 0].bool()

    monkeypatch.setattr("sionna.phy.channel.gen_single_sector_topology", one_place)
    h = draw(count=32).reshape(-1, 4, 3)
    steps = np.angle([np.mean(a[:, 1:] * a[:, :-1].conj()) for a in (h, h.swapaxes(1, 2))])
    direction = torch.nn.functional.normalize(user - mast, dim=0).numpy()
    np.testing.assert_allclose(steps / (2 * np.pi * np.array([0.5, 0.4])), direction[1:], atol=0.04)


def test_the_cache_serves_the_same_settings_only(tmp_path, monkeypatch):
    first = draw(cache=tmp_path)
    monkeypatch.setattr(sionna_umi, "_sum_rays", lambda *_: np.zeros((1, 1, 1)))
    assert np.array_equal(draw(cache=tmp_path, split=(3, 9, 9)), first)
    wider = SMALL.replace(aperture=(2, 0.8))
    for change in ({"stream": 2}, {"count": 4}, {"seed": 1}, {"array": wider}, {"indoor_probability": 1}):
        assert not draw(cache=tmp_path, **change).any()


@pytest.mark.parametrize("keys", [{}, {"indoor_probability": 0.5, "element_pattern": "3gpp"}])
@pytest.mark.parametrize(
    "positions", [None, np.array([[0.3, -1], [0, 0.2], [-2, 0.7]])], ids=["grid", "free"]
)
def test_our_sum_of_the_rays_is_sionnas(keys, positions):
    ours, theirs = (
        draw_sionna_umi(SOURCE.replace(**keys, sum_in_sionna=slow), SMALL, 2, 3, None, positions=positions)
        for slow in (False, True)
    )
    assert ours.flags.c_contiguous and ours.dtype == theirs.dtype
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_a_seed_keeps_its_draws_and_each_sum_its_own_cache(tmp_path):
    slow, fast = (draw(cache=tmp_path, sum_in_sionna=slow) for slow in (True, False))
    for found in (slow, fast):  # as release 1.1 drew them
        np.testing.assert_allclose(found[2, 1, :2], [0.1796 - 1.0495j, 0.43482 - 0.96655j], atol=1e-4)
    assert np.array_equal(slow, draw(sum_in_sionna=True)) and np.array_equal(fast, draw())


def test_channels_that_were_learned_from_under_sionnas_sum_are_recognised():
    seen = fingerprints(normalised(draw(count=2, sum_in_sionna=True)))
    splits = Splits(SOURCE.replace(split=(3, 1, 1)), SMALL)
    now = fingerprints(normalised(splits.everything()))
    assert np.isin(now, splits.recognised(seen, "all")).tolist() == [True, True, False, False, False]


def test_the_version_of_the_standard_is_passed(monkeypatch):
    monkeypatch.setattr(sionna_umi, "_SPEC_VERSION", "16.1")
    earlier = draw()
    monkeypatch.undo()
    assert not np.allclose(earlier, draw(), atol=0.01)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    def absent(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata, "version", absent)
    with pytest.raises(InputError, match=r'pip install "\.\[sionna\]"'):
        draw()


def test_a_carrier_in_gigahertz_is_refused():
    with pytest.raises(InputError, match=r"data.carrier_frequency_hz.*in hertz"):
        SionnaSource(carrier_frequency_hz=3.5)


def test_rzf_directions_are_sionnas():
    from sionna.phy.mimo import rzf_precoding_matrix

    h = torch.from_numpy(gaussian(4, 6, 8))
    ours = rzf_precoder(h, 0.7)
    # Sionna gives each user the same power, and the paper scales the matrix as a whole.
    theirs = rzf_precoding_matrix(h, alpha=0.7, precision="double")
    torch.testing.assert_close(ours / torch.linalg.vector_norm(ours, dim=-2, keepdim=True), theirs)


def test_path_loss_is_kept(tmp_path):
    source = SOURCE.replace(split=(0, 0, 8))
    unit, raw = (Splits(source, SMALL, tmp_path, normalise=normalise) for normalise in (True, False))
    assert_channels(unit.test, raw.test.astype(complex))
    loss_db = -10 * np.log10(np.mean(np.abs(raw.test) ** 2, axis=-1))
    assert 55 < loss_db.min() < loss_db.max() - 10 < 140
