import pickle

import numpy as np
import pytest
import torch
from inputs.samples import SMALL, assert_channels, gaussian, read, read_impedance

from faa_lightning import InputError


class Marker:
    """Unpickling it creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.fixture
def marker(tmp_path):
    marker = Marker(tmp_path / "unpickled")
    yield marker
    assert not marker.path.exists()
    pickle.loads(pickle.dumps(marker))
    assert marker.path.exists()


def test_an_object_array_is_refused(tmp_path, marker):
    np.save(tmp_path / "h.npy", np.array([marker]))
    with pytest.raises(InputError, match="pickled objects"):
        read(tmp_path / "h.npy")


def test_an_object_beside_the_channels_is_left_alone(tmp_path, marker):
    h = gaussian(2, 3, 256)
    np.savez(tmp_path / "h.npz", config=np.array([marker]), H=h)
    assert_channels(read(tmp_path / "h.npz"), h)


@pytest.mark.parametrize("zipped", [True, False])
def test_a_torch_file_with_code_is_refused(tmp_path, marker, zipped):
    torch.save({"H": torch.ones(3), "x": marker}, tmp_path / "h.pt", _use_new_zipfile_serialization=zipped)
    with pytest.raises(InputError, match="could run code"):
        read(tmp_path / "h.pt")


@pytest.mark.parametrize("name", ["z.s2p", "z.ts", "z.npy", "z.pt"])
def test_a_pickle_under_another_name_is_refused(tmp_path, marker, name):
    pytest.importorskip("skrf")
    (tmp_path / name).write_bytes(pickle.dumps(marker))
    pair = SMALL.replace(shape=(2, 1), aperture=(1.5, 0), active=1, impedance_file=tmp_path / name)
    with pytest.raises(InputError, match=r"is a pickle"):
        read_impedance(pair)
