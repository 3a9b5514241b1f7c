"""Whether a selector that was made for one system may be used on another."""

import warnings

from faa_lightning._errors import InputError, ModelMismatchWarning
from faa_lightning.physics._system import System, geometry_differences, model_differences


def check_fit(
    origin: str, own: System, system: System, *, any_quota: bool = False, electrical: bool = True
) -> tuple[str, ...]:
    """Refuse another geometry, and warn of another electrical model.

    Args:
        origin: the file or selector, for messages.
        any_quota: other active counts and zones get a warning only, as in a zero-shot test.
        electrical: whether to compare impedance, idle load and backend.
    Returns:
        The differences that were warned of.
    """
    if own is system:
        return ()
    geometry = geometry_differences(own.array, system.array)
    if geometry and not (
        any_quota and all(key.startswith(("array.active", "array.zones")) for key in geometry)
    ):
        raise InputError(f"{origin} was made for another array. Set {' '.join(geometry)}, or make it anew.")
    found = [f"it had {key}" for key in geometry] + (model_differences(own, system) if electrical else [])
    if found:
        warnings.warn(mismatch_message(origin, tuple(found)), ModelMismatchWarning, stacklevel=4)
    return tuple(found)


def mismatch_message(origin: str, differences: tuple[str, ...]) -> str:
    listed = "; ".join(differences)
    return f"{origin} was made for another array model: {listed}. One made for this model may do better."
