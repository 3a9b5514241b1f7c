"""HFSS and CST exports of short dipoles, whose far fields are known in closed form."""

import numpy as np
import pytest

from faa_lightning import Array, InputError, System
from faa_lightning._io.patterns import pattern_files, read_patterns

ARRAY = Array(shape=(4, 3), aperture=(1.2, 0.8), active=4, zones=None)
POSITIONS = System(ARRAY).positions
THETA, PHI = np.arange(0, 181, 10), np.arange(0, 361, 12)
HERTZ = (3.4e9, 3.5e9, 3.6e9)
WAVELENGTH = 299_792_458 / 3.5e9


def dipole(port, theta, phi, hertz=3.5e9, centred=False):
    """Eθ and Eφ of a dipole along x, with a strength that tells the port and the frequency."""
    theta, phi = np.radians(theta), np.radians(phi)
    x, y = (0, 0) if centred else POSITIONS[port] * hertz / 3.5e9
    wave = (
        (1 + port / 20)
        * hertz
        / 3.5e9
        * np.exp(2j * np.pi * np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi)))
    )
    return wave * np.cos(theta) * np.cos(phi), -wave * np.sin(phi)


def lines(*columns):
    return "".join(
        " ".join(f"{value:.8e}" for value in row) + "\n" for row in np.column_stack(columns).tolist()
    )


def parts(fields):
    return [part for field in fields for part in (field.real, field.imag)]


def ffd(port, hertz=(3.5e9,)):
    theta, phi = np.repeat(THETA, len(PHI)), np.tile(PHI, len(THETA))
    text = f"0 180 {len(THETA)}\n0 360 {len(PHI)}\n"
    if not hertz:
        return text + lines(*parts(dipole(port, theta, phi)))
    blocks = (f"Frequency {f:e}\n" + lines(*parts(dipole(port, theta, phi, f))) for f in hertz)
    return f"{text}Frequencies {len(hertz)}\n{''.join(blocks)}"


def ffs(port, hertz=(3.5e9,), centred=False):
    theta, phi = np.tile(THETA, len(PHI)), np.repeat(PHI, len(THETA))
    x, y = (POSITIONS[port] - POSITIONS[0]) * WAVELENGTH if centred else (0, 0)
    text = (
        f"// CST Farfield Source File\n \n// Version:\n3.0 \n\n// Data Type\nFarfield \n\n{len(hertz)}\n"
        f"// Position\n{x} {y} 0.003\n// zAxis\n0 0 1\n// xAxis\n1 0 0\n"
    ) + "".join(f"0.4\n0.45\n0.5\n{f:e}\n\n" for f in hertz)
    for f in hertz:
        text += f"// >> Total\n{len(PHI)} {len(THETA)}\n\n// >> Phi, Theta\n"
        text += lines(phi, theta, *parts(dipole(port, theta, phi, f, centred)))
    return text


FFD, FFS = ([export(port) for port in range(12)] for export in (ffd, ffs))


def read(folder, texts, name="port{}.ffd", frequency_hz=None, encoding="utf-8", glob=""):
    for port, text in enumerate(texts):
        (folder / (name(port) if callable(name) else name.format(port + 1))).write_bytes(
            text.encode(encoding)
        )
    return read_patterns(str(folder / glob), POSITIONS, ARRAY.shape, frequency_hz)


def assert_dipoles(patterns, origin=(0, 0)):
    """The field along x − r(r·x), which needs neither θ nor φ: its power is 1 − u²."""
    u, v = patterns.u, patterns.v
    assert patterns.fields.shape == (2, 12, 10 * len(PHI))
    waves = (1 + np.arange(12)[:, None] / 20) * np.exp(2j * np.pi * (POSITIONS - origin) @ [u, v])
    np.testing.assert_allclose(((patterns.fields / waves) ** 2).sum(0), np.tile(1 - u**2, (12, 1)), atol=1e-6)


