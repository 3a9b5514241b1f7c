"""What a comparison does when the precoder is not quite the one that a selector or a control expects."""

import numpy as np
import torch

from faa_lightning import Array, Backend, System, compare


class Loaded:
    def __init__(self, loading):
        self.loading = loading

    def __call__(self, h, noise, budgets):
        return h.mH @ torch.linalg.inv(h @ h.mH + self.loading * torch.eye(h.shape[-2]))


def test_instances_of_one_class_differ_by_their_attributes():
    first, same, other = (Backend(precoder=Loaded(loading)) for loading in (1.0, 1.0, 0.01))
    assert first == same != other


def test_zero_forcing_that_fails_only_in_the_csi_control_keeps_the_results(caplog):
    system = System(Array(shape=(4, 1), aperture=(3, 0), active=2, zones=(1, 1)), Backend(precoder="zf"))
    # The users differ only on the two strong ports, which are the other channel's weak ones.
    h = np.array([[[2, 2j, 1, 1], [2, -2j, 1, 1]], [[1, 1, 2, 2j], [1, 1, 2, -2j]]])
    row = compare(["gain"], h, system, timing=False).summary["selectors"]["gain"]
    assert row["rate_em"] > 1 and row["csi_gain"] is None and "left out" in caplog.text
