import io
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from faa_lightning import InputError, System
from faa_lightning._io.positions import checked_positions, read_positions

POSITIONS = np.array([[0, 0], [0.5, 0], [1, -0.25], [0.125, 1], [-1.5, 2]])
LINE = POSITIONS * [1, 0]
ZONES = [0, 0, 1, 1, 0]
NAMES, NUMBERS = ["top left", "top left", "Süd", "Süd", "top left"], [7, 7, 3, 3, 7]


def rows(template, order=range(5)):
    return "".join(
        template.format(
            x=f"{POSITIONS[n, 0]:g}", y=f"{POSITIONS[n, 1]:g}", n=n, name=NAMES[n], zone=NUMBERS[n]
        )
        + "\n"
        for n in order
    )


def german(text):
    return text.replace(",", ";").replace(".", ",")


def read(folder, text, encoding="utf-8"):
    (folder / "ports.csv").write_bytes(text.encode(encoding))
    return read_positions(folder / "ports.csv")


def assert_ports(found, positions, zones):
    assert found[0].dtype == np.float64 and np.array_equal(found[0], positions)
    assert found[1] is None if zones is None else found[1].dtype == np.int64 and found[1].tolist() == zones


@pytest.mark.parametrize(
    ("text", "positions", "zones"),
    [
        (rows("{x},{y}"), POSITIONS, None),
        (rows("{x} {y} 0"), POSITIONS, None),
        (rows("{x}\t{y}\t{zone}"), POSITIONS, ZONES),
        (rows("{x}, {y}, {name}"), POSITIONS, ZONES),
        (rows("{x} {y} 0 {zone}"), POSITIONS, ZONES),
        (rows('P{n} {x} {y} "{name}"'), POSITIONS, ZONES),
        (rows("{x}"), LINE, None),
        ("Positions\n" + rows("{x}"), LINE, None),
        (
            "# Created by Octave\n# name: P\n# type: matrix\n# rows: 2\n# columns: 5\n"
            " 0 0.5 1 0.125 -1.5\n 0 0 -0.25 1 2\n",
            POSITIONS,
            None,
        ),
        ("x\n" + german(rows("{x}")), LINE, None),
        (rows("{x},{name}"), LINE, ZONES),
        ("x,zone\n" + rows("{x},{zone}"), LINE, ZONES),
        ("Ring 2\n\nZone,Y (λ),X (λ),z\n" + rows("{name},{y},{x},0") + ",,,\n", POSITIONS, ZONES),
        ("sep=;\n" + german("x,y,zone\n" + rows("{x},{y},{name}")), POSITIONS, ZONES),
        ("x,y\n" + rows('"{x}";"{y}"').replace(".", ",").replace(";", ","), POSITIONS, None),
        ("# y,x\n" + rows("{y} {x}"), POSITIONS, None),
        ("x [wl]  y [wl]\n" + rows("{x}  {y}"), POSITIONS, None),
        (",x,y\n" + rows("{n},{x},{y}"), POSITIONS, None),
        ("port,i,j,x_wavelengths,y_wavelengths\n" + rows("{n}0,1,{n},{x},{y}"), POSITIONS, None),
    ],
)
def test_every_table_gives_the_same_ports(tmp_path, caplog, text, positions, zones):
    assert_ports(read(tmp_path, text), positions, zones)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows(tmp_path, encoding):
    text = ("x\ty\tzone\n" + rows("{x}\t{y}\t{name}")).replace("\n", "\r\n")
    assert_ports(read(tmp_path, text, encoding), POSITIONS, ZONES)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(-8, 8), st.integers(-8, 8)), min_size=2, max_size=6, unique=True),
    st.sampled_from([1, 0.5, 0.125]),
    st.sampled_from([",", ", ", ";", "\t", " "]),
    st.booleans(),
    st.booleans(),
)
def test_a_table_is_read_rightly_or_asks_for_a_header(
    tmp_path_factory, points, pitch, between, commas, header
):
    positions, text = pitch * np.array(points), io.StringIO()
    np.savetxt(text, positions, "%g", between, header=f"x{between}y" * header, comments="")
    spelled = text.getvalue().replace(".", ",") if commas and "," not in between else text.getvalue()
    try:
        assert_ports(read(tmp_path_factory.getbasetemp(), spelled), positions, None)
    except InputError as error:
        assert not header and "first line" in str(error)


def test_an_accent_is_one_letter_however_it_is_stored_and_a_lone_name_gets_a_warning(tmp_path, caplog):
    _, zones = read(tmp_path, rows("{x},{y},{name}") + "3,3,Su\u0308d\n4,4,Sud\n")
    assert zones.tolist() == [*ZONES, 1, 2] and "'Sud' has one port only" in caplog.text


