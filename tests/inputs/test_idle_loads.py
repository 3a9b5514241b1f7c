import json

import numpy as np
import pytest
import torch
from inputs.samples import SMALL, gaussian, read

from faa_lightning import Array, System
from faa_lightning.evaluation._metrics import link_metrics

PORTS = np.array([[0, 4, 5, 11], [1, 2, 7, 9]])


@pytest.mark.parametrize(("load", "ohms"), [(50, 50), ("short", 0), ("20-80j", 20 - 80j), ([0, 300], 300j)])
def test_the_circuit_is_the_plain_equations(load, ohms):
    system = System(SMALL.replace(idle_load=load))
    z, h, drive = system.impedance, gaussian(2, 3, 12), gaussian(2, 4)
    circuit = system._circuit(PORTS)
    channels, currents = circuit.channel(torch.from_numpy(h)), circuit.all_currents(torch.from_numpy(drive))
    for n, active in enumerate(PORTS):
        idle = np.setdiff1d(np.arange(12), active)
        t = np.linalg.solve(z[np.ix_(idle, idle)] + ohms * np.eye(8), z[np.ix_(idle, active)])
        np.testing.assert_allclose(
            circuit.impedance[n], z[np.ix_(active, active)] - z[np.ix_(active, idle)] @ t
        )
        np.testing.assert_allclose(channels[n], h[n][:, active] - h[n][:, idle] @ t)
        np.testing.assert_allclose(currents[n, active], drive[n])
        np.testing.assert_allclose(currents[n, idle], -t @ drive[n])


def rates(load, masks):
    return link_metrics(System(Array(idle_load=load)), gaussian(len(masks), 16, 256), masks)["rate_em"]


@pytest.mark.parametrize("load", [1e12, "1e12j", 1e300])
def test_a_huge_load_is_an_open_port(load):
    masks = np.array([np.arange(256) % 4 == 0, np.arange(256) < 64])
    np.testing.assert_allclose(rates(load, masks), rates(None, masks), rtol=1e-7)


def test_the_load_is_immaterial_when_no_port_is_idle():
    masks = np.ones((1, 256), bool)
    np.testing.assert_allclose(rates("short", masks), rates(None, masks), rtol=1e-9)


@pytest.mark.parametrize("name", ["umi.npy", "munich.npy"])
def test_uniform_on_50_ohm_matches_the_reference(shared_data, name):
    expected = json.loads((shared_data / "expected.json").read_text())[name]["uniform, idle ports on 50 ohm"]
    channels = read(shared_data / name)
    line = np.isin(np.arange(16), np.linspace(0, 15, 8).round())
    masks = np.tile(np.outer(line, line).ravel(), (len(channels), 1))
    found = link_metrics(System(Array(idle_load=50)), channels, masks)
    for key in ("rate_em", "gamma"):
        tolerance = {"abs": 1e-4 if key == "rate_em" else 1e-6}
        assert found[key][0] == pytest.approx(expected["first_channel"][key], **tolerance)
        assert found[key].mean() == pytest.approx(expected["mean"][key], **tolerance)