@pytest.mark.parametrize(
    ("texts", "options"),
    [
        (FFD, {}),
        (FFS, {"name": "farfield (f=3.5) [{}].FFS"}),
        (FFS, {"name": "{}.txt", "glob": "*.txt", "encoding": "utf-16"}),
        ([text.replace(" ", ",").replace("\n", "\r\n") for text in FFD], {"name": "p{}", "glob": "p*"}),
        ([text.replace(" ", ";").replace(".", ",") for text in FFD], {"encoding": "utf-8-sig"}),
        ([text.replace(".", ",") for text in FFS], {"name": "{}.ffs"}),
        (["Antenna at 20 °C\n" + ffd(port, ()) for port in range(12)], {"encoding": "cp1252"}),
    ],
)
def test_exports_give_the_fields_of_their_ports(tmp_path, caplog, texts, options):
    assert_dipoles(read(tmp_path, texts, **options))
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("export", [ffd, ffs])
def test_the_frequency_is_chosen_and_never_guessed(tmp_path, export):
    assert_dipoles(read(tmp_path, [export(port, HERTZ) for port in range(12)], frequency_hz=3.5e9))
    for frequency, message in {
        None: "3 frequencies",
        3.45e9: r"Choose 3\.4e\+09 or",
        3.5: "is outside",
    }.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path, [], frequency_hz=frequency)


def test_cst_files_with_their_own_positions_get_one_phase_origin(tmp_path):
    assert_dipoles(read(tmp_path, [ffs(port, centred=True) for port in range(12)]), POSITIONS[0])


def test_files_come_in_natural_order_without_their_neighbours(tmp_path):
    for name in ["p10.ffd", "P2.ffd", "p1.ffd", "._p1.ffd", "notes.txt"]:
        (tmp_path / name).write_text("1")
    for path in (tmp_path, tmp_path / "*.ffd"):
        assert [file.name for file in pattern_files(path)] == ["p1.ffd", "P2.ffd", "p10.ffd"]
    assert pattern_files(tmp_path / "notes.txt") == [tmp_path / "notes.txt"]
    with pytest.raises(InputError, match="matches no file"):
        pattern_files(tmp_path / "*.ffs")


@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        (lambda port: f"A[{port // 3},{port % 3}].ffd", "several numbers change"),
        (lambda port: f"{'abcdefghijkl'[port]}.ffd", "differ in more than a number"),
        (lambda port: f"p{port + (port > 4)}.ffd", "jump from 4 to 6"),
    ],
)
def test_a_doubt_about_the_order_is_named(tmp_path, caplog, name, doubt):
    assert_dipoles(read(tmp_path, FFD, name))
    assert doubt in caplog.text


