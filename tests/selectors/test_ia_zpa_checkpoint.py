"""`load_selector` on checkpoints: their own array, other arrays, and bad files."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from faa_lightning import (
    Array,
    InputError,
    ModelMismatchWarning,
    System,
    compare,
    load_selector,
    synthetic_channels,
)
from faa_lightning._io.checkpoint import ENTRY
from faa_lightning.channels._checked import fingerprints
from faa_lightning.physics._geometry import port_parity
from faa_lightning.training import IaZpaModule

SCORER = IaZpaModule(seed=5).scorer


@pytest.fixture(scope="module")
def h():
    return synthetic_channels(4)


@pytest.fixture
def save(tmp_path, h):
    def write(change=lambda content: None, system=None):
        content = {
            "state_dict": {f"scorer.{name}": value.clone() for name, value in SCORER.state_dict().items()},
            ENTRY: IaZpaModule(system).entry() | {"fingerprints": torch.tensor(fingerprints(h[:3]))},
        }
        change(content)
        torch.save(content, tmp_path / "best.ckpt")
        return tmp_path / "best.ckpt"

    return write


def test_a_checkpoint_alone_rebuilds_its_selector(save, h):
    coupled = System().impedance.copy()
    coupled[~np.eye(256, dtype=bool)] *= 0.5
    system = System(Array(idle_load="50-25j"), impedance=coupled)
    select = load_selector(save(system=system))
    np.testing.assert_array_equal(select.system.impedance, system.impedance)
    assert select.system.array == system.array
    masks = IaZpaModule(system, seed=5).selector()(h)
    np.testing.assert_array_equal(select(h), masks)
    np.testing.assert_array_equal(select(h[2].astype(complex) * 2.0**-90), masks[2])
    assert torch.equal(select(torch.from_numpy(h)), torch.from_numpy(masks))


def test_settings_override_the_stored_projection(save, h):
    path = save()
    assert len(set(port_parity(Array())[load_selector(path, checkerboard=False)(h[0])])) == 2
    np.testing.assert_array_equal(load_selector(path, impedance=False)(h), load_selector(path, omega=0)(h))
    assert (load_selector(path, omega=0)(h) != load_selector(path)(h)).any()
    with pytest.raises(InputError, match=r"projection\.trials is not a setting"):
        load_selector(path, trials=3)


@pytest.mark.parametrize(("active", "users"), [(16, 16), (48, 4), (96, 20), (112, 1), (128, 16)])
def test_other_loads_work_zero_shot(save, active, users):
    with pytest.warns(ModelMismatchWarning, match=r"array\.active=64"):
        select = load_selector(save(), System(Array(active=active, zones=None)))
    assert (select(synthetic_channels(2, users=users)).sum(1) == active).all()


def test_results_note_another_model_and_training_channels(save, h):
    system = System(Array(idle_load=50))
    with pytest.warns(ModelMismatchWarning, match=r"array\.idle_load was open"):
        select = load_selector(save(), system)
    model, seen = compare({"ia_zpa": select}, h, system, timing=False).summary["notes"]
    assert "array.idle_load" in model and "3 of these 4" in seen


@pytest.mark.parametrize("keys", [{"shape": (8, 32)}, {"aperture": (5.0, 5.0)}])
def test_another_array_is_refused(save, keys):
    with pytest.raises(InputError, match=f"another array. Set array.{next(iter(keys))}"):
        load_selector(save(), System(Array(**keys)))


def test_a_quota_above_a_parity_class_is_refused(save):
    with pytest.warns(ModelMismatchWarning), pytest.raises(InputError, match=r"array\.active=129"):
        load_selector(save(), System(Array(active=129)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.pop(ENTRY), "not a faa-lightning checkpoint"),
        (lambda c: c[ENTRY].update(format_version=99), "Upgrade"),
        (lambda c: c[ENTRY].update(kind="future"), "unknown model 'future'"),
        (lambda c: c[ENTRY].pop("system"), "damaged entry"),
        (lambda c: c[ENTRY]["settings"]["model"].update(width=16), "damaged entry"),
        (lambda c: c["state_dict"].popitem(), "damaged entry"),
        (lambda c: c["state_dict"]["scorer.conv1.bias"].fill_(torch.nan), "NaN"),
    ],
)
def test_foreign_or_damaged_content_is_refused(save, change, message):
    with pytest.raises(InputError, match=message):
        load_selector(save(change))


@pytest.mark.parametrize("fault", ["empty", "text", "truncated", "flipped bit"])
def test_a_damaged_file_is_refused(save, fault):
    path = save()
    data = bytearray(path.read_bytes())
    data[data.index(SCORER.conv2.weight.detach().numpy().tobytes()[:64])] ^= fault == "flipped bit"
    path.write_bytes({"empty": b"", "text": b"hello", "truncated": data[:-200]}.get(fault, data))
    with pytest.raises(InputError, match="truncated, damaged"):
        load_selector(path)


def test_pickled_code_is_not_run(save, tmp_path):
    class Code:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(InputError, match="pickled"):
        load_selector(save(lambda content: content.update(extra=Code())))
    assert not (tmp_path / "ran").exists()


def test_loading_needs_no_hydra(save):
    script = (
        "import sys, numpy, faa_lightning\n"
        "print(faa_lightning.load_selector(sys.argv[1])(numpy.ones((2, 256))).sum())\n"
        "print({'hydra'} & set(sys.modules))"
    )
    root = Path(__file__).resolve().parents[2]
    output = subprocess.check_output([sys.executable, "-c", script, save()], cwd=root, text=True)
    assert output.split() == ["64", "set()"]
