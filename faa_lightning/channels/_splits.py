"""The training, validation and test channels of any source."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._io.inputs import file_digest, text_digest
from faa_lightning.channels._bands import as_sequences
from faa_lightning.channels._batches import Request
from faa_lightning.channels._checked import fingerprints, normalised
from faa_lightning.channels._drawn import draw
from faa_lightning.channels._learned import place_marks, user_marks
from faa_lightning.channels._settings import FileSource, SionnaSource, Source
from faa_lightning.channels._size import check_channel_size
from faa_lightning.physics._settings import Array

PARTS = ("train", "validation", "test")
# Streams of a drawn source that no split uses.
CALIBRATION_STREAM, SWEEP_STREAM = 3, 4


def default_split(count: int, related: int = 1) -> tuple[int, int, int]:
    """12:2:5 in whole groups of `related`, with no part left empty once there are three groups."""
    groups = count // related
    test = max(1, round(groups * 5 / 19))
    validation = max(int(groups >= 3), round(groups * 2 / 19))
    return (groups - validation - test) * related, validation * related, test * related


class Splits:
    """Complex64 [n, K, N] for each part, or [n, T, F, K, N]. A drawn part is made on first use.

    With `normalise`, each user has unit mean power over the ports and subcarriers of a step. Without it, a
    file and a user's generator keep their values, `synthetic` and `sionna_umi` keep path loss and shadowing,
    and `rayleigh` and `field_response` have E|h|² = 1.

    Attributes:
        counts: the realizations in each of `PARTS`.
        time_steps: T, the steps of each sequence.
        subcarriers: F, the subcarriers that share a mask.
        users: K.
        related: how many realizations in a row are subcarriers or time steps of the same users.
        notes: what a reader of figures on these channels has to know.
        reading: how a file was understood, in types that JSON holds; None for a drawn source. It has the
            `path`, the `variable`, its stored `shape`, the role of each of those `axes`, the `port_order`,
            the chosen `subcarrier` and `time`, the `null_subcarriers` and `null_time_steps` that were left
            out, and whether the file has `magnitudes_only`.
    """

    def __init__(
        self, source: Source, array: Array, cache_dir: Path | None = None, *, normalise: bool = True
    ) -> None:
        self._source, self._array, self._cache_dir = source, array, cache_dir
        self._normalise = normalise
        self.reading: dict[str, Any] | None = None
        self._places = np.zeros((0, 1), np.int64)  # [n, K]: a mark for where in its file each user is
        if not isinstance(source, FileSource):
            self.counts, self.users, self.related, self.notes = source.split, source.users, 1, source.notes
            self.time_steps, self.subcarriers = source.steps_and_subcarriers or (1, 1)
            if source.steps_and_subcarriers:  # refused now, and not after the smaller parts were drawn
                shape = sum(self.counts), *source.steps_and_subcarriers, self.users, array.ports
                check_channel_size(shape, f"data.split={list(self.counts)}", source.size_advice)
            return
        from faa_lightning.channels._file import read_file

        found = read_file(source, array, normalise=normalise)
        self._stored, self.related, self.reading, self.notes, users = found
        variable = text_digest(file_digest(Path(source.path).expanduser()), str(found.reading["variable"]))
        self._places = place_marks(variable, users).repeat(self.related, axis=0)
        self.time_steps, self.subcarriers, self.users = as_sequences(self._stored).shape[1:4]
        self.counts = source.split or default_split(len(self._stored), self.related)
        if sum(self.counts) > len(self._stored):
            raise InputError(
                f"data.split={list(self.counts)} needs {sum(self.counts)} realizations, and {source.path} "
                f"has {len(self._stored)}. Lower the counts, or leave data.split out for the ratio 12:2:5."
            )
        if self.counts[0] % self.related or self.counts[1] % self.related:
            self.notes.append(
                f"data.split={list(self.counts)} puts the same users in two parts, which flatters a selector "
                f"that learns. Use multiples of {self.related}."
            )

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

    def related_channels(self, part: str = "test") -> dict[str, int] | None:
        """How the channels of "test" or of "all" form groups. An interval takes each as one sample."""
        first = 0 if part == "all" else sum(self.counts[:2])
        return {"count": self.related, "offset": first % self.related} if self.related > 1 else None

    def everything(self) -> np.ndarray:
        """The whole file, or the three drawn parts in turn."""
        if isinstance(self._source, FileSource):
            return self._stored
        if not any(self.counts):
            self.require("test")
        parts = [self._draw(stream, count) for stream, count in enumerate(self.counts) if count]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def sample(self, count: int = 16) -> np.ndarray:
        """The first few realizations, which hold about `count` channels, without drawing a whole part."""
        count = -(-count // (self.time_steps * self.subcarriers))
        return self._stored[:count] if isinstance(self._source, FileSource) else self._draw(0, count)

    def learned_places(self) -> np.ndarray:
        """Marks for the places in the file of the training and validation users. Drawn users have none."""
        return np.unique(self._places[: sum(self.counts[:2])])

    def recognised(self, seen: np.ndarray, split: str) -> np.ndarray:
        """A selector's marks `seen`, and those of the users in `split` whose places in the file it knows.

        `split` is "test" or "all". They may be on other subcarriers or time steps than it learned from.
        """
        if len(seen) and split == "all" and isinstance(self._source, SionnaSource):
            return np.concatenate([seen, self._known_by_sionnas_sum(self._source, seen)])
        if not len(seen) or not len(self._places):
            return seen
        rows = slice(sum(self.counts[:2]), sum(self.counts)) if split == "test" else slice(None)
        first = as_sequences(self._stored)[rows, 0, 0]
        return np.concatenate([seen, user_marks(first[np.isin(self._places[rows], seen)][:, None])])

    def _known_by_sionnas_sum(self, source: SionnaSource, seen: np.ndarray) -> np.ndarray:
        """The fingerprints of the channels that `seen` holds with the last digits of Sionna's sum."""
        if source.sum_in_sionna or source.steps_and_subcarriers:
            return seen[:0]

        def marks(stream: int, count: int, sum_in_sionna: bool) -> np.ndarray:
            request = Request(self._array, stream, count, self._normalise, self._cache_dir)
            h = draw(source.replace(sum_in_sionna=sum_in_sionna), request)
            return fingerprints(normalised(h) if self._normalise else h)

        found = [
            marks(stream, count, False)[np.isin(marks(stream, count, True), seen)]
            for stream, count in enumerate(self.counts[:2])
            # That sum is slow, so one channel is tried first.
            if count and np.isin(marks(stream, 1, True), seen).all()
        ]
        return np.concatenate([seen[:0], *found])

    def _part(self, index: int) -> np.ndarray:
        self.require(PARTS[index])
        if isinstance(self._source, FileSource):
            return self._stored[sum(self.counts[:index]) : sum(self.counts[: index + 1])]
        return self._draw(index, self.counts[index])

    def _draw(self, stream: int, count: int) -> np.ndarray:
        assert not isinstance(self._source, FileSource)
        request = Request(self._array, stream, count, self._normalise, self._cache_dir)
        return draw(self._source, request)
