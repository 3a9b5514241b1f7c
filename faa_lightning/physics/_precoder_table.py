"""From `backend.precoder` to the precoder: a built-in one, or the user's with its result checked."""

import numpy as np
import torch
from torch import Tensor

from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode
from faa_lightning.physics._budgets import Budgets
from faa_lightning.physics._maxmin import MaxMin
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


class CheckedPrecoder(Precoder):
    """Calls the user's code, and refuses currents from which no rate could be trusted."""

    def __init__(self, own: OwnCode) -> None:
        if own.code is None:
            raise InputError(
                f"The precoder {own} is known here by name only, and a name in a file or a mapping is never "
                "imported. Give the precoder itself: System(array, backend.replace(precoder=your_precoder)) "
                f"in Python, or 'backend.precoder={{_target_:{own.name}}}' in a command."
            )
        self._name, self._code = own.name, own.code

    def __call__(self, h: Tensor, noise: Tensor, budgets: Budgets) -> Tensor:
        # Copies, because the same tensors judge the result, and the user's code may write to what it gets.
        power, current, voltage = (matrix.clone() for matrix in budgets.matrices)
        try:
            result = self._code(h.clone(), noise.clone(), Budgets((power, current, voltage), budgets.limits))
        except Exception as error:
            error.add_note(f"Raised by the precoder {self._name}.")
            raise
        currents = self._checked(result, [*h.shape[:-2], h.shape[-1], h.shape[-2]]).to(h)
        # Squares of very large or small currents would leave the range of floating point.
        largest = currents.detach().abs().amax((-2, -1), keepdim=True)
        return currents / torch.where(largest > 0, largest, 1.0)

    def _checked(self, result: object, shape: list[int]) -> Tensor:
        origin = f"The precoder {self._name} returned"
        wanted = f"Return a tensor of shape {shape}: for each channel, M active ports by K users."
        if isinstance(result, np.ndarray) and result.dtype.kind in "fc":
            result = torch.from_numpy(result.astype(complex))
        if not isinstance(result, Tensor):
            raise InputError(f"{origin} a {type(result).__name__} that holds no currents. {wanted}")
        if list(result.shape) != shape:
            raise InputError(f"{origin} the shape {list(result.shape)}. {wanted}")
        if not result.isfinite().all():
            raise InputError(
                f"{origin} NaN or infinite currents. Look for a division by zero or a singular matrix in it."
            )
        return result
