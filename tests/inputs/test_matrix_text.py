"""Impedance matrices as text, and sweeps in matrix files."""

import io
import re

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs.samples import SMALL, gaussian, read_impedance

from faa_lightning import Array, InputError, System
from faa_lightning._io.formats.matrix_text import read_text_matrix

Z = System(SMALL).impedance + np.diag(np.arange(12) * (2 - 1j))
IN_TURN = np.stack([Z.real, Z.imag], axis=-1).reshape(12, 24)
GRID = Array(shape=(4, 4), aperture=(1.5, 1.5), active=4, zones=None)


def saved(values, **options):
    text = io.StringIO()
    np.savetxt(text, values, **options)
    return text.getvalue()


def spelled(entry, between=",", matrix=Z):
    return "".join(between.join(entry(z) for z in row) + "\n" for row in matrix.tolist())


def labelled(text, labels, between=","):
    rows = [between.join(pair) for pair in zip(labels, text.splitlines(), strict=True)]
    return "\n".join([between + between.join(labels), *rows])


def read(folder, text, encoding="utf-8", **keys):
    (folder / "z.csv").write_bytes(text.encode(encoding))
    return read_impedance(SMALL.replace(impedance_file=folder / "z.csv", **keys))


MATLAB = spelled(lambda z: f"{z.real}{z.imag:+}i")
ENTRIES = [(m + 1, n + 1, Z[m, n].real, Z[m, n].imag) for n in range(12) for m in range(12)]
FILES = {
    "numpy": saved(Z, header="Z"),
    "numpy csv": saved(Z, delimiter=",", header="3.5 GHz"),
    "matlab": MATLAB,
    "matlab display": "Z =\n\n" + spelled(lambda z: f"{z.real} {'+-'[z.imag < 0]} {abs(z.imag)}i", "   "),
    "matlab literal": MATLAB.replace(",", " ").replace("\n", ";\n"),
    "engineer": spelled(lambda z: f"{z.real} {'+−'[z.imag < 0]} j{abs(z.imag)}", "\t"),
    "octave": "# Created by Octave 7.3.0\n# name: f\n# type: scalar\n3.5e9\n\n\n"
    "# name: Z\n# type: complex matrix\n# rows: 12\n# columns: 12\n"
    + spelled(lambda z: f"({z.real},{z.imag})", " "),
    "pairs": spelled(lambda z: f"({z.real},{z.imag})", " "),
    "notes": MATLAB.replace("\n", ",checked\n"),
    "fortran": saved(IN_TURN).replace("e", "D"),
    "german": "sep=;\nImpedanzen bei 3,5 GHz in Ω\n" + MATLAB.replace(",", ";").replace(".", ","),
    "quoted commas": spelled(lambda z: f'"{z.real}{z.imag:+}i"'.replace(".", ",")),
    "spaces and commas": "Array 1\n" + saved(IN_TURN).replace(".", ","),
    "pandas": labelled(spelled(str), [str(n) for n in range(12)]),
    "labels": labelled(MATLAB, [f"Port {n + 1}" for n in range(12)]),
    "margins": ",,,\n" + "".join(f",{line},,\n" for line in MATLAB.splitlines()) + ",,,\n",
    "in turn": ",".join(["re", "im"] * 12) + "\n" + saved(IN_TURN, delimiter=","),
    "side by side": saved(np.hstack([Z.real, Z.imag])),
    "stacked": saved(np.vstack([Z.real, Z.imag]), delimiter="\t"),
    "list": saved(IN_TURN.reshape(-1, 2)),
    "indexed list": "row,column,real,imag\n" + saved(ENTRIES, delimiter=","),
}


@pytest.mark.parametrize("name", FILES)
def test_every_spelling_gives_the_same_ohms(tmp_path, name):
    np.testing.assert_allclose(read(tmp_path, FILES[name]), Z, rtol=1e-14)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_from_windows(tmp_path, encoding):
    assert np.array_equal(read(tmp_path, ("Z at 20 °C\n" + MATLAB).replace("\n", "\r\n"), encoding), Z)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(2, 5), st.sampled_from([",", ", ", ";", "\t", " ", "|"]), st.booleans(), st.integers(0, 2))
def test_small_matrices_in_any_layout(tmp_path_factory, ports, between, decimal_comma, layout):
    matrix = 30 * gaussian(ports, ports, seed=ports)
    matrix += matrix.T
    parts = [matrix.real, matrix.imag]
    values = [np.stack(parts, -1).reshape(ports, -1), np.hstack(parts), np.vstack(parts)][layout]
    text = saved(values, delimiter=between, header="real, imaginary")
    path = tmp_path_factory.getbasetemp() / "small.txt"
    path.write_text(text.replace(".", ",") if decimal_comma and "," not in between else text)
    assert np.array_equal(read_text_matrix(path, ""), matrix)