def test_a_sorted_sheet_keeps_its_port_numbers(tmp_path, caplog):
    text = "port,x,y,zone,gain\n" + rows("{n},{x},{y},{name},1", [4, 2, 0, 1, 3])
    assert_ports(read(tmp_path, text), POSITIONS, ZONES)
    assert "order of their port numbers" in caplog.text and "ignored: gain" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n0,5\n1,0\n1,5\n", "x and y, or one number with a decimal comma"),
        (rows("{n},{x},{y}"), "may be x or a port number"),
        (rows("{x},{y},{x}"), "z from -1.5 to 1"),
        (rows("{x},{y},{x},{y},{x}"), "5 columns"),
        (rows("{name},{x},{y}"), "some repeat"),
        ("x (mm),y (mm)\n" + rows("{x},{y}"), "coordinates in mm"),
        ("x,y\nm,m\n" + rows("{x},{y}"), "coordinates in m. Set"),
        ("radius,angle\n" + rows("{x},{y}"), "none is named x or y"),
        ("x,height\n" + rows("{x},{y}"), "only one of x and y"),
        ("x,X,y\n" + rows("{x},{x},{y}"), "two columns for x"),
        ("x,y\n" + rows("{x},{y},{zone}"), "3 values in each row"),
        ("port,x,y\n" + rows("{zone},{x},{y}"), "port 3 in lines 4 and 5"),
        ("O.5,3\n" + rows("{x},{y}"), "line 1, column 1: 'O.5' is not a number"),
        ("#N/A,3\n" + rows("{x},{y}"), "line 1, column 1"),
        (rows("{x},{y}") + "3\n", "line 6: this row has 1 value"),
        (rows("{x},{y}") + "3,nan\n", "line 6, column 2"),
        (rows("{x},{y},{name}") + "3,3,\n", "line 6: the zone is missing"),
        (rows("{x},{y},{name}") + "3,3,süd.\n", "'Süd' and 'süd.'"),
        ("(0.5)\n" + rows("{x}"), r"'\(0.5\)' is not a number"),
        ("n/a\n" + rows("{x}"), "none is named x or y"),
        (rows("{x},{y}") + "0.5,0\n", r"ports 1 and 5, counted from 0, coincide at \(0.5, 0\)"),
        ("x,y\n", "no table of numbers"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_reason(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("variables", "positions", "zones"),
    [
        ({"P": POSITIONS, "f": 3.5e9}, POSITIONS, None),
        ({"P": POSITIONS.T, "zone": NUMBERS}, POSITIONS, ZONES),
        ({"positions": np.column_stack([POSITIONS, NUMBERS]), "other": np.eye(3)}, POSITIONS, ZONES),
        ({"array": {"X": POSITIONS[:, 0], "Y": POSITIONS[:, 1], "z": np.zeros(5)}}, POSITIONS, None),
        ({"P": POSITIONS @ [1, 1j]}, POSITIONS, None),
        ({"P": POSITIONS[:, 0].astype(np.float32)}, LINE, None),
    ],
)
def test_numeric_files(tmp_path, variables, positions, zones):
    scipy.io.savemat(tmp_path / "p.mat", variables)
    assert_ports(read_positions(tmp_path / "p.mat"), positions, zones)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": POSITIONS, "b": POSITIONS}, "Name the coordinates"),
        ({"x": np.arange(4), "y": np.arange(3)}, "one value for each port"),
        ({"a": np.ones((6, 6))}, r"shape \[6, 6\]"),
        ({"a": np.ones((9000, 4))}, "too large"),
    ],
)
def test_a_doubtful_numeric_file_is_refused(tmp_path, variables, message):
    np.savez(tmp_path / "p.npz", **variables)
    with pytest.raises(InputError, match=message):
        read_positions(tmp_path / "p.npz")


PAPER = System().positions
METRES_AT_3_5_GHZ = 0.0857


@pytest.mark.parametrize(
    ("positions", "warning"),
    [
        (PAPER, None),
        (np.linspace(0, 0.5, 100), None),
        (np.linspace(0, 0.5, 8192), None),
        (PAPER * METRES_AT_3_5_GHZ, "in metres?"),
        (PAPER * 21.4, "in millimetres"),
    ],
)
def test_dense_layouts_load_and_unusual_sizes_get_a_warning(caplog, positions, warning):
    found, _ = checked_positions(positions, None, "The layout")
    assert np.array_equal(found[:, : positions.ndim].ravel(), positions.ravel())
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("positions", "zones", "message"),
    [
        (PAPER * 1000 * METRES_AT_3_5_GHZ, None, "looks like millimetres"),
        (np.linspace(0, 0.005, 20), None, "looks like metres"),
        (np.zeros((4, 2)), None, "coincide.*In all, 4 ports"),
        (POSITIONS.T, None, r"shape \[2, 5\]"),
        ([], None, "has shape"),
        (POSITIONS * 1j, None, "real numbers"),
        ([[0, 1], [2]], None, "real numbers"),
        ([[0, 1], [2, np.inf]], None, "NaN or Inf for port 1"),
        (POSITIONS, [1, 2], "one zone for each port"),
        (POSITIONS, [1, 1, 2, 2, 2.5], "2.5 as the zone of port 4"),
        (POSITIONS, [1, 1, 2, None, 2], "None as the zone of port 3"),
    ],
)
def test_bad_arrays_are_refused_with_the_reason(positions, zones, message):
    with pytest.raises(InputError, match=message):
        checked_positions(positions, zones, "The layout")


def test_the_result_is_a_copy_and_passes_the_checks_again():
    found = checked_positions(POSITIONS, np.array(NAMES), "The layout")
    assert not np.shares_memory(found[0], POSITIONS)
    assert_ports(checked_positions(*found, "The layout"), POSITIONS, ZONES)


def test_reading_needs_neither_torch_nor_numba(tmp_path):
    read(tmp_path, rows("{x},{y}"))
    code = (
        "import sys; from faa_lightning._io.positions import read_positions; read_positions(sys.argv[1]); "
        "sys.exit('torch' in sys.modules or 'numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "ports.csv"], check=True)