def test_own_axes_and_unequal_sources_get_warnings(tmp_path, caplog):
    turned = [text.replace("\n0 0 1\n", "\n0 2 0\n") for text in FFS]
    assert_dipoles(read(tmp_path, [turned[0].replace("\n0.5\n", "\n1\n"), *turned[1:]]))
    assert "z' = [0.0, 1.0, 0.0]" in caplog.text and "0.5 to 1 W" in caplog.text


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (FFD[:1], "names 1 file, and the array has 12"),
        (FFD[::-1], "reverse order"),
        ([FFD[port] for port in np.arange(12).reshape(4, 3).T.ravel()], "do not follow the port positions"),
        ([*FFD[:11], FFD[11][:-200]], r"port12\.ffd is truncated"),
        ([*FFD[:11], FFD[11] + "0 0 0 0\n"], "goes on past"),
        ([*FFD[:11], FFD[11][:-5] + "x\n"], "line 593: expected 4 numbers"),
        ([*FFD[:11], ffd(11, [3.6e9])], "differ in their frequency"),
        ([*FFD[:11], FFD[11].replace("0 360", "-180 180")], "differ in their angles"),
        ([*FFS[:11], FFS[11].replace("\n1 0 0", "\n0 1 0")], "differ in their axes"),
        ([FFS[0].replace("\nFarfield", "\nMultipoles"), *FFS[1:]], "multipoles are not read"),
        ([FFS[0].replace("\n1.20000000e+01", "\n0", 1), *FFS[1:]], "every theta once"),
        ([FFD[0].replace("0 360", "0 1e999"), *FFD[1:]], "NaN or Inf in the start"),
        ([FFD[0].replace("0 180 19", "0 180 1e30"), *FFD[1:]], "as the number of angles"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_set_of_exports_is_refused_with_the_reason(tmp_path, texts, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, texts)


def test_an_unknown_format_says_what_is_read(tmp_path):
    with pytest.raises(InputError, match=r"NumPy.*HFSS \.ffd and CST \.ffs"):
        read(tmp_path, ["theta,gain\n0,1\n"], "gain.csv", glob="gain.csv")


def pyaedt_export(folder, order=range(12)):
    """Phases that refer to each port, and the table in metres. The names do not sort in the rows' order."""
    theta, phi = np.repeat(THETA, len(PHI)), np.tile(PHI, len(THETA))
    head = f"0 180 {len(THETA)}\n0 360 {len(PHI)}\nFrequencies 1\nFrequency 3.5e9\n"
    rows = ["Source Name  File Name X   Y   Z"]
    for port in order:
        name, (x, y) = f"eep_{5 * port % 12}", POSITIONS[port] * WAVELENGTH + 0.02
        (folder / f"{name}.ffd").write_text(head + lines(*parts(dipole(port, theta, phi, centred=True))))
        rows.append(f"A[{port // 3},{port % 3}]my feed:1 {name}  {x:.16e} {y:.16e} 7.62e-04  ")
    (folder / "eep.txt").write_text("\n".join(rows) + "\n\n")
    return str(folder)


def test_phases_that_refer_to_the_ports_are_moved_to_one_origin(tmp_path, caplog):
    assert_dipoles(read_patterns(pyaedt_export(tmp_path), POSITIONS, ARRAY.shape, phase_origin="port"))
    assert "WARNING" not in caplog.text


def test_the_other_phase_origin_is_named(tmp_path):
    read(tmp_path, FFD)
    with pytest.raises(InputError, match=r"Set array\.pattern_phase_origin=array"):
        read_patterns(str(tmp_path / "port*"), POSITIONS, ARRAY.shape, phase_origin="port")
    with pytest.raises(InputError, match=r"Set array\.pattern_phase_origin=port"):
        read_patterns(pyaedt_export(tmp_path) + "/eep*.ffd", POSITIONS, ARRAY.shape)


def test_the_element_table_shows_a_port_order_that_such_phases_cannot(tmp_path):
    x_fastest = np.arange(12).reshape(4, 3).T.ravel()
    with pytest.raises(InputError, match=r"array\.positions_file=.*eep\.txt"):
        read_patterns(pyaedt_export(tmp_path, x_fastest), POSITIONS, ARRAY.shape, phase_origin="port")


def test_the_element_table_gives_coordinates_in_wavelengths(tmp_path, caplog):
    pyaedt_export(tmp_path)
    table = tmp_path / "eep.txt"
    array = Array(positions_file=table, active=4)
    assert array.shape == (4, 3) and array.aperture == pytest.approx((1.2, 0.8))
    assert Array(positions_file=table, active=4, frequency_hz=7e9).aperture == pytest.approx((2.4, 1.6))
    assert "WARNING" not in caplog.text
    table.write_text("Source Name File Name X Y Z\nP[1]:1 a 0 0 0\nP[2]:1 b 1.5 0.5 0\n")
    assert Array(positions_file=table, active=1).aperture == (1.5, 0.5)
    assert "set array.frequency_hz" in caplog.text
    table.write_text("Source Name File Name X Y Z\nP[1]:1 a 0 0 0\nP[2]:1 b 1.5 0.5\n")
    with pytest.raises(InputError, match="line 3: expected a source"):
        Array(positions_file=table, active=1)
