"""Cell and struct arrays, and what happens when something that may be the channels cannot be read."""

import struct

import numpy as np
import pytest
import scipy.io
from inputs.samples import SMALL, assert_channels, gaussian, read
from inputs.test_formats import save_v73

from faa_lightning import Array, InputError
from faa_lightning._io.formats import variable

H = gaussian(5, 3, 12)
PRECODER = gaussian(12, 3, seed=1)


def cell(values, shape=(1, -1)):
    cells = np.empty(len(values), object)
    for place, value in enumerate(values):
        cells[place] = value
    return cells.reshape(shape)


def struct_array(**fields):
    records = np.empty((1, len(fields["H"])), [(name, object) for name in fields])
    for name, values in fields.items():
        records[name] = cell(values)
    return records


@pytest.fixture(params=[scipy.io.savemat, save_v73], ids=["v5", "v7.3"])
def saved(request, tmp_path):
    def save(**variables):
        (tmp_path / "h.mat").unlink(missing_ok=True)
        request.param(tmp_path / "h.mat", variables)
        return tmp_path / "h.mat"

    return save


@pytest.mark.parametrize(
    "stored",
    [
        cell(H),
        cell(H.mT, (-1, 1)),
        cell([H.T]),
        cell([cell(H)]),
        cell([{"link": {"H": h}} for h in H]),
        struct_array(H=H.mT, snr=np.arange(5.0), position=np.ones((5, 12, 2))),
    ],
)
def test_equal_cells_are_the_realizations(saved, stored):
    assert_channels(read(saved(data=stored), SMALL), H)


def test_cells_of_real_and_imaginary_parts_are_paired(saved):
    assert_channels(read(saved(H_re=cell(H.real), H_im=cell(H.imag)), SMALL), H)


def test_two_real_cells_are_not_taken_for_the_two_parts(saved):
    with pytest.raises(InputError, match="real values"):
        read(saved(H=cell(H.real[:2])), SMALL)


def test_as_many_cells_as_ports_are_no_doubt(saved):
    h = gaussian(12, 3, 12)
    assert_channels(read(saved(H=cell(h)), SMALL), h)


def test_a_blocked_cell_may_be_stored_as_real(saved):
    path = saved(H=cell([np.zeros((3, 12)), *H]))
    assert_channels(read(path, SMALL, drop_blocked=True), H)


@pytest.mark.parametrize("block", [1, 30, 10**6])
def test_cells_along_two_axes_keep_their_places(saved, monkeypatch, block):
    monkeypatch.setattr(variable, "BLOCK_VALUES", block)
    path = saved(H=cell(H.reshape(15, 12, 1), (5, 3)))
    with pytest.raises(InputError, match=r"\[port,_,user,realization\] or .*\[port,_,realization,user\]"):
        read(path, SMALL)
    assert_channels(read(path, SMALL, axes="port,realization,user"), H)
    assert_channels(read(path, SMALL, users=3), H)


def test_cells_of_one_vector_could_be_users_or_realizations(saved):
    path = saved(H=cell(H.reshape(15, 1, 12)))
    with pytest.raises(InputError, match=r"\[_,port,user\] or data.axes=\[_,port,realization\]"):
        read(path, SMALL)
    assert_channels(read(path, SMALL, users=3), H)


def test_a_link_in_each_cell_is_not_taken_for_a_realization(saved):
    links = gaussian(6, 1, 12, 4)
    path = saved(c=struct_array(H=links))
    with pytest.raises(InputError, match=r"QuaDRiGa's paths, set data.axes=\[_,port,path,user\]"):
        read(path, SMALL)
    assert_channels(read(path, SMALL, axes="_,port,path,user", users=2), links.sum(-1).reshape(3, 2, 12))


def test_a_cell_beside_a_precoder_needs_a_key(saved):
    path = saved(H=cell(H.mT), W=PRECODER)
    with pytest.raises(InputError, match=r"H \[12, 3, 5\], W \[12, 3\].*data.key"):
        read(path, SMALL)
    assert_channels(read(path, SMALL, key="H"), H)


@pytest.mark.parametrize(("odd", "named"), [(H[0, :2], r"\[2, 12\]"), (np.zeros((0, 0)), "no such array")])
def test_uneven_cells_are_never_passed_over(saved, odd, named):
    uneven = cell([H[0], H[1], odd])
    cause = rf"H cannot be read: its cells differ in size \(cell 1 holds \[3, 12\], and cell 3 holds {named}"
    with pytest.raises(InputError, match=cause):
        read(saved(H=uneven), SMALL)
    path = saved(H=uneven, W=PRECODER)
    for key in (None, "H"):
        with pytest.raises(InputError, match=cause):
            read(path, SMALL, key=key)
    assert_channels(read(path, SMALL, key="W"), PRECODER.T[None])


def test_cells_that_cannot_be_channels_ask_nothing(saved):
    others = {"names": cell(["a", "bc"]), "sizes": cell([np.ones((1, 3)), np.ones((1, 40))])}
    assert_channels(read(saved(H=H, gains=cell(gaussian(20)), **others), SMALL), H)


def test_pickled_channels_are_never_passed_over(tmp_path):
    np.savez(path := tmp_path / "h.npz", H=cell([H[0], H[1, :2]]), W=PRECODER)
    with pytest.raises(InputError, match=r"H cannot be read.*pickled.*data.key=NAME.*W \[12, 3\]"):
        read(path, SMALL)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_objects_ask_only_if_they_may_hold_channels(tmp_path, compressed):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def with_object(matlab_class):
        """SciPy writes no objects. Their record is: flags, name, type system, class, and an array."""
        array = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<2i", 1, 1))
        array += element(1, b"") + element(6, bytes(4))
        texts = b"".join(element(1, text) for text in (b"c", b"MCOS", matlab_class))
        record = element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, array))
        scipy.io.savemat(path := tmp_path / "h.mat", {"H": h}, do_compression=compressed)
        content = path.read_bytes()
        path.write_bytes(content[:128] + record + content[128:])
        return path

    h = gaussian(500, 3, 12)  # longer than the excerpt from which a variable is listed
    assert_channels(read(with_object(b"string"), SMALL), h)
    with pytest.raises(InputError, match="c cannot be read: it is a MATLAB object of class qd_channel"):
        read(with_object(b"qd_channel"), SMALL)


def test_the_shared_cell_and_precoder(shared_data):
    path = shared_data / "cases" / "cell_and_precoder.mat"
    line = Array(shape=(8, 1), aperture=(3.5, 0), active=4, zones=None)
    with pytest.raises(InputError, match=r"data.key=NAME"):
        read(path, line)
    assert_channels(read(path, line, key="H"), np.stack(scipy.io.loadmat(path)["H"][0]).mT)
