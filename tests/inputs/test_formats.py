import struct

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from inputs.samples import assert_channels, gaussian, read

from faa_lightning import InputError
from faa_lightning._io.formats.numeric_file import open_numeric

H = gaussian(5, 3, 256)
PARTS = np.stack([H.real, H.imag], axis=-1)


def save_hdf5(path, variables, **options):
    with h5py.File(path, "w") as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values, **options)


def save_v73(path, variables):
    hdf5storage = pytest.importorskip("hdf5storage")
    hdf5storage.savemat(str(path), variables, format="7.3", store_python_metadata=False)


def save_big_endian_v5(path):
    """SciPy writes the machine's byte order only."""

    def element(kind, content):
        return struct.pack(">II", kind, len(content)) + content + bytes(-len(content) % 8)

    complex_double = element(6, struct.pack(">II", 0x806, 0))
    body = complex_double + element(5, struct.pack(">3i", *H.shape)) + element(1, b"H")
    body += b"".join(element(9, part.astype(">f8").tobytes("F")) for part in (H.real, H.imag))
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI" + element(14, body))


def records(kind):
    return PARTS.astype(kind).view([("real", kind), ("imag", kind)])[..., 0]


EXTRAS = {"fc": 3.5e9, "note": "UMi", "positions": np.ones((256, 3))}
TENSOR = torch.from_numpy(H)
WRITERS = {
    "plain.npy": lambda path: np.save(path, H),
    "single.npy": lambda path: np.save(path, H.astype(np.complex64)),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(H)),
    "big_endian.npy": lambda path: np.save(path, H.astype(">c16")),
    "trailing.npy": lambda path: np.save(path, PARTS.astype(">f4")),
    "extras.npz": lambda path: np.savez(path, **EXTRAS, H=H),
    "compressed.npz": lambda path: np.savez_compressed(path, H),
    "parts.npz": lambda path: np.savez(path, H_imag=H.imag, H_real=H.real),
    "v5.mat": lambda path: scipy.io.savemat(path, {**EXTRAS, "H": H.T}),
    "v7.mat": lambda path: scipy.io.savemat(path, {"H": H.T}, do_compression=True),
    "struct.mat": lambda path: scipy.io.savemat(path, {"run": {**EXTRAS, "link": {"H": H.T}}}),
    "parts.mat": lambda path: scipy.io.savemat(path, {"Hr": H.T.real, "Hi": H.T.imag}),
    "big_endian.mat": save_big_endian_v5,
    "v73.mat": lambda path: save_v73(path, {**EXTRAS, "H": H.T}),
    "v73_struct.mat": lambda path: save_v73(path, {"run": {**EXTRAS, "H": H.T.astype(np.complex64)}}),
    "v73_trailing.mat": lambda path: save_v73(path, {"H": PARTS}),
    "group.h5": lambda path: save_hdf5(path, {"run/H": H}, chunks=(2, 2, 50), compression="gzip"),
    "records.hdf5": lambda path: save_hdf5(path, {"H": records(">f8")}),
    "parts.h5": lambda path: save_hdf5(path, {"H/re": H.real, "H/im": H.imag}),
    "tensor.pt": lambda path: torch.save(TENSOR.clone().requires_grad_(), path),
    "conjugate_view.pt": lambda path: torch.save(torch.from_numpy(H.conj()).conj(), path),
    "dict.pt": lambda path: torch.save({"seed": 1, "data": {"H": torch.view_as_real(TENSOR)}}, path),
    "old.pth": lambda path: torch.save(TENSOR, path, _use_new_zipfile_serialization=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_channels_with_no_option(tmp_path, name):
    WRITERS[name](tmp_path / name)
    path = (tmp_path / name).rename(tmp_path / f"Messung für Zoë {name.upper()}")
    assert_channels(read(path), H)


@pytest.mark.parametrize("kept", [0.02, 0.5, 0.98])
@pytest.mark.parametrize(
    "name", ["plain.npy", "extras.npz", "v5.mat", "v7.mat", "v73.mat", "group.h5", "tensor.pt", "old.pth"]
)
def test_a_truncated_file_is_refused(tmp_path, name, kept):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name} is (truncated|not a NumPy)"):
        read(path)


def test_a_flipped_bit_in_an_archive_is_refused(tmp_path):
    np.savez(path := tmp_path / "h.npz", H=H)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_what_is_no_channel_file_is_refused(tmp_path):
    (tmp_path / "empty.npy").touch()
    (tmp_path / "text.mat").write_text("# Created by Octave\n1 2 3\n")
    for name, cause in {
        "absent.npy": "data.path=.*does not exist",
        "": "is a folder",
        "empty.npy": "is empty",
        "text.mat": "save -v7",
    }.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_matlab_axes_are_named_as_matlab_shows_them(tmp_path, save):
    h = gaussian(3, 3, 256)
    save(tmp_path / "h.mat", {"H": h.T})
    assert_channels(read(tmp_path / "h.mat", axes="port,user,realization"), h)
    assert_channels(read(tmp_path / "h.mat", axes="port,realization,user"), h.swapaxes(0, 1))


def test_two_candidates_need_a_key(tmp_path):
    scipy.io.savemat(path := tmp_path / "h.mat", {"up": H.conj(), "run": {"down": H}})
    with pytest.raises(InputError, match=r"up \[5, 3, 256\], run.down .*data.key=NAME"):
        read(path)
    with pytest.raises(InputError, match=r"data.key=H does not name.*up .*run.down"):
        read(path, key="H")
    for key in ("run.down", "/run/down", "down"):
        assert_channels(read(path, key=key), H)


def test_parts_with_other_names_are_joined_only_on_request(tmp_path):
    np.savez(path := tmp_path / "h.npz", a=H.real, b=H.imag, c=H.imag[:3])
    assert_channels(read(path, key="a+b"), H)
    for key, cause in {None: r"NAME\+NAME", "a": "real values", "a+c": "one shape"}.items():
        with pytest.raises(InputError, match=cause):
            read(path, key=key)


def test_an_unknown_format_is_told_what_is_read(tmp_path):
    (path := tmp_path / "h.csv").write_text("1,2\n3,4\n")
    with pytest.raises(InputError, match=r"NumPy, MATLAB.*Octave.*data.path reads") as caught:
        read(path)
    assert "damaged" not in str(caught.value)
    with pytest.raises(InputError, match="also reads Touchstone"), open_numeric(path, "key", "Touchstone"):
        pass
