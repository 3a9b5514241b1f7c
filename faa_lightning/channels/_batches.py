"""What a drawn source is asked for, and the loop that fills a long draw batch by batch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning._limits import MAX_ARRAY_BYTES, check_size
from faa_lightning.channels._normalise import BLOCKED, NOT_FINITE
from faa_lightning.channels._scale import RANGE_ADVICE, scaled
from faa_lightning.channels._settings import DrawnSettings
from faa_lightning.channels._size import empty_channels
from faa_lightning.physics._geometry import centred_positions
from faa_lightning.physics._settings import Array


class Waves(NamedTuple):
    """L plane waves for each user, as a source draws them. Their phases refer to the array's centre."""

    gains: np.ndarray  # α, complex [..., K, L]
    directions: np.ndarray  # (u, v), [..., K, L, 2]

    def seen_from(self, origin: np.ndarray) -> "Waves":
        """The same waves, with their phases at the point `origin` [2]."""
        return Waves(self.gains * np.exp(2j * np.pi * self.directions @ origin), self.directions)


@dataclass(frozen=True)
class Request:
    """The first `count` realizations of one stream of a source, for the ports of `array`.

    Attributes:
        stream: 0, 1 or 2 for training, validation or test. Streams are independent.
        normalise: whether each user is scaled to unit mean power over the ports.
        beside: further places [N′, 2], in wavelengths from the array's centre. They count as ports that
            follow the array's, and leave the draws for those as they are.
    """

    array: Array
    stream: int
    count: int
    normalise: bool = True
    cache_dir: Path | None = None
    beside: np.ndarray | None = None

    @property
    def positions(self) -> np.ndarray:
        """[N, 2]: the places of the ports, in wavelengths from the array's centre."""
        ports = centred_positions(self.array)
        return ports if self.beside is None else np.vstack([ports, self.beside])

    @property
    def off_grid(self) -> np.ndarray | None:
        """`positions`, or None if they are the array's own grid, which some sources draw faster."""
        return None if self.array.is_grid and self.beside is None else self.positions


def draw_in_batches(
    source: DrawnSettings,
    request: Request,
    batch: int,
    draw_batch: Callable[[np.random.SeedSequence], np.ndarray],
) -> np.ndarray:
    """Complex64 [count, K, N], from calls of `draw_batch` that each give [batch, K, N].

    Each batch has its own seed, and the last is drawn whole and then cut. So a longer draw extends a
    shorter one bit for bit, and only one batch is in memory beside the result.
    """
    shape = request.count, source.users, len(request.positions)
    channels = empty_channels(shape, f"data={source.source}", "Lower data.split.")
    for start, seed in _batch_seeds(source, request, batch):
        drawn = draw_batch(seed)
        channels[start : start + batch], status = scaled(drawn[: request.count - start], request.normalise)
        if status.any():
            realization, user = np.argwhere(status)[0]
            fault = {
                NOT_FINITE: "NaN or Inf. Correct the generator.",
                BLOCKED: "only zeros. Draw such a user again, or give it a weak channel.",
            }.get(status[realization, user], f"values that cannot keep their scale. {RANGE_ADVICE}")
            raise InputError(f"{source.title} gave user {user} of realization {start + realization} {fault}")
    return channels


def paths_in_batches(
    source: DrawnSettings, request: Request, batch: int, draw_batch: Callable[[np.random.SeedSequence], Waves]
) -> Waves:
    """The paths behind `draw_in_batches`. A batch with fewer paths than another is filled up with zeros."""
    batches = []
    for _, seed in _batch_seeds(source, request, batch):
        batches.append(draw_batch(seed))
        check_paths_size(source, request, batches[-1].gains.shape[-1])
    shape = len(batches) * batch, source.users, max(gains.shape[-1] for gains, _ in batches)
    whole = Waves(np.zeros(shape, complex), np.zeros((*shape, 2)))
    for index, (gains, directions) in enumerate(batches):
        place = np.s_[index * batch : (index + 1) * batch, :, : gains.shape[-1]]
        whole.gains[place], whole.directions[place] = gains, directions
    return Waves(whole.gains[: request.count], whole.directions[: request.count])


def check_paths_size(source: DrawnSettings, request: Request, paths: int) -> None:
    """Refuse a request whose `Waves`, with so many `paths` for each user, would be too large."""
    size = 32 * request.count * source.users * paths
    check_size(
        f"The paths of data={source.source} need", size, MAX_ARRAY_BYTES, "Draw fewer channels or paths."
    )


def _batch_seeds(
    source: DrawnSettings, request: Request, batch: int
) -> Iterator[tuple[int, np.random.SeedSequence]]:
    """The index of each batch's first realization, and its seed."""
    for index, start in enumerate(range(0, request.count, batch)):
        yield start, np.random.SeedSequence(source.seed, spawn_key=(request.stream, index))


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Independent CN(0, 1) values as complex64."""
    return (rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)).view(np.complex64)[..., 0]
