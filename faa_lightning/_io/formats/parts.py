"""Complex values that were saved as two real parts."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.formats.variable import Index, Variable, join_parts

_PART_WORDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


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
    is_polar = functools.cache(lambda: _looks_polar(variable, axis))

    def read(index: Index) -> np.ndarray:
        if is_polar():
            raise InputError(
                f"{origin} has an axis of 2 that looks like magnitude and phase, not real and imaginary "
                "parts: its first half never changes sign. Save the values as complex numbers."
            )
        return join_parts(*np.moveaxis(variable.read((*index[:axis], slice(None), *index[axis:])), axis, 0))

    chunks = variable.chunks and without_axis(variable.chunks)
    return replace(
        variable, shape=without_axis(variable.shape), read=read, is_complex=lambda: True, chunks=chunks
    )


def _looks_polar(variable: Variable, axis: int) -> bool:
    """Magnitudes, linear or in dB, beside what could be angles. A part of the values may do so by chance."""
    positive = negative = angles = 0
    for index in variable.blocks(whole=[axis]):
        first, second = np.moveaxis(variable.read(index), axis, 0)
        positive += int((first > 0).sum())
        negative += int((first < 0).sum())
        angles += int(second.any())
        if (positive and negative) or np.abs(second).max() > 360:
            return False
    return angles > 0 and positive + negative >= max(64, variable.size / 8)


def join_trailing_axis(variable: Variable, origin: str) -> Variable:
    """`variable`, with a last axis of 2 taken as real and imaginary parts if the values are real."""
    ends_in_pair = variable.shape[-1] == 2 and len(variable.shape) > 1 and not variable.cell_axes
    if ends_in_pair and not variable.is_complex():
        return join_axis(variable, len(variable.shape) - 1, origin)
    return variable
