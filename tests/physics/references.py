"""The paper's equations written out plainly, one channel at a time, and small inputs to try them on."""

import numpy as np
from hypothesis import strategies as st

from faa_lightning import Array, Backend

SMALL = Array(shape=(6, 4), aperture=(2.0, 1.2), active=8, zones=(2, 2))


def line(ports, active):
    return Array(shape=(ports, 1), aperture=(5.0, 0.0), active=active, zones=None)


def unit_power(h):
    return h / np.sqrt(np.mean(abs(h) ** 2, axis=-1, keepdims=True))


def rayleigh(*shape, seed=0):
    """Independent entries, at unit mean power along the last axis, as complex64."""
    rng = np.random.default_rng(seed)
    return unit_power(rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def random_mask(array, seed=0):
    return np.random.default_rng(seed).permutation(array.ports) < array.active


@st.composite
def arrays(draw, longest=7.5):
    """Any grid, lines included, with any active count and any zones that tile it."""
    shape = [draw(st.integers(2, 9)), draw(st.integers(1, 9))]
    aperture = [draw(st.floats(1.01, longest)), draw(st.floats(0.3, longest)) if shape[1] > 1 else 0.0]
    zones = [draw(st.sampled_from([z for z in range(1, size + 1) if size % z == 0])) for size in shape]
    order = draw(st.sampled_from([1, -1]))
    return Array(
        shape=shape[::order],
        aperture=aperture[::order],
        active=draw(st.integers(1, shape[0] * shape[1])),
        zones=draw(st.sampled_from([zones[::order], None])),
    )


def rates(gains, noise):
    power = abs(gains) ** 2
    return np.array([np.log2(1 + row[k] / (noise + np.delete(row, k).sum())) for k, row in enumerate(power)])


def proxy(h, regulariser=0.1, snr=10.0):
    """The terms of R_sel for h [K, M]."""
    precoder = h.conj().T @ np.linalg.inv(h @ h.conj().T + regulariser * np.eye(len(h)))
    return rates(h @ precoder / np.linalg.norm(precoder), 1 / snr)


def drive_metrics(impedance, backend):
    """R_acc, I and Q_v, each with its budget."""
    identity = np.eye(len(impedance))
    loop = impedance + backend.source_resistance * identity
    return [
        ((impedance + impedance.conj().T) / 2, backend.max_power),
        (identity, backend.max_current_sq),
        (loop.conj().T @ loop, backend.max_voltage_sq),
    ]


def usage(currents, impedance, backend):
    """The used share of the power, current and voltage budgets."""
    metrics = drive_metrics(impedance, backend)
    return np.array([np.trace(currents.conj().T @ q @ currents).real / budget for q, budget in metrics])


def precoder(h, impedance, backend):
    """W and γ for h [K, M]."""
    (accepted, _), (identity, _), (voltage, _) = drive_metrics(impedance, backend)
    metric = (
        accepted / (np.trace(accepted).real / len(identity))
        + backend.eta_current * identity
        + backend.eta_voltage * voltage / (np.trace(voltage).real / len(identity))
    )
    basis = np.linalg.solve(metric, h.conj().T)
    currents = basis @ np.linalg.inv(h @ basis + backend.lambda_rzf * np.eye(len(h)))
    gamma = min(1.0, usage(currents, impedance, backend).max() ** -0.5)
    return gamma * currents, gamma


def link(h, mask, impedance, backend=None, estimate=None):
    """Each user's R_EM, and γ, for the normalised h [K, N] with open idle ports."""
    backend, h = backend or Backend(), h.astype(complex)
    known = h if estimate is None else estimate.astype(complex)
    currents, gamma = precoder(known[:, mask], impedance[np.ix_(mask, mask)], backend)
    noise = np.median(abs(h) ** 2) * backend.max_power / (10 ** (backend.snr_db / 10) * impedance[0, 0].real)
    return rates(h[:, mask] @ currents, noise), gamma
