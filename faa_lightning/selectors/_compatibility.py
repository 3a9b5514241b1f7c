"""Whether a selector that was made for one system may be used on another."""

import hashlib
import warnings

from faa_lightning._errors import InputError, ModelMismatchWarning
from faa_lightning.physics._system import System, geometry_differences, model_differences, with_region


def check_fit(
    origin: str, made_for: System, system: System, *, free: tuple[str, ...] = (), electrical: bool = True
) -> tuple[str, ...]:
    """Refuse another geometry, and warn of another electrical model.

    Args:
        origin: the file or selector, for messages.
        free: keys of the geometry, such as `array.active`, that get a warning only, as in a zero-shot test.
        electrical: whether to compare impedance, idle load and backend.
    Returns:
        The differences that were warned of.
    """
    if made_for is system:
        return ()
    geometry = geometry_differences(made_for.array, system.array)
    if not all(key.startswith(free) for key in geometry):
        raise InputError(f"{origin} was made for another array. Set {' '.join(geometry)}, or make it anew.")
    found = [f"it had {key}" for key in geometry] + (
        model_differences(made_for, system) if electrical else []
    )
    if found:
        warnings.warn(mismatch_message(origin, tuple(found)), ModelMismatchWarning, stacklevel=4)
    return tuple(found)


def in_stored_region(system: System, stored: System) -> System:
    """`system` with the sidelobe region of `stored`, to build a stored selector on.

    It then keeps its target where it was made to, and chooses the same masks wherever they are measured.
    """
    return with_region(system, stored.array.main_lobe, stored.array.scan_deg)


def mismatch_message(origin: str, differences: tuple[str, ...]) -> str:
    listed = "; ".join(differences)
    return f"{origin} was made for another array model: {listed}. One made for this model may do better."


def precoder_digest(system: System) -> str | None:
    """What tells one training of the user's precoder from another. None if it is no torch module."""
    state = getattr(getattr(system.backend.precoder, "code", None), "state_dict", None)
    if state is None:
        return None
    # In single precision, which is how a checkpoint's selector keeps them.
    values = (v.cfloat() if v.is_complex() else v.float() for v in state().values() if hasattr(v, "dtype"))
    return hashlib.sha256(b"".join(v.numpy(force=True).tobytes() for v in values)).hexdigest()
