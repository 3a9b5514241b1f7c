import numpy as np
import pytest
from physics.references import SMALL, rayleigh

from faa_lightning import Backend, InputError, System, compare
from faa_lightning.physics._settings import PRECODERS
from faa_lightning.physics._system import model_differences

H = rayleigh(3, 3, SMALL.ports)


def row(array, **backend):
    return compare(["uniform"], H, System(array, Backend(**backend)))["uniform"]


@pytest.mark.parametrize(("picofarads", "load"), [(0.1, "-454.728409j"), (0, None)])
def test_a_capacitance_is_its_reactance_at_the_carrier(picofarads, load):
    switched = row(SMALL.replace(off_capacitance_pf=picofarads, frequency_hz=3.5e9))
    loaded = row(SMALL.replace(idle_load=load))
    for key in ("rate_em", "psll_realized_db"):
        np.testing.assert_allclose(switched[key], loaded[key], rtol=1e-8)


@pytest.mark.parametrize("precoder", PRECODERS)
def test_an_insertion_loss_costs_as_much_snr(precoder):
    lossy = row(SMALL.replace(switch_loss_db=1.5), precoder=precoder)["rate_em"]
    np.testing.assert_allclose(lossy, row(SMALL, precoder=precoder, snr_db=8.5)["rate_em"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"off_capacitance_pf": 0.1}, "needs the carrier"),
        ({"off_capacitance_pf": 0.1, "frequency_hz": 3.5}, "in hertz"),
        ({"off_capacitance_pf": 1e-13, "frequency_hz": 3.5e9}, "looks like farads"),
        ({"off_capacitance_pf": 0.1, "frequency_hz": 3.5e9, "idle_load": 50}, "Drop one"),
        ({"frequency_hz": 3.5e9}, "applies to"),
        ({"switch_loss_db": -1}, "switch_loss_db"),
    ],
)
def test_a_switch_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        SMALL.replace(**keys)


def test_other_switches_are_another_model():
    real = SMALL.replace(off_capacitance_pf=0.1, frequency_hz=3.5e9, switch_loss_db=1)
    load, loss = model_differences(System(SMALL), System(real))
    assert "was open, now" in load and "454.728j" in load and loss == "array.switch_loss_db was 0, now 1"