POLAR = np.stack([np.abs(Z), np.angle(Z, deg=True)], axis=-1).reshape(12, 24)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (saved(POLAR), "magnitudes and phases"),
        (saved(IN_TURN, header="dB, angle"), "magnitudes and phases"),
        (saved(IN_TURN, header="imag real"), "imaginary parts first"),
        (re.sub(r"-(\S+)", r"(\1)", saved(IN_TURN, fmt="%.3f")), r"\)' is not a number"),
        (saved(np.where(np.eye(12, 24), np.inf, IN_TURN)), "line 1, column 1: 'inf' is not a number"),
        (saved(np.abs(Z)), "no imaginary part"),
        (saved(Z[:8, :8]), "8 ports, and the array has 12"),
        (saved(Z[:11]), r"shape \[11, 12\]"),
        (MATLAB.replace("i,", "k,", 1), "line 1, column 1: .*k' is not a number"),
        (MATLAB[: MATLAB.rindex(",")], "line 12: this row has 11 values"),
        (FILES["german"].replace("74,", "74."), "decimal mark is unclear"),
        ("Dear colleague,\nsee the attachment.\n", "no table of numbers.*NumPy.*Touchstone.*CSV"),
        ("\x00\x01\x02\x03" * 9, "not a NumPy.*Touchstone.*CSV"),
    ],
    ids=lambda value: value if len(value) < 50 and value.isprintable() else "",
)
def test_a_doubtful_table_is_refused_with_the_reason(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_labels_in_the_order_of_the_alphabet_get_a_warning(tmp_path, caplog):
    read(tmp_path, labelled(MATLAB, sorted(f"P{n + 1}" for n in range(12))))
    assert "'P2' is out of order" in caplog.text


def read_sweep(folder, frequency_hz, **variables):
    scipy.io.savemat(folder / "z.mat", variables)
    return read_impedance(SMALL.replace(impedance_file=folder / "z.mat", frequency_hz=frequency_hz))


def sweep(count):
    return np.stack([Z + 4j * step * np.eye(12) for step in range(count)]), 3.4e9 + 1e8 * np.arange(count)


@pytest.mark.parametrize("count", [2, 3, 12])
@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize(("name", "unit"), [("f", 1), ("freq_MHz", 1e6), ("Frequency", 1e9)])
def test_a_sweep_gives_the_slice_at_the_frequency(tmp_path, count, axis, name, unit):
    matrices, hertz = sweep(count)
    found = read_sweep(tmp_path, 3.5e9, Z=np.moveaxis(matrices, 0, axis), **{name: hertz / unit})
    assert np.array_equal(found, matrices[1])


def test_a_descending_sweep_is_interpolated_with_a_warning(tmp_path, caplog):
    matrices, hertz = sweep(3)
    found = read_sweep(tmp_path, 3.425e9, Z=matrices[::-1], f=hertz[::-1])
    np.testing.assert_allclose(found, Z + 1j * np.eye(12), atol=0.05)
    assert "interpolated" in caplog.text


def test_each_message_about_a_sweep_leads_forward(tmp_path):
    matrices, hertz = sweep(3)
    for frequency, variables, message in [
        (None, {"Z": matrices, "f": hertz}, "3 frequencies.*Choose one with array.frequency_hz"),
        (3.5e9, {"Z": matrices}, "no list of their frequencies"),
        (2.4e9, {"Z": matrices, "f": hertz}, "is outside"),
        (2.4e9, {"Z": Z, "f": 3.5e9}, "is outside"),
        (3.5e9, {"Z": matrices, "f": hertz, "freq": hertz + 1e8}, "frequencies that disagree"),
        (3.5e9, {"Z": matrices[:, :8, :8], "f": hertz}, "8 ports, and the array has 12"),
    ]:
        with pytest.raises(InputError, match=message):
            read_sweep(tmp_path, frequency, **variables)


def test_the_shared_cases(shared_data, caplog):
    cases = shared_data / "cases"
    assert read_impedance(GRID.replace(impedance_file=cases / "z_matrix.csv"))[0, 0] == 74.1 + 42.5j
    found = read_impedance(GRID.replace(impedance_file=cases / "z_sweep.mat", frequency_hz=3.5e9))
    np.testing.assert_allclose(found, scipy.io.loadmat(cases / "z_sweep.mat")["Z"][..., 1])
    dense = Array(shape=(8, 8), aperture=(2.333, 1.167), active=16, zones=None, loss_resistance=0)
    found = read_impedance(dense.replace(impedance_file=cases / "dense_lossless.s64p"))
    assert np.linalg.eigvalsh(found.real)[0] > 0 and "repaired, which changed S by" in caplog.text
