"""No coupling, single budgets, a fixed noise and path loss, against the textbook's formulas."""

import numpy as np
import pytest
import torch

from faa_lightning import Array, Backend, InputError, System
from faa_lightning.channels._checked import normalise_channels
from faa_lightning.channels._observed import Observed
from faa_lightning.physics._link import Link

LINE = Array(shape=(8, 1), aperture=(0.5, 0), active=1, zones=(1, 1), coupling=False)
TEXTBOOK = Backend(precoder="mmse", max_current_sq=None, max_voltage_sq=None, noise="fixed", normalise=False)


def channels(users, count=5):
    return np.random.default_rng(0).normal(size=(count, users, 8, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("precoder", ["mrt", "zf", "mmse", "wmmse"])
@pytest.mark.parametrize("loss_db", [0, 140, 240])
def test_one_port_and_one_user_get_shannons_rate(precoder, loss_db):
    snr_db = min(7 + loss_db, 200)
    system = System(LINE, TEXTBOOK.replace(precoder=precoder, snr_db=snr_db, max_power=3))
    h = channels(1) * 10 ** (-loss_db / 20)
    rates = Link(system, torch.tensor(h), np.array([2])).rates[:, 0]
    np.testing.assert_allclose(rates, np.log2(1 + 10 ** (snr_db / 10) * abs(h[:, 0, 2]) ** 2), rtol=1e-9)


def test_mmse_is_the_textbooks_under_a_plain_power_limit():
    h, ports = channels(3), np.array([0, 2, 3, 7])
    active = h[..., ports]
    w = active.conj().mT @ np.linalg.inv(active @ active.conj().mT + 3 / 10 * np.eye(3))
    gains = abs(active @ w / np.linalg.norm(w, axis=(1, 2), keepdims=True)) ** 2
    wanted = gains.diagonal(axis1=1, axis2=2)
    expected = np.log2(1 + wanted / (gains.sum(-1) - wanted + 1 / 10))
    np.testing.assert_allclose(Link(System(LINE, TEXTBOOK), torch.tensor(h), ports).rates, expected)


@pytest.mark.parametrize("precoder", ["mrt", "zf", "mmse", "wmmse"])
@pytest.mark.parametrize("kept", range(3))
def test_the_only_budget_is_used_up(precoder, kept):
    names = ["max_power", "max_current_sq", "max_voltage_sq"]
    backend = Backend(precoder=precoder, **dict.fromkeys(names[:kept] + names[kept + 1 :]))
    system = System(LINE.replace(coupling=True, aperture=(2, 0)), backend)
    drive = Link(system, torch.tensor(channels(2)), np.array([0, 3, 7])).drive
    np.testing.assert_allclose(drive.usage, np.tile(np.eye(3)[kept], (5, 1)), atol=1e-12)


def test_one_budget_has_to_stay():
    with pytest.raises(InputError, match="Keep at least one budget"):
        TEXTBOOK.replace(max_power=None)


def test_no_coupling_keeps_the_diagonal_of_a_given_matrix():
    matrix = System(LINE.replace(coupling=True)).impedance + np.diag(np.arange(8))
    np.testing.assert_array_equal(System(LINE, impedance=matrix).impedance, np.diag(matrix.diagonal()))


def test_the_csi_error_is_relative_to_each_users_path_loss():
    h = (channels(2, 400) * [[1e-7], [1e-9]]).astype(np.complex64)
    kept, system = h.copy(), System(LINE, TEXTBOOK)
    np.testing.assert_array_equal(normalise_channels(system, h), kept)
    observed, part = Observed(h, -20, 0, system), slice(0, 400)
    error = observed.estimated(part, 0, observed.bands(part))[:, 0] - kept
    ratio = np.mean(abs(error) ** 2, axis=(0, 2)) / np.mean(abs(kept) ** 2, axis=(0, 2))
    np.testing.assert_allclose(ratio, 0.01, rtol=0.06)
    np.testing.assert_array_equal(h, kept)
