"""Small apertures, free layouts and zones of any size."""

import json

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from faa_lightning import Array, InputError, System, synthetic_channels
from faa_lightning.physics._geometry import port_zones, zone_quotas
from faa_lightning.physics._goal import Goal
from faa_lightning.physics._pattern import psll_db
from faa_lightning.physics._radiation import Radiation
from faa_lightning.physics._system import describe_system, geometry_differences, restore_system

ANGLES = 2 * np.pi * np.arange(24) / 24
RING = 1.5 * np.stack([np.cos(ANGLES), np.sin(ANGLES)], axis=1)


def write_table(path, positions, zones=None):
    rows = [f"{x:.6f},{y:.6f}" for x, y in positions]
    if zones is not None:
        rows = [f"{row},{zone}" for row, zone in zip(rows, zones, strict=True)]
    path.write_text("\n".join(["x,y" if zones is None else "x,y,zone", *rows]))
    return path


@pytest.mark.parametrize(("shape", "aperture"), [((20, 1), (0.5, 0)), ((4, 4), (1, 1)), ((1, 1), (0, 0))])
def test_a_small_aperture_has_no_psll_and_no_target(shape, aperture):
    system = System(Array(shape=shape, aperture=aperture, active=1, zones=None))
    assert np.isnan(system.psll_db(np.eye(system.array.ports, dtype=bool))).all()
    assert np.isnan(Radiation(system).psll_db(np.array([[0]]))).all()
    assert Goal().for_system(system).psll_target_db is None
    assert Goal().for_system(System()).psll_target_db == -13.5


def test_the_psll_of_a_free_layout_is_that_of_the_written_sum():
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, [4, 2], (30, 2))
    system, mask = System(Array(positions=positions, active=12)), rng.permutation(30) < 12
    u, v = np.meshgrid(*[np.linspace(-1, 1, 301)] * 2)
    width, height = np.ptp(positions, axis=0)
    region = (u**2 + v**2 <= 1 + 1e-9) & ((abs(u) > 1 / width) | (abs(v) > 1 / height))
    field = np.exp(2j * np.pi * positions[mask] @ np.stack([u[region], v[region]])).mean(0)
    expected = 20 * np.log10(abs(field).max())
    assert system.psll_db(mask) == pytest.approx(expected, abs=1e-9)
    assert psll_db(torch.tensor(mask * 1.0), system._grid).item() == pytest.approx(expected, abs=1e-9)
    assert Radiation(system).psll_db(np.flatnonzero(mask)) == pytest.approx(expected, abs=1e-9)


def test_the_papers_grid_in_any_order_has_the_papers_figures():
    paper, rng = System(), np.random.default_rng(1)
    order, masks = rng.permutation(256), rng.random((3, 256)) < 0.25
    shuffled = System(Array(positions=paper.positions[order] + [7, -3]))
    assert not shuffled.array.is_grid
    np.testing.assert_allclose(shuffled.psll_db(masks[:, order]), paper.psll_db(masks), atol=1e-9)
    np.testing.assert_allclose(shuffled.impedance, paper.impedance[np.ix_(order, order)], atol=1e-9)
    np.testing.assert_allclose(
        synthetic_channels(2, shuffled.array), synthetic_channels(2)[..., order], atol=1e-5
    )


@pytest.mark.parametrize("with_zones", [False, True])
def test_the_papers_grid_is_recognised_in_a_file(tmp_path, with_zones):
    zones = [f"z{zone}" for zone in port_zones(Array())] if with_zones else None
    array = Array(positions_file=write_table(tmp_path / "grid.csv", System().positions, zones))
    assert array.is_grid
    assert (array.shape, array.aperture, array.zones) == ((16, 16), (5, 2.5), (8, 8))
    assert geometry_differences(array, Array()) == []
    np.testing.assert_array_equal(System(array).impedance, System().impedance)


def test_a_stored_layout_opens_without_its_file(tmp_path):
    path = write_table(tmp_path / "ring.csv", RING, [0] * 4 + [1] * 12 + [2] * 8)
    system = System(Array(positions_file=path, active=7))
    path.unlink()
    stored, impedance = describe_system(system)
    assert restore_system(json.loads(json.dumps(stored)), impedance).array == system.array
    assert zone_quotas(system.array).tolist() == [2, 3, 2]
    assert zone_quotas(system.array.replace(zones=(1, 1))).tolist() == [7]
    np.testing.assert_allclose(system.positions, RING, atol=1e-6)


