import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import SMALL, assert_channels, gaussian, read, read_saved

from faa_lightning import Array, InputError
from faa_lightning._io.formats import variable
from faa_lightning.channels._settings import FileSource


@given(
    order=st.permutations(range(8)),
    grid=st.booleans(),
    parts=st.booleans(),
    fortran=st.booleans(),
    subcarrier=st.sampled_from([0, 2, "all"]),
    block=st.sampled_from([1, 100, 10**6]),
)
def test_any_axis_order_gives_the_same_channels(
    tmp_path_factory, order, grid, parts, fortran, subcarrier, block
):
    h = gaussian(5, 2, 3, 2, 12)
    names = ["realization", "user", "subcarrier", "path", "_", *(["x", "y"] if grid else ["port"])]
    stored = h.reshape(5, 2, 3, 2, 1, *(SMALL.shape if grid else [12]))
    if parts:
        names, stored = [*names, "complex"], np.stack([stored.real, stored.imag], axis=-1)
    order = [axis for axis in order if axis < len(names)]
    stored = np.array(stored.transpose(order), order="F" if fortran else "C")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(variable, "BLOCK_VALUES", block)
        axes = [names[axis] for axis in order]
        found = read_saved(tmp_path_factory.mktemp("h"), stored, SMALL, axes=axes, subcarrier=subcarrier)
    summed = h.sum(axis=3).swapaxes(1, 2)
    assert_channels(found, summed.reshape(15, 2, 12) if subcarrier == "all" else summed[:, subcarrier])


@pytest.mark.parametrize("count", [1, 2, 5, 16, 100, 300])
def test_the_matlab_layout_needs_no_option(tmp_path, count):
    h = gaussian(count, 16, 256)
    assert_channels(read_saved(tmp_path, h.T), h)


@pytest.mark.parametrize(
    ("shape", "stored", "axes"),
    [
        ((100, 6), lambda h: h.swapaxes(1, 2), "realization,port,user"),
        ((300, 6), lambda h: h.swapaxes(0, 1), "user,realization,port"),
        ((7, 6), lambda h: h[:, :, None, None, :, None], "realization,user,_,_,port,_"),
        ((1, 6), lambda h: h[0], "user,port"),
        ((1, 6), lambda h: h[0].T, "port,user"),
        ((1, 1), lambda h: h[0, 0], "port"),
        ((7, 1), lambda h: h, "realization,_,port"),
        ((7, 6), lambda h: h.reshape(7, 6, 12, 8), "realization,user,x,y"),
        ((7, 6), lambda h: h.reshape(7, 6, 12, 8).T, "y,x,user,realization"),
    ],
)
def test_what_the_shape_settles_is_inferred_and_logged(tmp_path, caplog, shape, stored, axes):
    h = gaussian(*shape, 96)
    with caplog.at_level(logging.INFO):
        found = read_saved(tmp_path, stored(h), Array(shape=(12, 8), active=24, zones=None))
    assert_channels(found, h)
    assert f"data.axes=[{axes}]" in caplog.text


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((16, 16, 100), "data.axes="),
        ((5, 3, 16, 16), "data.axes="),
        ((256, 2, 256), "data.axes="),
        ((20, 256, 16), "data.axes="),
        ((4, 100, 256), "data.axes="),
        ((5, 3, 256, 4), "data.axes=.*data.subcarrier"),
        ((100, 256), "data.users=K"),
        ((5, 3, 100), "256 ports.*array.shape"),
        ((5, 3, 512), "dual polarisation"),
        ((5, 3, 2, 256), "dual polarisation"),
    ],
)
def test_an_unsettled_shape_stops_and_names_the_key(tmp_path, shape, message):
    with pytest.raises(InputError, match=message):
        read_saved(tmp_path, gaussian(*shape))


def test_a_long_axis_of_twice_the_ports_gets_a_warning(tmp_path, caplog):
    assert read_saved(tmp_path, gaussian(12, 2, 24), SMALL).shape == (24, 2, 12)
    assert "dual polarisation" in caplog.text


@pytest.mark.parametrize(
    ("shape", "keys", "message"),
    [
        ((5, 3, 512), {"axes": "nKN"}, "dual polarisation"),
        ((5, 3, 256), {"axes": "NKn"}, "port axis has 5 entries"),
        ((5, 3, 256), {"axes": "user,port"}, "names 2 axes"),
        ((5, 3, 256), {"axes": "_,user,port"}, "length 1"),
        ((2, 3, 256), {"axes": "complex,user,port"}, "in a real array"),
        ((5, 3, 256), {"axes": "time,user,port"}, "data.time=INDEX"),
        ((5, 3, 256), {"axes": "time,user,port", "time": 5}, "from 0 to 4"),
        ((3, 16, 16), {"axes": "user,x,y", "port_order": "sionna"}, "flat port axis"),
    ],
)
def test_keys_that_contradict_the_file_are_refused(tmp_path, shape, keys, message):
    with pytest.raises(InputError, match=message):
        read_saved(tmp_path, gaussian(*shape), **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"path": None}, "data.path is required"),
        ({"axes": "batch,beam,port"}, "data.axes.*'beam' is unknown"),
        ({"axes": "realization,user"}, "one port axis"),
        ({"subcarrier": 0}, "Name it in data.axes"),
        ({"axes": "time,port", "time": -1}, "data.time.*from 0"),
        ({"port_order": "quadriga"}, "data.port_order"),
    ],
)
def test_bad_keys_are_refused_before_the_file_is_opened(keys, message):
    with pytest.raises(InputError, match=message):
        FileSource(**{"path": "h.npy", **keys})


def test_named_axes_may_leave_out_or_add_axes_of_length_one(tmp_path):
    h = gaussian(5, 3, 256)
    assert_channels(read_saved(tmp_path, h[:, None, :, :, None], axes=["Batch", "users", "antennas"]), h)
    assert_channels(read_saved(tmp_path, h[0].T, axes="NKn"), h[:1])


def test_a_square_grid_is_read_once_its_axes_are_named(tmp_path):
    h = gaussian(1, 100, 256)
    stored = h.reshape(100, 16, 16).T
    assert_channels(read_saved(tmp_path, stored, axes="y,x,user", users=10), h.reshape(10, 10, 256))


def test_time_and_subcarrier_are_picked_together(tmp_path):
    h = gaussian(2, 3, 256, 4, 5)
    np.save(tmp_path / "h.npy", h)
    axes = "realization,user,port,time,subcarrier"
    assert_channels(read(tmp_path / "h.npy", axes=axes, time=3, subcarrier=1), h[..., 3, 1])
    every_time = np.moveaxis(h[..., 1], -1, 1).reshape(8, 3, 256)
    assert_channels(read(tmp_path / "h.npy", axes=axes, time="all", subcarrier=1), every_time)
