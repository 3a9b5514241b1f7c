"""From a system and its channels to the model and the channels that the kernels read."""

from typing import NamedTuple

import numpy as np

from faa_lightning._search.model import INVERTING, MATCHED, RZF, UPLINK, SwapModel
from faa_lightning.channels._bands import Bands
from faa_lightning.physics._system import System

# What the kernels compute. Any other precoder or objective needs a stand-in from among these.
KERNEL_OBJECTIVES = ("sum_rate", "min_rate")
KERNEL_PRECODERS = {"rzf": RZF, "zf": INVERTING, "mmse": INVERTING, "mrt": MATCHED, "wmmse": UPLINK}


class PreparedChannels(NamedTuple):
    """Channels as the search needs them."""

    h: np.ndarray  # HY, complex128 [C, K, N], at about unit power
    noise: np.ndarray  # N₀ [C], at the scale of `h`
    given: np.ndarray  # H as it came, for the real precoder

    def take(self, indices: np.ndarray | slice) -> "PreparedChannels":
        return PreparedChannels(self.h[indices], self.noise[indices], self.given[indices])


def prepare_channels(channels: np.ndarray, system: System) -> PreparedChannels:
    """From channels [C, K, N] as the model uses them, or from bands [n, F, K, N], which give C = n·F.

    A real path loss would leave the range of the kernels' single precision. So each channel is scaled to
    unit power together with its noise, which changes no rate but that of `rzf`, whose λ is absolute.
    """
    bands = np.ascontiguousarray(channels[:, None] if channels.ndim == 3 else channels, complex)
    h, noise = Bands.of(system, bands).flat()
    channels = channels.reshape(h.shape)
    if _is_rescaled(system):
        power = _mean_powers(h)
        h, noise = h / np.sqrt(power)[:, None, None], noise / power
    return PreparedChannels(h if system._admittance is None else h @ system._admittance, noise, channels)


def given_noise(channels: PreparedChannels, system: System) -> np.ndarray:
    """N₀ [C] at the scale of `channels.given`. A subcarrier keeps the noise of its band."""
    if not _is_rescaled(system):
        return channels.noise
    return channels.noise * _mean_powers(channels.given.astype(complex))


def _is_rescaled(system: System) -> bool:
    return not system.backend.normalise and system.backend.precoder != "rzf"


def _mean_powers(h: np.ndarray) -> np.ndarray:
    """[C] for h [C, K, N]. A subcarrier that is all zero, as in a guard band, counts as 1."""
    power = np.mean(h.real**2 + h.imag**2, axis=(1, 2))
    return np.where(power > 0, power, 1.0)


def excitation_currents(system: System) -> np.ndarray:
    """Y [N, N]: row n holds the currents on all ports for a unit of port n's excitation."""
    admittance = system._admittance
    return np.eye(system.array.ports, dtype=complex) if admittance is None else admittance.T


def swap_model(system: System, precoder: str, objective: str) -> SwapModel:
    """The model of `system` under one of `KERNEL_PRECODERS` and one of `KERNEL_OBJECTIVES`."""
    backend, load, unit = system.backend, system._idle_impedance, system._self_resistance
    admittance = system._admittance
    pairs: list[tuple[complex, complex]]
    if load is None or admittance is None:
        interaction, pairs = system.impedance / unit, [(1, 0), (0, unit)]
    elif abs(load) <= unit:
        interaction, pairs = admittance, [(0, 1), (unit + load, -load)]
    else:  # the form above would cancel for a large load
        interaction, pairs = (
            system.impedance @ admittance / unit,
            [(1 + unit / load, -unit / load), (0, unit)],
        )
    current, voltage = np.array(pairs, complex)
    source = voltage + backend.source_resistance * current
    forms = np.array([_form(current, voltage), _form(current, current), _form(source, source)], complex)
    budgets = np.array(backend._limits)
    model = SwapModel(
        np.ascontiguousarray((interaction + interaction.T) / 2),
        current,
        voltage,
        forms,
        budgets,
        backend.source_resistance,
        backend.eta_current,
        backend.eta_voltage,
        KERNEL_PRECODERS[precoder],
        metric=np.zeros(3, complex),
        # For mrt any λ gives the same rate. One of the size of HB loses the fewest digits.
        regulariser={"rzf": backend.lambda_rzf, "mrt": float(system.array.active)}.get(precoder, 0.0),
        noise_loading=0.0,
        weakest=objective == "min_rate",
    )
    is_set = np.isfinite(budgets)
    return with_weights(model, is_set / is_set.sum(), noise_loaded=precoder in ("mmse", "wmmse"))


def with_weights(model: SwapModel, weights: np.ndarray, *, noise_loaded: bool) -> SwapModel:
    """`model` with the metric Ξ_μ for μ = `weights` [3], and with λ = K·N₀ if it is `noise_loaded`.

    Ξ_μ is divided by its value for a single port, and λ multiplied, to keep single precision in range.
    """
    metric, diagonal = (weights / model.budgets) @ model.forms, model.interaction.diagonal()
    unit = float(
        np.mean(metric[0].real + 2 * (metric[1] * diagonal).real + metric[2].real * np.abs(diagonal) ** 2)
    )
    return model._replace(metric=metric / unit, noise_loading=unit if noise_loaded else 0.0)


def _form(left: np.ndarray, right: np.ndarray) -> list[complex]:
    """The coefficients of Re[((l₀ + l₁G)e)ᴴ (r₀ + r₁G)e]."""
    product = np.outer(left.conj(), right)
    return [product[0, 0].real, (product[0, 1] + product[1, 0].conj()) / 2, product[1, 1].real]
