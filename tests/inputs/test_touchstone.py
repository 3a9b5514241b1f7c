import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from inputs.samples import SMALL, gaussian, read_impedance, scattering, touchstone_rows

from faa_lightning import Array, InputError, System
from faa_lightning._io.formats import touchstone
from faa_lightning._io.formats.touchstone import read_touchstone
from faa_lightning.evaluation._metrics import aperture_metrics, link_metrics

skrf = pytest.importorskip("skrf")

# Unequal ports, so that a reference impedance on the wrong port shows.
Z = System(SMALL).impedance + np.diag(np.arange(12) * (2 - 1j))
Y = np.linalg.inv(Z)
REFERENCES = 30.0 + 5 * np.arange(12)


def version_1(options, matrix, form="RI", frequency=3.5):
    return f"! exported\n# {options}\n{frequency} {touchstone_rows(matrix, form)}"


def version_2(options, rows, keywords="", frequencies=1):
    return (
        f"[Version] 2.0\n# {options}\n[Number of Ports] 12\n[Number of Frequencies] {frequencies}\n"
        f"{keywords}[Network Data]\n3.5 {rows}[End]\n"
    )


def triangle(part):
    return "".join(touchstone_rows(row[None, part(n)]) for n, row in enumerate(Z))


def sweep(*matrices):
    blocks = (f"{3400 + 100 * step} {touchstone_rows(scattering(z))}" for step, z in enumerate(matrices))
    return "# MHz S RI R 50\n" + "".join(blocks)


def read(folder, text, name="z.s12p", encoding="utf-8", **keys):
    (folder / name).write_text(text, encoding, newline="")
    return read_impedance(SMALL.replace(impedance_file=folder / name, **keys))


