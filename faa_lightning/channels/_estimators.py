"""Pilots: which ports they observe, and the estimators that get the channel on all ports from them.

An estimator gets `pilots` [n, F, K, N], the mean of each port's measurements; `counts` [n, N], how many
measurements that was; and `noise`, the power of one measurement's error relative to the channel.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from faa_lightning._chunks import chunks
from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode
from faa_lightning.channels._bands import as_sequences
from faa_lightning.channels._checked import is_tensor, normalised
from faa_lightning.physics._geometry import port_zones, zone_quotas
from faa_lightning.physics._system import System

Estimator = Callable[[np.ndarray, np.ndarray, float], np.ndarray]

# Channels are stored in single precision, so their covariance is not known any better than this.
_LEAST_NOISE = 1e-8
# Further time steps and subcarriers of one user add little to the covariance, once there are so many rows.
_ENOUGH_ROWS_PER_PORT = 256

# A port is taken to tell about its neighbours up to about this distance, in wavelengths.
_REACH = 0.25


def check_training_size(realizations: int, users: int, ports: int) -> None:
    """Refuse fewer independent channel vectors than ports, whose covariance would be singular."""
    if realizations * users < ports:
        raise InputError(
            f"csi.estimator=lmmse learns the covariance of {ports} ports, which takes at least as many "
            f"users' channels, and {realizations} training realizations hold {realizations * users}. Give "
            f"{-(-ports // users)} or more, in data.split or as compare(..., training=channels), or set "
            "csi.estimator=ls."
        )


def port_covariance(training: np.ndarray) -> np.ndarray:
    """R = E[hᴴh] [N, N] over all users of a set of realizations, each user at unit mean power."""
    sequences = as_sequences(training)
    count, steps, subcarriers, users, ports = sequences.shape
    check_training_size(count, users, ports)
    samples = min(steps * subcarriers, -(-_ENOUGH_ROWS_PER_PORT * ports // (count * users)))
    covariance = np.zeros((ports, ports), complex)
    for sample in np.arange(samples) * (steps * subcarriers) // samples:
        for part in chunks(count, users * ports):
            rows = normalised(sequences[part, *divmod(sample, subcarriers)], part.start).reshape(-1, ports)
            covariance += rows.conj().T.astype(complex) @ rows
    return covariance / (samples * count * users)


def _alike(counts: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row of `counts` [n, N], after the realizations that have it."""
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(counts):
        groups.setdefault(row.tobytes(), []).append(index)
    return ((np.array(rows), counts[rows[0]]) for rows in groups.values())


class Lmmse:
    """The linear estimate with the least mean squared error, for channels with the `covariance` R [N, N].

    ĥ = y_S (R_SS + diag(noise / counts_S))⁻¹ R_S:, where S are the observed ports and y their pilots.
    """

    def __init__(self, covariance: np.ndarray) -> None:
        self._covariance = covariance

    def __call__(self, pilots: np.ndarray, counts: np.ndarray, noise: float) -> np.ndarray:
        estimate = np.empty_like(pilots)
        for rows, repeats in _alike(counts):
            seen = np.flatnonzero(repeats)
            gram = self._covariance[np.ix_(seen, seen)] + np.diag(noise / repeats[seen] + _LEAST_NOISE)
            observed = pilots[rows][..., seen].reshape(-1, len(seen))
            weighted = cho_solve(cho_factor(gram), observed.conj().T.astype(complex)).conj().T
            estimate[rows] = (weighted @ self._covariance[seen]).reshape(len(rows), *pilots.shape[1:])
        return estimate if noise else np.where(counts[:, None, None] > 0, pilots, estimate)


class LeastSquares:
    """The raw pilots. A port without any takes those of the nearest observed one among `positions` [N, 2]."""

    def __init__(self, positions: np.ndarray) -> None:
        self._positions = positions

    def __call__(self, pilots: np.ndarray, counts: np.ndarray, noise: float) -> np.ndarray:
        estimate = np.empty_like(pilots)
        for rows, repeats in _alike(counts):
            seen = np.flatnonzero(repeats)
            estimate[rows] = pilots[rows][..., seen[KDTree(self._positions[seen]).query(self._positions)[1]]]
        return estimate


class OwnEstimator:
    """The user's estimator, with its result checked."""

    def __init__(self, record: OwnCode) -> None:
        if record.code is None:
            raise InputError(
                f"These settings only name the estimator {record.name}, and code is never imported for a "
                "stored name. Give the function itself, as in Csi(pilot_rounds=1, estimator=function)."
            )
        self._name, self._code = record.name, record.code

    def __call__(self, pilots: np.ndarray, counts: np.ndarray, noise: float) -> np.ndarray:
        try:
            result = self._code(pilots, counts, noise)
        except Exception as error:
            error.add_note(f"Raised by the estimator {self._name}.")
            raise
        estimate = result.numpy(force=True) if is_tensor(result) else result
        if not isinstance(estimate, np.ndarray) or estimate.dtype.kind != "c":
            fault = "no array of complex numbers"
        elif estimate.shape != pilots.shape:
            fault = f"the shape {list(estimate.shape)}"
        elif not np.isfinite(estimate).all():
            fault = "NaN or Inf"
        elif not estimate.any(axis=(1, 3)).all():
            fault = "a user with only zeros"
        else:
            return estimate.astype(np.complex64)
        raise InputError(
            f"The estimator {self._name} gave {fault}. Return the channel on all ports, as complex "
            f"[realizations, subcarriers, users, ports], here {list(pilots.shape)}."
        )


def probe_masks(system: System, rounds: int, first: np.ndarray | None = None) -> np.ndarray:
    """Bool [rounds, N], starting with the mask `first` if it is given. Each fills the zones' quotas.

    Ports that have been observed least go first, so enough rounds cover the array. Among those, the one
    that is furthest from the observed ones is taken.
    """
    positions, zones, quotas = system.positions, port_zones(system.array), zone_quotas(system.array)
    masks, crowding = np.zeros((rounds, len(zones)), bool), np.zeros(len(zones))

    def observe(mask: np.ndarray, port: int) -> None:
        mask[port] = True
        crowding[:] += 1 / (1 + (cdist(positions[port, None], positions)[0] / _REACH) ** 4)

    for index, mask in enumerate(masks):
        if index == 0 and first is not None:
            for port in np.flatnonzero(first).tolist():
                observe(mask, port)
            continue
        counts, room = masks.sum(axis=0), quotas.copy()
        for _ in range(system.array.active):
            free = np.flatnonzero(~mask & (room[zones] > 0))
            port = free[np.lexsort((crowding[free].round(9), counts[free]))[0]]
            observe(mask, port)
            room[zones[port]] -= 1
    return masks
