"""Files that hold something else than they seem to: phases, other units and other formats."""

import gzip
import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import SMALL, assert_channels, gaussian, read, read_impedance, read_patterns, read_saved

from faa_lightning import InputError
from faa_lightning._io.positions import read_positions

H = gaussian(6, 3, 12)
DB, PHASE = 20 * np.log10(abs(H)), np.angle(H)
POLAR = {
    "radians": (DB, PHASE),
    "degrees": (DB, np.degrees(PHASE)),
    "from zero": (DB, PHASE % (2 * np.pi)),
    "to 360": (DB + 3, np.degrees(PHASE) % 360),
    "phase first": (PHASE, DB),
    "phase before magnitude": (PHASE, abs(H)),
    "with path loss": (DB - 90, PHASE),
}


@pytest.mark.parametrize("parts", POLAR.values(), ids=POLAR)
def test_gain_and_phase_are_not_taken_for_real_and_imaginary_parts(tmp_path, parts):
    with pytest.raises(InputError, match="magnitude and phase, not real and imaginary"):
        read_saved(tmp_path, np.stack(parts, axis=-1), SMALL)
    np.savez(tmp_path / "h.npz", a=parts[0], b=parts[1])
    with pytest.raises(InputError, match="a gain and a phase, not real and imaginary"):
        read(tmp_path / "h.npz", SMALL, key="a+b")


@given(st.sampled_from([1, 1.2, 1.5, np.pi, 60, 80, 180]), st.booleans(), st.integers(0, 999))
def test_parts_that_happen_to_span_a_turn_are_read(tmp_path_factory, scale, one_path, seed):
    h = gaussian(2, 3, 12, seed=seed)
    h = scale * (h / abs(h) if one_path else h)
    assert_channels(read_saved(tmp_path_factory.mktemp("h"), np.stack([h.real, h.imag], axis=-1), SMALL), h)


PORTS = np.array([[0, 0], [0.5, 0], [1, -0.25], [0.125, 1]])
FREQUENCY_HZ, WAVELENGTH_M = 2.99792458e9, 0.1


def table(folder, header, values=PORTS):
    ending = ",mm" * header.endswith("unit")
    rows = "".join(f"{x!r},{y!r}{ending}\n" for x, y in values.tolist())
    (folder / "ports.csv").write_text(f"{header}\n{rows}", "utf-8")
    return folder / "ports.csv"


@pytest.mark.parametrize(
    ("header", "metres"),
    [
        ("X [in],Y [in]", 0.0254),
        ("x_in,y_in", 0.0254),
        ("x in inches,y in inches", 0.0254),
        ("x (ft),y (ft)", 0.3048),
        ("x/mil,y/mil", 25.4e-6),
        ("xMm,yMm", 1e-3),
        ("x (mM),y (mM)", 1e-3),
        ("# [mm]", 1e-3),
        ("Units,in\nx,y", 0.0254),
        ("x [µm],y [μm]", 1e-6),
        ("Position X (Meters),Position Y (Meters)", 1),
        ("x [cm],y", 1e-2),
        ("x [mm],y [cm]", [1e-3, 1e-2]),
        ("x,y\nin,in", 0.0254),
        ("x,y\n[mm],[cm]", [1e-3, 1e-2]),
        ("x,y,unit", 1e-3),
        ("# Units: mm\nx,y", 1e-3),
        ("# coordinates in inches", 0.0254),
        ("x,y\n# all in cm", 1e-2),
    ],
)
def test_a_length_is_converted_at_the_frequency_and_refused_without(tmp_path, header, metres):
    path = table(tmp_path, header, PORTS * WAVELENGTH_M / np.array(metres))
    np.testing.assert_allclose(read_positions(path, FREQUENCY_HZ)[0], PORTS, atol=1e-12)
    with pytest.raises(InputError, match=r"gives its coordinates in .*array\.frequency_hz"):
        read_positions(path)


def test_a_size_in_a_remark_is_not_the_unit(tmp_path, caplog):
    assert np.array_equal(read_positions(table(tmp_path, "x,y\n# on 1.6 mm FR4"), FREQUENCY_HZ)[0], PORTS)
    assert "mentions 'mm'" in caplog.text


def test_a_header_with_a_unit_is_not_dropped_for_an_empty_column(tmp_path):
    (tmp_path / "ports.csv").write_text("x [cm],y [cm],remark\n0,0.5,\n3.5,1,\n1.5,4,\n")
    with pytest.raises(InputError, match="has the header"):
        read_positions(tmp_path / "ports.csv")


def test_a_unit_in_the_name_of_a_variable_counts(tmp_path):
    np.savez(tmp_path / "ports.npz", pos_cm=PORTS * 10)
    np.testing.assert_allclose(read_positions(tmp_path / "ports.npz", FREQUENCY_HZ)[0], PORTS)


@pytest.mark.parametrize(
    "unit",
    ["_px", " [furlong]", " (deg)", " [λ/2]", " in half wavelengths", " [0.1 mm]", "/d", " [%]", " (λg)"],
)
def test_any_other_unit_is_refused(tmp_path, unit):
    with pytest.raises(InputError, match="that unit is not known"):
        read_positions(table(tmp_path, f"x{unit},y{unit}"), FREQUENCY_HZ)


@pytest.mark.parametrize(
    "unit",
    [
        "",
        "/λ",
        "/λ0",
        "_m [λ]",
        " [wl]",
        " in wavelengths",
        "_lambda",
        "/λ (λ = 85 mm)",
        " (horizontal)",
        " [-]",
        "_pos",
    ],
)
def test_wavelengths_are_kept(tmp_path, caplog, unit):
    assert np.array_equal(read_positions(table(tmp_path, f"x{unit},y{unit}"), FREQUENCY_HZ)[0], PORTS)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def zipped(*names):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name in names:
            archive.writestr(name, "1,2")
    return stream.getvalue()


XML = '<?xml version="1.0"?>\n<ports>\n 0 0\n 0.5 0\n 1 1\n</ports>\n'
OTHERS = [
    ("an XML file", XML.encode()),
    ("an XML file", XML.encode("utf-16")),
    ("an XML file", b'<array name="a"><port x="0" y="1"/></array>'),
    ("a JSON file", json.dumps({"x": [0, 1], "y": [0, 1]}, indent=1).encode()),
    ("a web page", b"<!DOCTYPE html><html>404</html>"),
    ("a spreadsheet", zipped("[Content_Types].xml", "xl/workbook.xml")),
    ("a zip archive", zipped("ports.csv")),
    ("compressed with gzip", gzip.compress(b"0,0", mtime=0)),
    ("a pickle", pickle.dumps([1.5])),
]


@pytest.mark.parametrize(("kind", "content"), OTHERS, ids=[kind for kind, _ in OTHERS])
def test_a_format_that_is_not_read_is_called_by_its_name(tmp_path, kind, content):
    (path := tmp_path / "file.dat").write_bytes(content)
    readers = {
        "data.path": lambda: read(path),
        "array.positions_file": lambda: read_positions(path),
        "array.impedance_file": lambda: read_impedance(SMALL.replace(impedance_file=path)),
        "array.pattern_file": lambda: read_patterns(
            SMALL.replace(pattern_file=path, pattern_convention="terminated")
        ),
    }
    for key, reader in readers.items():
        with pytest.raises(InputError, match=f"is {kind}.* {key} does not read that format"):
            reader()