PLAIN = version_1("GHz S RI R 50", scattering(Z))
PER_PORT = "[Reference] " + "\n".join(" ".join(map(str, half)) for half in REFERENCES.reshape(2, 6)) + "\n"
FILES = {
    "plain.s12p": PLAIN,
    "Ä 75 ohm.S12P": version_1("Hz S dB R 75", scattering(Z, 75), "DB", 3.5e9),
    "defaults.s12p": version_1("", scattering(Z), "MA"),
    "any_order.s12p": version_1("R 20 ri MHz", scattering(Z, 20), frequency=3500),
    "normalised.z12p": version_1("GHz Z RI R 75", Z / 75),
    "normalised.y12p": version_1("GHz Y MA R 75", Y * 75, "MA"),
    "comments.s12p": "! Port impedance as designed\n! Gamma ray\n" + PLAIN.replace("\n", " ! row\r\n"),
    "per_port.s12p": version_1(f"GHz S RI R {' '.join(map(str, REFERENCES))}", scattering(Z, REFERENCES)),
    "renamed.txt": PLAIN,
    "no_extension": version_2("GHz Z RI R 75", touchstone_rows(Z)),
    "miscounted.s2p": sweep(Z + 1, Z, Z + 2),
    "title.dat": "Array 7, measured\n" + PLAIN,
    "remark.s12p": "! Port impedance 50\n! 2024\n" + PLAIN + "! Port Impedance: 50 ohm\n",
    "decimal_commas.s12p": PLAIN.replace("R 50", "R 50.0").replace(".", ","),
    "semicolons.csv": PLAIN.replace(" ", ";").replace(".", ","),
    "commas.csv": PLAIN.replace(" ", ","),
    "old_mac.s12p": PLAIN.replace("\n", "\r"),
    "references.ts": version_2("GHz S RI R 50", touchstone_rows(scattering(Z, REFERENCES)), PER_PORT),
    "ohms.ts": version_2("GHz Z RI R 75", touchstone_rows(Z)),
    "siemens.s12p": version_2("GHz Y RI R 75", touchstone_rows(Y), PER_PORT),
    "lower.ts": version_2("GHz Z RI", triangle(lambda n: slice(n + 1)), "[Matrix Format] Lower\n"),
    "upper.ts": version_2("GHz Z RI", triangle(lambda n: slice(n, None)), "[Matrix Format] Upper\n"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_export_gives_the_same_ohms(tmp_path, name):
    np.testing.assert_allclose(read(tmp_path, FILES[name], name, frequency_hz=3.5e9), Z, atol=1e-7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    np.testing.assert_allclose(read(tmp_path, "! 20 °C\n" + PLAIN, encoding=encoding), Z, atol=1e-7)


@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
def test_complex_port_impedances_follow_the_files_wave_definition(tmp_path, waves):
    references = REFERENCES + 1j * np.linspace(-20, 10, 12)
    s = skrf.network.z2s(Z[None], references[None], s_def=waves)[0]
    text = f"! S-parameter uses the {waves} definition\n" + version_1("GHz S RI", s)
    text += "! Port Impedance" + touchstone_rows(references[None]).strip().replace("\n", "\n! ") + "\n"
    np.testing.assert_allclose(read(tmp_path, text), Z, atol=1e-7)


def test_the_frequency_is_chosen_and_never_guessed(tmp_path):
    text = sweep(Z - 5j * np.eye(12), Z, Z + 300j * np.eye(12))
    np.testing.assert_allclose(read(tmp_path, text, frequency_hz=3.5e9), Z, atol=1e-7)
    for frequency, message in {
        None: "3 frequencies.*array.frequency_hz",
        3.5: "is outside",
        3.55e9: "differ too much to interpolate",
    }.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path, text, frequency_hz=frequency)


def test_close_samples_are_interpolated_with_a_warning(tmp_path, caplog):
    found = read(tmp_path, sweep(Z, Z + 4j * np.eye(12)), frequency_hz=3.425e9)
    np.testing.assert_allclose(found, Z + 1j * np.eye(12), atol=0.05)
    assert "interpolated" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN[: len(PLAIN) // 2], "truncated"),
        ("# GHz S RI R 50\n", "truncated"),
        (version_2("GHz Z RI", touchstone_rows(Z), frequencies=2), "truncated"),
        (PLAIN.replace("# GHz S RI R 50\n", ""), "no option line"),
        (PLAIN.replace("R 50", "R 50 75"), "2 reference impedances"),
        (PLAIN + "! Port Impedance 50 0 50 0\n", "do not cover every port"),
        (PLAIN.replace(" S ", " H "), "Export S, Y or Z"),
        (PLAIN.replace("R 50", "R 0"), "zero or negative"),
        (version_2("GHz S RI", "", "[Mixed-Mode Order] D1,2\n"), "mixed-mode"),
        (version_1("GHz S RI", scattering(Z) * np.nan), "NaN"),
        (version_1("GHz S MA", np.abs(scattering(Z)), "MA"), "magnitudes only"),
        (version_1("GHz S RI", 1.5 * scattering(Z)), "not passive"),
        (version_1("GHz S RI", np.tril(scattering(Z))), "not reciprocal"),
        (version_1("GHz S RI", np.eye(12)), "open circuit"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_bad_export_is_refused_with_the_reason(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_file_that_may_end_inside_its_last_number_gets_a_warning(tmp_path, caplog):
    read(tmp_path, PLAIN)
    assert not caplog.records
    read(tmp_path, PLAIN[:-8])
    assert "last number may be cut" in caplog.text


def test_ports_and_size_are_checked_before_the_data(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"24 ports.*has 12.*dual polarisation"):
        read(tmp_path, "unread", "z.s24p")
    with pytest.raises(InputError, match="has 4 ports"):
        read(tmp_path, "[Version] 2.0\n# GHz\n[Number of Ports] 4\nunread", "z.ts")
    monkeypatch.setattr(touchstone, "MAX_TEXT_BYTES", 5)
    with pytest.raises(InputError, match=r"Touchstone text.*the limit is"):
        read(tmp_path, "unread")


def test_a_reference_impedance_for_each_port_in_the_option_line(tmp_path):
    """A matched port has the impedance of its reference."""
    (tmp_path / "z.s4p").write_text(version_1("GHz S RI R 50 50 75 75", np.zeros((4, 4))))
    np.testing.assert_allclose(read_touchstone(tmp_path / "z.s4p", 4, None), np.diag([50, 50, 75, 75]))


def test_a_scikit_rf_that_would_misread_it_is_refused(tmp_path, monkeypatch):
    oldest = ".".join(map(str, touchstone.OLDEST_SCIKIT_RF))
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["optional-dependencies"]["touchstone"] == [f"scikit-rf>={oldest},<3"]
    monkeypatch.setattr(skrf, "__version__", "1.13.0")
    with pytest.raises(InputError, match=rf"needs scikit-rf {oldest} or newer.*1\.13\.0"):
        read(tmp_path, PLAIN)


def test_a_comment_that_contradicts_the_option_line_gets_a_warning(tmp_path, caplog):
    read(tmp_path, "! Port impedance 50\n" + PLAIN)
    assert not caplog.records
    np.testing.assert_allclose(read(tmp_path, "! Port impedance 75\n" + PLAIN), Z, atol=1e-7)
    assert "port impedance of 75 ohm, but its option line says R 50" in caplog.text


def test_without_a_count_in_the_name_the_data_gives_the_ports(tmp_path):
    with pytest.raises(InputError, match="has 8 ports"):
        read(tmp_path, sweep(Z[:8, :8], Z[:8, :8]), "z.txt")
    with pytest.raises(InputError, match="12 ports need 289"):
        read(tmp_path, PLAIN[:1000], "z.txt")


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(InputError, match=r'pip install "\.\[touchstone\]"'):
        read(tmp_path, PLAIN)


@pytest.mark.parametrize(
    ("name", "ports"), [("Agilent_E5071B.s4p", 4), ("hfss2020_test_multiport.s16p", 16), ("ntwk.s32p", 32)]
)
def test_real_exports_are_read_as_scikit_rf_reads_them(shared_data, name, ports):
    path = shared_data / "impedance" / name
    network = skrf.io.Touchstone(path)
    expected = skrf.network.s2z(network.s, network.z0, s_def="traveling")[-1]
    # scikit-rf adds 1e-4 ohm to a purely reactive reference, as the HFSS file has.
    np.testing.assert_allclose(read_touchstone(path, ports, network.f[-1]), expected, rtol=1e-6, atol=2e-4)


def test_the_induced_emf_matrix_from_a_256_port_file_gives_the_default_results(tmp_path):
    frequency = skrf.Frequency(3.5, 3.5, 1, "GHz")
    skrf.Network(frequency=frequency, s=scattering(System().impedance)[None]).write_touchstone(tmp_path / "a")
    channels, masks = gaussian(2, 16, 256), np.array([np.arange(256) % 4 == 0, np.arange(256) < 64])
    for load in (None, 50):
        found, expected = (
            link_metrics(system, channels, masks) | aperture_metrics(system, masks)
            for path in (tmp_path / "a.s256p", None)
            for system in [System(Array(impedance_file=path, idle_load=load))]
        )
        for key in expected:
            np.testing.assert_allclose(found[key], expected[key], rtol=1e-8, err_msg=key)
