"""Files that Octave 7.3 wrote, from octave/make.m."""

from pathlib import Path

import numpy as np
import pytest
from inputs.samples import SMALL, assert_channels, read

from faa_lightning import Array, InputError
from faa_lightning._io.formats.numeric_file import open_numeric

FOLDER = Path(__file__).with_name("octave")
PORT, USER, REALIZATION = np.indices((12, 2, 3)) + 1
H = PORT + 100 * USER + 1j * (REALIZATION - PORT / 4)
EXPECTED = {
    "H": H,
    "matrix": H[..., 0],
    "magnitude": H[..., 0].real,
    "cells": H,
    "drops.H": H,
    "drops.snr": np.array([[[0, 10, 20]]]),
    "link.inner.H": H,
    "many": PORT[:, :1, :1] * np.arange(1, 13) + 1j,
    "grid": H[:, None],
    "counts": np.array([[1, 2, 3], [4, 5, 6]]),
    "steps": np.arange(1, 25)[None],
    "unit": np.eye(2),
}
READ = ["text.mat", "v7.mat", "hdf5.mat"]


@pytest.mark.parametrize("name", READ)
def test_every_array_is_found_as_octave_shows_it(name):
    expected = EXPECTED if name == "hdf5.mat" else EXPECTED | {"low": H}
    with open_numeric(FOLDER / name, "data.path") as file:
        found = {variable.name: variable.read_all() for variable in file.variables}
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        assert np.array_equal(found[key], values), key


@pytest.mark.parametrize("name", READ)
def test_channels_are_read_and_uneven_cells_are_named(name):
    for key in ("H", "cells", "drops.H"):
        assert_channels(read(FOLDER / name, SMALL, key=key), H.T)
    assert_channels(read(FOLDER / name, SMALL, key="H", axes="port,realization,user"), H.transpose(1, 2, 0))
    with pytest.raises(InputError, match="ragged cannot be read: its cells differ in size"):
        read(FOLDER / name, SMALL)


def test_a_variable_is_also_found_by_its_hdf5_path():
    assert_channels(read(FOLDER / "hdf5.mat", SMALL, key="/H/value"), H.T)


@pytest.mark.parametrize(
    ("name", "cause"), [("binary.mat", "own binary"), ("zipped.mat", "gzip"), ("v4.mat", "is not a NumPy")]
)
def test_other_formats_are_told_what_to_save(name, cause):
    with pytest.raises(InputError, match=f"{cause}.*save -v7"):
        read(FOLDER / name, SMALL)


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\r\n"), ("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("cp1252", "\n")]
)
def test_text_is_read_however_an_editor_saved_it(tmp_path, encoding, line_end):
    text = (FOLDER / "text.mat").read_text().replace("UMi", "für")
    (tmp_path / "h.txt").write_text(text, encoding, newline=line_end)
    assert_channels(read(tmp_path / "h.txt", SMALL, key="grid", users=2), H.T)


@pytest.mark.parametrize("last", ["(105,-0.2", "(105,-0.25)\n", "# columns: 3\n"])
def test_cut_text_is_refused(tmp_path, last):
    text = (FOLDER / "text.mat").read_text()
    (tmp_path / "h.txt").write_text(text[: text.index(last) + len(last)])
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path / "h.txt", SMALL)


def test_the_shared_hdf5_case(shared_data):
    line = Array(shape=(8, 1), aperture=(3.5, 0), active=4, zones=None)
    found = read(shared_data / "cases" / "octave_hdf5.mat", line, axes="port,user,realization")
    assert_channels(found, np.load(shared_data / "cases" / "octave_expected.npy"))