def test_another_file_replaces_the_layout(tmp_path):
    array = Array(positions_file=write_table(tmp_path / "ring.csv", RING, np.arange(24) // 6), active=4)
    half = array.replace(positions_file=write_table(tmp_path / "ring.csv", RING[::2]))
    assert (half.ports, half.zones, half.port_zones) == (12, (1, 1), None)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 6), min_size=1, max_size=7), st.data())
def test_quotas_fit_their_zones_and_are_as_even_as_they_can_be(sizes, data):
    ports = sum(sizes)
    active = data.draw(st.integers(1, ports))
    labels = np.repeat(np.arange(len(sizes)), sizes)
    quotas = zone_quotas(Array(shape=(ports, 1), aperture=(ports - 1, 0), active=active, port_zones=labels))
    assert quotas.sum() == active
    assert (quotas <= sizes).all()
    assert ((quotas == sizes) | (quotas >= quotas.max() - 1)).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shape": (4, 6)}, r"array.shape=\[4, 6\] disagrees with array.positions"),
        ({"aperture": (1, 1)}, "Leave array.aperture out"),
        ({"zones": (2, 2)}, "needs a grid"),
        ({"zones": (2, 2), "port_zones": np.arange(24) % 3}, "disagrees with the zones"),
        ({"port_zones": [0, 1]}, "one zone for each port"),
        ({"active": 25}, "exceeds the 24 ports of array.positions"),
        ({"positions": RING * 0.001}, "looks like metres"),
        ({"positions": np.vstack([RING, RING[3]])}, "ports 3 and 24.*coincide"),
    ],
)
def test_keys_that_disagree_with_the_coordinates_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        Array(**{"positions": RING, "active": 4, **keys})


def test_layouts_of_one_size_are_told_apart():
    ring = Array(positions=RING, active=4)
    assert geometry_differences(ring, Array(positions=RING + 5, active=4)) == []
    assert "positions_file" in geometry_differences(ring, Array(positions=RING[::-1], active=4))[0]
    assert geometry_differences(ring, ring.replace(port_zones=np.arange(24) % 2)) == ["array.zones=[1,1]"]


def test_octaves_text_serves_every_file_of_a_ring(tmp_path):
    def save(name, **variables):
        blocks = []
        for key, values in variables.items():
            flat = values.ravel(order="F")
            is_complex = np.iscomplexobj(values)
            cells = [f"({v.real:.17g},{v.imag:.17g})" if is_complex else f"{v:.17g}" for v in flat]
            kind, shape = "complex matrix" if is_complex else "matrix", " ".join(map(str, values.shape))
            blocks += [f"# name: {key}", f"# type: {kind}", f"# ndims: {values.ndim}", shape, *cells, ""]
        (tmp_path / name).write_text("\n".join(["# Created by Octave 9.2.0", *blocks]))
        return tmp_path / name

    plain, u = System(Array(positions=RING[::3] * 0.5, active=5)), np.linspace(-1, 1, 41)
    x, y = plain.positions.T[..., None, None]
    array = Array(
        positions_file=save("p.txt", positions=plain.positions),
        impedance_file=save("z.txt", Z=plain.impedance),
        pattern_file=save(
            "f.txt", patterns=np.exp(2j * np.pi * (x * u[:, None] + y * u)), u=u[None], v=u[None]
        ),
        pattern_convention="open_circuit",
        active=5,
    )
    system, ports = System(array), np.array([0, 1, 3, 4, 6])
    np.testing.assert_allclose(system.impedance, plain.impedance)
    assert Radiation(system).psll_db(ports) == pytest.approx(Radiation(plain).psll_db(ports), abs=0.5)


def test_a_tiling_that_looks_like_the_default_is_not_dropped_without_a_word(caplog):
    grid = System(Array(shape=(32, 16))).positions
    assert Array(positions=grid, zones=(8, 8)).zones == (1, 1) and "array.shape=[32, 16]" in caplog.text
    assert Array(positions=grid, shape=(32, 16), zones=(8, 8)).zones == (8, 8)
