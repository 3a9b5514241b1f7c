"""Small inputs, and short ways to read them."""

import numpy as np

from faa_lightning import Array, System
from faa_lightning._io import patterns
from faa_lightning.channels._file import read_channels
from faa_lightning.channels._settings import FileSource

# No two of its lengths are equal, so a swap of axes cannot hide.
SMALL = Array(shape=(4, 3), aperture=(1.5, 0.8), active=4, zones=None)


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def unit_power(h):
    return h / np.sqrt(np.mean(np.abs(h) ** 2, axis=-1, keepdims=True))


def read(path, array=None, **keys):
    return read_channels(FileSource(path=path, **keys), array or Array())


def read_saved(folder, values, array=None, **keys):
    np.save(folder / "h.npy", values)
    return read(folder / "h.npy", array, **keys)


def assert_channels(found, raw):
    assert found.dtype == np.complex64 and found.flags.c_contiguous and found.shape == raw.shape
    np.testing.assert_allclose(found, unit_power(raw), atol=1e-6, equal_nan=False)


def touchstone_rows(matrix, form="RI", digits=12):
    """Row by row, four pairs to a line."""
    angle = np.angle(matrix, deg=True)
    first = {"RI": np.real, "MA": np.abs, "DB": lambda value: 20 * np.log10(np.abs(value))}[form](matrix)
    rows = np.stack([first, matrix.imag if form == "RI" else angle], axis=-1).reshape(len(matrix), -1)
    lines = (row[start : start + 8] for row in rows.tolist() for start in range(0, len(row), 8))
    return "".join(" ".join(f"{value:.{digits}g}" for value in line) + "\n" for line in lines)


def scattering(impedance, reference=50.0):
    """S for real reference impedances: one for all ports, or one each."""
    root = np.sqrt(np.broadcast_to(reference, len(impedance)))
    normalised, identity = impedance / np.outer(root, root), np.eye(len(impedance))
    return (normalised - identity) @ np.linalg.inv(normalised + identity)


def read_impedance(array):
    return System(array)._given_impedance


def read_patterns(array):
    return patterns.read_patterns(array.pattern_file, System(array).positions, array.shape)
