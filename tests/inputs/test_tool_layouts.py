"""Shapes that DeepMIMO, Sionna or QuaDRiGa would mean in another way than we do."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import SMALL, assert_channels, gaussian, read, read_saved

from faa_lightning import Array, InputError, System, compare


def offers(error):
    """The keys of each reading in a message."""
    found = re.findall(r"data\.axes=\[(.*?)\]((?: data\.\w+=0)*)", str(error))
    return [{"axes": axes, **dict.fromkeys(re.findall(r"data\.(\w+)", picks), 0)} for axes, picks in found]


@pytest.mark.parametrize(
    ("shape", "tool", "axes"),
    [
        ((20, 1, 12, 4), "DeepMIMO's subcarriers", "user,_,port,subcarrier"),
        ((20, 1, 12, 4), "DeepMIMO's paths", "user,_,port,path"),
        ((20, 2, 12, 1), "DeepMIMO", "user,user,port,_"),
        ((1, 12, 9), "QuaDRiGa", "_,port,path"),
        ((1, 12, 9, 30), "QuaDRiGa", "_,port,path,time"),
        ((12, 1, 9, 30), "QuaDRiGa", "port,_,path,time"),
        ((20, 1, 1, 1, 12, 9, 1), "Sionna's paths", "realization,_,_,_,port,path,_"),
        ((1, 20, 1, 1, 12, 1, 4), "Sionna's subcarriers", "_,user,_,_,port,_,subcarrier"),
        ((20, 1, 1, 1, 12, 1, 1), "Sionna", "realization,_,_,_,port,_,_"),
        ((20, 1, 1, 12, 9, 1), "Sionna's paths", "user,_,_,port,path,_"),
        ((20, 1, 1, 12, 9), "Sionna's paths", "user,_,_,port,path"),
    ],
)
def test_a_tools_layout_stops_and_both_readings_work(tmp_path, shape, tool, axes):
    with pytest.raises(InputError, match=rf"{tool}[^.]*, set data.axes=\[{axes}\]") as caught:
        read_saved(tmp_path, gaussian(*shape), SMALL)
    usual, *others = (read(tmp_path / "h.npy", SMALL, **keys) for keys in offers(caught.value))
    assert others and all(other.shape != usual.shape for other in others)


@pytest.mark.parametrize(
    ("shape", "users", "read_as"),
    [
        ((20, 1, 12, 1), None, (1, 20)),
        ((20, 2, 12, 1), 4, (10, 4)),
        ((3, 12, 1), None, (1, 3)),
        ((20, 3, 1, 1, 12, 1, 1), None, (20, 3)),
        ((3, 1, 1, 12, 1, 1), None, (1, 3)),
    ],
)
def test_shapes_on_which_the_readings_agree_load(tmp_path, shape, users, read_as):
    h = gaussian(*shape)
    assert_channels(read_saved(tmp_path, h, SMALL, users=users), h.reshape(*read_as, 12))


def test_a_shape_with_too_many_axes_is_offered_the_tools_reading(tmp_path):
    with pytest.raises(InputError, match=r"more axes.*Sionna's paths, set data.axes=\[realization,user,_,_,"):
        read_saved(tmp_path, gaussian(5, 3, 1, 1, 12, 9, 1), SMALL)


def test_users_after_the_ports_get_a_warning(tmp_path, caplog):
    assert read_saved(tmp_path, gaussian(100, 256, 4)).shape == (100, 4, 256)
    assert "data.axes=[user,port,subcarrier]" in caplog.text


@given(
    layout=st.sampled_from(["uuPs", "uPs", "uPss", "uuuuPss", "uuuPss", "uuuPs"]),
    sizes=st.lists(st.sampled_from([1, 1, 2, 5]), min_size=7, max_size=7),
    users=st.sampled_from([None, 1, 2]),
    parts=st.booleans(),
)
def test_subcarriers_paths_and_times_are_never_guessed(tmp_path_factory, layout, sizes, users, parts):
    shape = [12 if role == "P" else size for role, size in zip(layout, sizes, strict=False)]
    shape[-1] = max(shape[-1], 3)
    h = gaussian(*shape)
    stored = np.stack([h.real, h.imag], axis=-1) if parts else h
    with pytest.raises(InputError, match=r"data\.axes"):
        read_saved(tmp_path_factory.mktemp("h"), stored, SMALL, users=users)


def test_the_shared_deepmimo_case(shared_data):
    array = Array(shape=(12, 6), aperture=(5.5, 2.5), active=18, zones=None)
    path, keys = (
        shared_data / "cases" / "users_1_ports_subcarriers.npy",
        {"port_order": "deepmimo", "users": 4},
    )
    with pytest.raises(InputError, match="DeepMIMO") as caught:
        read(path, array, **keys)
    h = read(path, array, **keys, **offers(caught.value)[1])
    rate = compare(["greedy"], h, System(array), timing=False)["greedy"]["rate_em"].mean()
    assert rate == pytest.approx(25.58, abs=0.01)
