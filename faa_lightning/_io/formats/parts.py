"""Complex values that were saved as two real parts."""

import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.variable import Index, Variable, join_parts

_PART_WORDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))
# The ranges that phases are wrapped to, as their middle and half their width.
_PHASE_RANGES = ((0, np.pi), (np.pi, np.pi), (0, 180), (180, 180))
# Fewer values than this may look like anything by chance.
_FEWEST_VALUES = 64
_BLOCKS_TO_SAMPLE = 64
_SAVE_COMPLEX = (
    "Save the values as complex numbers, such as 10^(dB/20)·exp(j·phase) with the phase in radians."
)


def can_pair(real: Variable, imaginary: Variable) -> bool:
    return real.shape == imaginary.shape and not real.is_complex() and not imaginary.is_complex()


def pair(real: Variable, imaginary: Variable) -> Variable:
    """The complex variable named `real+imaginary`."""
    return replace(
        real,
        name=f"{real.name}+{imaginary.name}",
        read=lambda index: join_parts(real.read(index), imaginary.read(index)),
        is_complex=lambda: True,
    )


def checked_pair(real: Variable, imaginary: Variable, path: Path) -> Variable:
    """The `pair` of two variables that the user has named, unless they hold a gain and a phase."""
    joined = pair(real, imaginary)

    @functools.cache
    def is_polar() -> bool:
        sample = joined.read(next(joined.blocks(whole=())))
        return _is_gain_and_phase(sample.real, sample.imag)

    def read(index: Index) -> np.ndarray:
        if is_polar():
            raise InputError(
                f"{real.name} and {imaginary.name} in {path} look like a gain and a phase, not real and "
                f"imaginary parts. {_SAVE_COMPLEX}"
            )
        return joined.read(index)

    return replace(joined, read=read)


def named_pairs(variables: list[Variable]) -> Iterator[tuple[str, Variable, Variable]]:
    """(H, H_real, H_imag), and likewise for Hr and Hi, re_H and im_H, H.real and H.imag."""
    by_name = {variable.name: variable for variable in variables}
    for real in variables:
        for stem, partner in _partner_names(real.name):
            if partner in by_name and can_pair(real, by_name[partner]):
                yield stem, real, by_name[partner]
                break


def _partner_names(name: str) -> Iterator[tuple[str, str]]:
    for real, imaginary in _PART_WORDS:
        for spell in (str.lower, str.upper, str.capitalize):
            for match in re.finditer(spell(real), name):
                before, after = name[: match.start()], name[match.end() :]
                stem = before + after.lstrip("_") if after.strip("_") else before.rstrip("._")
                yield stem, before + spell(imaginary) + after


def join_axis(variable: Variable, axis: int, origin: str) -> Variable:
    """The complex variable whose real and imaginary parts lie along `axis`, which has length 2."""

    def without_axis(sizes: tuple[int, ...]) -> tuple[int, ...]:
        return sizes[:axis] + sizes[axis + 1 :]

    # Asked on the first read, so that a file past the limits is still refused from its header.
    polar_sign = functools.cache(lambda: _polar_sign(variable, axis))

    def read(index: Index) -> np.ndarray:
        if sign := polar_sign():
            raise InputError(
                f"{origin} has an axis of 2 that looks like magnitude and phase, not real and imaginary "
                f"parts: {sign}. {_SAVE_COMPLEX}"
            )
        return join_parts(*np.moveaxis(variable.read((*index[:axis], slice(None), *index[axis:])), axis, 0))

    chunks = variable.chunks and without_axis(variable.chunks)
    return replace(
        variable, shape=without_axis(variable.shape), read=read, is_complex=lambda: True, chunks=chunks
    )


def _polar_sign(variable: Variable, axis: int) -> str | None:
    """What shows that the halves along `axis` are magnitudes, linear or in dB, and angles."""
    positive = negative = angles = seen = 0
    for index in itertools.islice(variable.blocks(whole=[axis]), _BLOCKS_TO_SAMPLE):
        first, second = np.moveaxis(variable.read(index), axis, 0)
        if _is_gain_and_phase(first, second):
            return "one half fills a full turn evenly, as phases do, and the other could be a gain in dB"
        positive += int((first > 0).sum())
        negative += int((first < 0).sum())
        angles, seen = angles + int(second.any()), seen + first.size
        if (positive and negative) or np.abs(second).max() > 360:
            return None
    # A part of the values may keep their sign by chance.
    is_polar = angles > 0 and positive + negative >= max(_FEWEST_VALUES, seen / 4)
    return "its first half never changes sign" if is_polar else None


def _is_gain_and_phase(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether one of the two fills a full turn and the other does not. Real and imaginary parts are alike."""
    used = np.isfinite(first) & np.isfinite(second) & (first != 0) & (second != 0)
    first, second = first[used].astype(float), second[used].astype(float)
    if len(first) < _FEWEST_VALUES or _fills_a_turn(first) == _fills_a_turn(second):
        return False
    from scipy.stats import ks_2samp

    is_as_strong = 1 / 1.5 < np.linalg.norm(first) / np.linalg.norm(second) < 1.5
    return not is_as_strong or ks_2samp(first, second, method="asymp").pvalue < 1e-6


def _fills_a_turn(values: np.ndarray) -> bool:
    """Whether the values stay within a range of phases, and come as often near its ends as phases do."""
    for middle, reach in _PHASE_RANGES:
        places = (values - middle) / reach
        ends = np.mean(places < -0.75), np.mean(places > 0.75)  # each an eighth for even phases
        if np.abs(places).max() < 1.001 and min(ends) > 0.03 and sum(ends) > 0.1:
            return True
    return False


def join_trailing_axis(variable: Variable, origin: str) -> Variable:
    """`variable`, with a last axis of 2 taken as real and imaginary parts if the values are real."""
    ends_in_pair = variable.shape[-1] == 2 and len(variable.shape) > 1 and not variable.cell_axes
    if ends_in_pair and not variable.is_complex():
        return join_axis(variable, len(variable.shape) - 1, origin)
    return variable
