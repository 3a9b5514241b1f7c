import tracemalloc

import h5py
import numpy as np
import pytest
from inputs.samples import assert_channels, gaussian, read, read_saved

from faa_lightning import Array, InputError
from faa_lightning._io.formats import variable


@pytest.mark.parametrize(
    ("shape", "dtype", "message"),
    [
        ((10**6, 16, 256), "<c8", "30.5 GiB.*limit is 16 GiB"),
        ((10**6, 16, 256, 2), "<f4", "30.5 GiB.*limit is 16 GiB"),
        ((2, 1025, 256), "<c8", "1025 users.*limit is 1024"),
    ],
)
def test_limits_are_checked_from_the_header_alone(tmp_path, shape, dtype, message):
    with (tmp_path / "h.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": dtype, "fortran_order": False, "shape": shape})
    with pytest.raises(InputError, match=message):
        read(tmp_path / "h.npy", axes="realization,user,port")


def test_one_subcarrier_of_a_file_far_past_the_limit_is_read(tmp_path):
    h = gaussian(2, 3, 256)
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", (10**7, *h.shape), complex, chunks=(1, *h.shape))[1234] = h
    axes = "subcarrier,realization,user,port"
    assert_channels(read(path, axes=axes, subcarrier=1234), h)
    with pytest.raises(InputError, match="limit is 16 GiB"):
        read(path, axes=axes, subcarrier="all")


def test_4096_ports_are_within_the_limits(tmp_path):
    h = gaussian(2, 3, 4096)
    assert_channels(read_saved(tmp_path, h, Array(shape=(64, 64))), h)


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.h5"])
def test_reading_needs_little_memory_beyond_the_result(tmp_path, monkeypatch, name):
    monkeypatch.setattr(variable, "BLOCK_VALUES", 2**13)
    h = gaussian(150, 16, 256)
    np.save(tmp_path / "h.npy", h.T)
    np.savez(tmp_path / "h.npz", H=h)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", data=h, chunks=(4, 5, 32))
    read(tmp_path / name)  # imports and compilation are not the reader's memory
    tracemalloc.start()
    found = read(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_channels(found, h)
    assert peak < 1.5 * found.nbytes
