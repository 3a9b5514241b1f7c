"""Learning on free layouts, with no target, and in the textbook setting."""

import json

import numpy as np
import pytest
import torch
from physics.test_any_array import RING, write_table
from physics.test_textbook_setting import LINE, TEXTBOOK, channels

from faa_lightning import Array, Backend, InputError, System, load_selector
from faa_lightning.channels import rayleigh_channels
from faa_lightning.physics import psll_db, sum_rate
from faa_lightning.physics._link import Link
from faa_lightning.selectors._em_zpa.features import AnchorFeatures
from faa_lightning.training._relaxation import ZoneRelaxation

ZONES = np.array([0] * 3 + [1] * 12 + [2] * 9)[np.random.default_rng(0).permutation(24)]
SHORT = (
    "data.split=[40,8,20]",
    "annealing.epochs=2",
    "annealing.csi_epochs=1",
    "trainer.max_epochs=3",
    "optimizer.epoch_steps=25",
    "trainer.enable_progress_bar=false",
)


class Strongest(torch.nn.Module):
    """Learns how much a port's relative power counts."""

    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(()))

    def forward(self, h):
        power = (h / h.abs().amax((1, 2), keepdim=True)).abs().square().sum(1)
        return 30 * self.weight * power


def rows(folder):
    return json.loads((folder / "summary.json").read_text())["selectors"]


@pytest.mark.parametrize("active", [3, 10])
@pytest.mark.parametrize("keep_quota", [False, True])
def test_the_relaxation_keeps_unequal_zones(active, keep_quota):
    array = Array(positions=RING, port_zones=ZONES, active=active)
    scores = torch.randn(4, 24, generator=torch.Generator().manual_seed(0), requires_grad=True)
    hard, soft = ZoneRelaxation(array, keep_quota=keep_quota)(scores)
    for zone, quota in enumerate({3: [1, 1, 1], 10: [3, 4, 3]}[active]):
        inside = torch.from_numpy(zone == ZONES)
        best = scores[:, inside] >= scores[:, inside].topk(quota).values[:, -1:]
        assert torch.equal(hard[:, inside] == 1, best)
        if keep_quota:
            np.testing.assert_allclose(soft[:, inside].sum(1).detach(), quota, atol=1e-3)
    assert torch.autograd.grad(soft.square().sum(), scores)[0].isfinite().all()


@pytest.mark.parametrize("precoder", ["rzf", "mrt", "zf", "mmse", "wmmse"])
def test_the_soft_rate_in_the_textbook_setting_with_path_loss(precoder):
    system = System(LINE, TEXTBOOK.replace(precoder=precoder, snr_db=150))
    h, mask = torch.tensor(1e-7 * channels(2)), torch.tensor([1.0, 0, 0, 1, 0, 0, 0, 1], requires_grad=True)
    rate = sum_rate(system, h, mask)
    np.testing.assert_allclose(rate.detach(), Link(system, h, np.array([0, 3, 7])).rates.sum(1), atol=1e-7)
    assert torch.autograd.grad(rate.sum(), mask)[0].isfinite().all()
    assert psll_db(system, mask).isnan()


def test_the_soft_psll_of_a_ring():
    system, masks = System(Array(positions=RING, active=4)), np.random.default_rng(0).random((2, 24)) < 0.5
    np.testing.assert_allclose(psll_db(system, torch.tensor(masks * 1.0)), system.psll_db(masks), atol=1e-9)


@pytest.mark.parametrize("backend", [TEXTBOOK, Backend(precoder="mmse", normalise=False)])
def test_the_features_do_not_depend_on_the_unit_of_the_channel(backend):
    def features(backend, scale):
        around = AnchorFeatures(System(LINE, backend), np.arange(8) % 3 == 0, np.array([1.0, 0, 0]))
        return around((scale * channels(2)).astype(np.complex64))

    louder = backend.replace(snr_db=190) if backend.noise == "fixed" else backend
    np.testing.assert_allclose(features(louder, 1e-9), features(backend, 1), rtol=1e-3, atol=1e-5)


def test_em_zpa_on_a_ring_meets_its_target(tiny, tmp_path):
    path = write_table(tmp_path / "ring.csv", RING, ZONES)
    ring = (f"array.positions_file={path}", "array.active=9", "data.users=2", "psll_target_db=-4.5")
    tiny.train(tmp_path / "run", "+experiment=em_zpa", *ring, *SHORT, bare=True)
    assert rows(tmp_path / "run")["em_zpa"]["psll_pass_fraction"] == 1
    with pytest.raises(InputError, match="The CNN of ia_zpa needs a grid"):
        tiny.train(tmp_path / "cnn", *ring, bare=True)
    path.unlink()
    selector = load_selector(tmp_path / "run/checkpoints/best.ckpt")
    masks = selector(rayleigh_channels(5, selector.system.array, users=2))
    assert [np.bincount(ZONES, mask).tolist() for mask in masks] == [[3, 3, 3]] * 5


@pytest.mark.parametrize("model", [(), (f"model._target_={__name__}.Strongest",)])
def test_learning_in_the_textbook_setting_with_real_path_loss(tiny, tmp_path, model):
    line = Array(shape=(8, 1), aperture=(1, 0), active=1, zones=None)
    np.save(tmp_path / "h.npy", 1e-8 * rayleigh_channels(68, line, users=1, normalise=False))
    keys = ("array.shape=[8,1]", "array.aperture=[1,0]", "array.active=1", "backend.snr_db=170")
    data = ("data=file", f"data.path={tmp_path / 'h.npy'}")
    tiny.train(tmp_path / "run", "+experiment=[textbook,em_zpa]", *keys, *data, *SHORT, *model, bare=True)
    found = rows(tmp_path / "run")
    assert found["em_zpa"]["psll_db"] is None
    assert found["em_zpa"]["rate_em"] > found["uniform"]["rate_em"] + 0.5


def test_ia_zpa_with_no_target_and_path_loss(tiny, tmp_path):
    keys = ("psll_target_db=null", "backend.normalise=false", "backend.precoder=mmse", "trainer.max_epochs=1")
    assert tiny.train(tmp_path / "run", *keys) > 1
    assert rows(tmp_path / "run")["ia_zpa"]["psll_pass_fraction"] is None
    with pytest.raises(InputError, match="objective=min_rate does not apply to ia_zpa"):
        tiny.train(tmp_path / "weakest", "objective=min_rate")
