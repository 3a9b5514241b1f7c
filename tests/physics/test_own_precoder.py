"""A user's precoder: scaled by us, checked, and never brought back by a stored file."""

import functools
import sys

import numpy as np
import pytest
import torch
from physics.references import SMALL, rayleigh

from faa_lightning import Backend, InputError, Results, System, compare
from faa_lightning.physics import Precoder
from faa_lightning.physics._system import describe_system, model_differences, restore_system

H = rayleigh(5, 3, SMALL.ports)


def run(precoder):
    return compare(["uniform", "gain"], H, System(SMALL, Backend(precoder=precoder)), timing=False)


def wiener(h, noise, budgets, scale=1.0):
    beams = torch.linalg.solve(budgets.metric(), h.mH)
    return scale * beams @ torch.linalg.inv(h @ beams + 3 * noise[:, None, None] * torch.eye(3))


class Vandal(Precoder):
    def __call__(self, h, noise, budgets):
        currents = wiener(h, noise, budgets)
        for tensor in (h, noise, *budgets.matrices):
            tensor *= 0.5
        return currents


@pytest.mark.parametrize(
    "precoder",
    [functools.partial(wiener, scale=1e-200), Vandal(), lambda *arguments: wiener(*arguments).numpy()],
    ids=["any scale", "writes to its arguments", "NumPy"],
)
def test_a_users_mmse_gets_the_rates_of_ours(precoder):
    theirs, ours = run(precoder), run("mmse")
    for name in ours:
        np.testing.assert_allclose(theirs[name]["rate_em"], ours[name]["rate_em"], rtol=1e-9)


@pytest.mark.parametrize(
    ("precoder", "message"),
    [
        (lambda h, noise, budgets: h, r"shape \[5, 3, 8\].*\[5, 8, 3\]"),
        (lambda h, noise, budgets: h.mH[0], r"shape \[8, 3\]"),
        (lambda h, noise, budgets: h.mH * torch.nan, "NaN"),
        (lambda h, noise, budgets: None, "a NoneType"),
        (Vandal, "Give an instance"),
        ({"scale": 2}, "choose from rzf"),
    ],
)
def test_what_is_no_precoder_is_refused(precoder, message):
    with pytest.raises(InputError, match=message):
        run(precoder)


def test_the_users_error_keeps_its_type_and_traceback():
    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda h, noise, budgets: 1 / 0)
    assert caught.traceback[-1].name == "<lambda>" and "Raised by the precoder" in caught.value.__notes__[0]


def test_stored_results_open_and_report_but_do_not_precode(tmp_path):
    results = run(functools.partial(wiener, scale=2.0))
    results.save(tmp_path)
    loaded = Results.load(tmp_path)
    assert loaded.summary == results.summary and "test_own_precoder.wiener" in str(loaded)
    with pytest.raises(InputError, match=r"wiener\(scale=2.0\) is known here by name only"):
        compare(["uniform"], H, loaded.system)
    assert not model_differences(loaded.system, results.system)


@pytest.mark.parametrize("key", ["_target_", "name"])
def test_a_name_in_stored_settings_is_never_imported(key, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("def precode(h, noise, budgets):\n    return h.mH\n")
    monkeypatch.syspath_prepend(tmp_path)
    settings = describe_system(System(SMALL))[0]
    settings["backend"]["precoder"] = {key: "named_in_a_file.precode"}
    with pytest.raises(InputError, match="by name only"):
        compare(["uniform"], H, restore_system(settings, None))
    assert "named_in_a_file" not in sys.modules


def test_only_the_keys_of_the_precoder_in_use_make_another_model():
    def differences(first, **changes):
        return model_differences(System(SMALL, first), System(SMALL, first.replace(**changes)))

    assert differences(Backend(), precoder="mmse") == ["backend.precoder was rzf, now mmse"]
    assert differences(Backend(), lambda_rzf=1) and not differences(Backend(precoder="zf"), lambda_rzf=1)
    assert differences(Backend(precoder=wiener), precoder=functools.partial(wiener, scale=2))
