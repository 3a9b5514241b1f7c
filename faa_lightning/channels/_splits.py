"""The training, validation and test channels of any source."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._batches import Request
from faa_lightning.channels._drawn import draw
from faa_lightning.channels._settings import FileSource, Source
from faa_lightning.physics._settings import Array

PARTS = ("train", "validation", "test")
# Streams of a drawn source that no split uses.
CALIBRATION_STREAM, SWEEP_STREAM = 3, 4


def default_split(count: int, samples: int = 1) -> tuple[int, int, int]:
    """12:2:5 in whole groups of `samples`, with no part left empty once there are three groups."""
    groups = count // samples
    test = max(1, round(groups * 5 / 19))
    validation = max(int(groups >= 3), round(groups * 2 / 19))
    return (groups - validation - test) * samples, validation * samples, test * samples


def _sample_notes(counts: tuple[int, int, int], samples: int) -> list[str]:
    notes = [
        f"Each {samples} channels in a row are subcarriers or time steps of the same users. Intervals take "
        "them as independent, and so are too narrow."
    ]
    if counts[0] % samples or counts[1] % samples:
        notes.append(
            f"data.split={list(counts)} puts the same users in two parts, which flatters a selector that "
            f"learns. Use multiples of {samples}."
        )
    return notes


class Splits:
    """Complex64 [n, K, N] for each part. A drawn part is made on first use.

    With `normalise`, each user has unit mean power over the ports. Without it, a file and a user's generator
    keep their values, `synthetic` and `sionna_umi` keep path loss and shadowing, and `rayleigh` and
    `field_response` have E|h|² = 1.

    Attributes:
        counts: the realizations in each of `PARTS`.
        notes: what a reader of figures on these channels has to know.
        reading: how a file was understood, in types that JSON holds; None for a drawn source. It has the
            `path`, the `variable`, its stored `shape`, the role of each of those `axes`, the `port_order`,
            the chosen `subcarrier` and `time`, the `null_subcarriers` that were left out, and whether the
            file has `magnitudes_only`.
    """

    def __init__(
        self, source: Source, array: Array, cache_dir: Path | None = None, *, normalise: bool = True
    ) -> None:
        self._source, self._array, self._cache_dir = source, array, cache_dir
        self._normalise = normalise
        self.notes: list[str] = []
        self.reading: dict[str, Any] | None = None
        if not isinstance(source, FileSource):
            self.counts = source.split
            return
        from faa_lightning.channels._file import read_file

        self._stored, samples, self.reading, self.notes = read_file(source, array, normalise=normalise)
        self.counts = source.split or default_split(len(self._stored), samples)
        if sum(self.counts) > len(self._stored):
            raise InputError(
                f"data.split={list(self.counts)} needs {sum(self.counts)} realizations, and {source.path} "
                f"has {len(self._stored)}. Lower the counts, or leave data.split out for the ratio 12:2:5."
            )
        if samples > 1:
            self.notes += _sample_notes(self.counts, samples)

    @property
    def magnitudes_only(self) -> bool:
        """Whether the file has no phases. Then nothing with more than one active port may be evaluated."""
        return bool(self.reading and self.reading["magnitudes_only"])

    def require(self, *parts: str) -> None:
        """Refuse a split that leaves one of `parts` empty."""
        for part in parts:
            if not self.counts[PARTS.index(part)]:
                raise InputError(
                    f"data.split={list(self.counts)} leaves no {part} channels, and this command needs "
                    "some. Give [train,validation,test] counts with at least one there."
                )

    @cached_property
    def train(self) -> np.ndarray:
        return self._part(0)

    @cached_property
    def validation(self) -> np.ndarray:
        return self._part(1)

    @cached_property
    def test(self) -> np.ndarray:
        return self._part(2)

    def everything(self) -> np.ndarray:
        """The whole file, or the three drawn parts in turn."""
        if isinstance(self._source, FileSource):
            return self._stored
        if not any(self.counts):
            self.require("test")
        parts = [self._draw(stream, count) for stream, count in enumerate(self.counts) if count]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def sample(self, count: int = 16) -> np.ndarray:
        """A few realizations, without drawing a whole part."""
        return self._stored[:count] if isinstance(self._source, FileSource) else self._draw(0, count)

    def _part(self, index: int) -> np.ndarray:
        self.require(PARTS[index])
        if isinstance(self._source, FileSource):
            return self._stored[sum(self.counts[:index]) : sum(self.counts[: index + 1])]
        return self._draw(index, self.counts[index])

    def _draw(self, stream: int, count: int) -> np.ndarray:
        assert not isinstance(self._source, FileSource)
        request = Request(self._array, stream, count, self._normalise, self._cache_dir)
        return draw(self._source, request)
