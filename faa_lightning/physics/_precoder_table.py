"""From the value of `backend.precoder` to the precoder."""

from faa_lightning.physics._maxmin import MaxMin
from faa_lightning.physics._own_precoder import CheckedPrecoder
from faa_lightning.physics._precoders import Mmse, Mrt, Precoder, Rzf, Zf
from faa_lightning.physics._settings import Backend
from faa_lightning.physics._wmmse import Wmmse


def make_precoder(backend: Backend) -> Precoder:
    if not isinstance(backend.precoder, str):
        return CheckedPrecoder(backend.precoder)
    built_in = {
        "rzf": Rzf(backend.lambda_rzf, backend.eta_current, backend.eta_voltage),
        "mrt": Mrt(),
        "zf": Zf(),
        "mmse": Mmse(),
        "wmmse": Wmmse(backend.wmmse_iterations),
        "maxmin": MaxMin(),
    }
    return built_in[backend.precoder]
