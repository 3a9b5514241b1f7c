"""Input that is small on disk, and asks for more memory or time than any machine has."""

import io
import struct
import zipfile
from pathlib import Path
from typing import get_args

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import SMALL, gaussian, read, read_impedance

from faa_lightning import Array, InputError, Results, load_selector
from faa_lightning._commands.config_file import read_config_file
from faa_lightning._limits import unfolded_size
from faa_lightning._search.settings import DesignedSettings, SearchSettings
from faa_lightning.channels import synthetic_channels
from faa_lightning.channels._settings import SyntheticSource
from faa_lightning.evaluation._csi import Csi
from faa_lightning.physics._settings import Backend
from faa_lightning.selectors._genetic.settings import CompactSettings, IterativeSettings

STORED = Path(__file__).parents[1] / "stored" / "v2"
HUGE = 3 * 10**9


def counts(kind):
    """The keys of `kind` that take a whole number."""
    for name, field in kind.model_fields.items():
        types = [field.annotation, *(get_args(option)[:1] for option in get_args(field.annotation))]
        if (int in types or (int,) in types) and name not in ("seed", "split", "coherence_symbols"):
            yield name


@pytest.mark.parametrize(
    "kind",
    [SyntheticSource, Csi, DesignedSettings, SearchSettings, CompactSettings, IterativeSettings, Backend],
)
def test_every_count_in_the_billions_is_refused(kind):
    names = list(counts(kind))
    assert names
    for name in names:
        value = [HUGE, 3] if name == "codebook" else HUGE
        with pytest.raises(InputError, match=rf"\.{name}=.*(100,000,000|less than or equal)"):
            kind(**{name: value})


@pytest.mark.parametrize(
    "keys", [{"rays": 10**7}, {"codebook": (10**5, 10**5)}, {"clusters": 10**4, "rays": 10**4}]
)
def test_counts_that_are_too_large_together_are_refused(keys):
    with pytest.raises(InputError, match=r"GiB, and the limit is 16 GiB. Lower data.codebook"):
        synthetic_channels(1, **keys)


def nested(first, again, levels=9):
    lines = [f"k0: &k0 {first}"]
    return "\n".join(lines + [f"k{n}: &k{n} {again(f'k{n - 1}')}" for n in range(1, levels + 1)])


@pytest.mark.parametrize(
    "again",
    [
        lambda name: "[" + ", ".join([f"*{name}"] * 9) + "]",
        lambda name: "{" + ", ".join(f"a{n}: *{name}" for n in range(9)) + "}",
        lambda name: "{<<: [" + ", ".join([f"*{name}"] * 9) + "]}",
        lambda name: "[" + ", ".join([f"'${{{name}}}'"] * 9) + "]",
    ],
    ids=["lists", "sections", "merges", "references"],
)
def test_yaml_that_unfolds_to_billions_is_refused(tmp_path, again):
    (path := tmp_path / "a.yaml").write_text(nested("{a: 1}", again))
    with pytest.raises(InputError, match=r"a.yaml repeats [\d,]{11,} values, and the limit is 30,000"):
        read_config_file(path)
    path.write_text(nested("{a: 1}", again, levels=2))
    assert list(read_config_file(path).content) == ["k0", "k1", "k2"]


@given(st.lists(st.lists(st.integers(0, 99), max_size=3), max_size=7))
def test_the_unfolded_size_is_that_of_the_printed_value(choices):
    values = [[]]
    for chosen in choices:
        values.append([values[index % len(values)] for index in chosen])
    assert unfolded_size(values[-1], iter) == repr(values[-1]).count("[")


def npy_header(shape, dtype="<f8"):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": dtype, "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.mark.parametrize(
    "header",
    [npy_header((10**6, 10**6)), npy_header((10**12, 0)), npy_header((99,), "<U99999999")],
    ids=["large", "empty", "text"],
)
@pytest.mark.parametrize(("name", "entry"), [("results.npz", "header"), ("adaptive.npz", "codebook")])
def test_a_stored_archive_with_a_huge_header_is_refused(tmp_path, name, entry, header):
    with zipfile.ZipFile(next(STORED.rglob(name))) as source, zipfile.ZipFile(tmp_path / name, "w") as target:
        for member in source.namelist():
            target.writestr(member, header if member == f"{entry}.npy" else source.read(member))
    with pytest.raises(InputError, match=r"declares arrays of .* GiB, and the limit is 16 GiB"):
        Results.load(tmp_path) if name == "results.npz" else load_selector(tmp_path / name)


def test_a_checkpoint_with_a_huge_tensor_is_refused(tmp_path):
    content = torch.load(next(STORED.rglob("*.ckpt")), weights_only=True)
    content["faa_lightning"]["fingerprints"] = torch.zeros(1, dtype=torch.int64).expand(10**11)
    torch.save(content, tmp_path / "a.ckpt")
    with pytest.raises(InputError, match=r"declares arrays of 745\.1 GiB"):
        load_selector(tmp_path / "a.ckpt")


def hdf5(path, shape):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", shape, complex, chunks=(1,) * len(shape))


def hdf5_cells(path, shape):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", shape, h5py.ref_dtype, chunks=True).attrs["MATLAB_class"] = b"cell"


def npz(path, shape):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", npy_header(shape, "<c8"))


def tensor(path, shape):
    torch.save(torch.ones(1, dtype=torch.complex64).expand(shape), path)


def matlab(path, shape, values=None):
    scipy.io.savemat(path, {"H": gaussian(3, 5, 7) if values is None else values}, appendmat=False)
    path.write_bytes(path.read_bytes().replace(struct.pack("<3i", 3, 5, 7), struct.pack("<3i", *shape)))


def matlab_cells(path, shape):
    matlab(path, shape, np.full((3, 5, 7), 1j, object))


def octave(path, shape):
    path.write_text(f"# name: H\n# type: diagonal matrix\n# rows: 1\n# columns: {np.prod(shape)}\n1\n")


@pytest.mark.parametrize("save", [hdf5, hdf5_cells, npz, tensor, matlab, matlab_cells, octave])
@pytest.mark.parametrize("axes", ["realization,user,port", "path,user,port"])
def test_a_channel_file_with_a_huge_header_is_refused(tmp_path, save, axes):
    save(tmp_path / "h.bin", (2 * 10**9, 3, 12))
    with pytest.raises(InputError, match="the limit is 16 GiB"):
        read(tmp_path / "h.bin", SMALL, axes=axes)


def test_an_impedance_file_with_a_huge_list_of_frequencies_is_refused(tmp_path):
    with h5py.File(tmp_path / "z.h5", "w") as file:
        file.create_dataset("Z", (10**10, 12, 12), complex, chunks=(1, 12, 12))
        file.create_dataset("f", (10**10,), float, chunks=True)
    with pytest.raises(InputError, match="the limit is 16 GiB"):
        read_impedance(Array(**dict(SMALL) | {"impedance_file": tmp_path / "z.h5", "frequency_hz": 1e9}))
