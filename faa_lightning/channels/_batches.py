"""What a drawn source is asked for, and the loop that fills a long draw batch by batch."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from faa_lightning._errors import InputError
from faa_lightning.channels._normalise import BLOCKED, NOT_FINITE
from faa_lightning.channels._scale import RANGE_ADVICE, scaled
from faa_lightning.channels._settings import DrawnSettings
from faa_lightning.channels._size import empty_channels
from faa_lightning.physics._geometry import centred_positions
from faa_lightning.physics._settings import Array


@dataclass(frozen=True)
class Request:
    """The first `count` realizations of one stream of a source, for the ports of `array`.

    Attributes:
        stream: 0, 1 or 2 for training, validation or test. Streams are independent.
        normalise: whether each user is scaled to unit mean power over the ports.
    """

    array: Array
    stream: int
    count: int
    normalise: bool = True
    cache_dir: Path | None = None

    @property
    def positions(self) -> np.ndarray:
        """[N, 2]: the places of the ports, in wavelengths from the array's centre."""
        return centred_positions(self.array)

    @property
    def off_grid(self) -> np.ndarray | None:
        """`positions`, or None if they are the array's own grid, which some sources draw faster."""
        return None if self.array.is_grid else self.positions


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
    for index, start in enumerate(range(0, request.count, batch)):
        drawn = draw_batch(np.random.SeedSequence(source.seed, spawn_key=(request.stream, index)))
        channels[start : start + batch], status = scaled(drawn[: request.count - start], request.normalise)
        if status.any():
            realization, user = np.argwhere(status)[0]
            fault = {
                NOT_FINITE: "NaN or Inf. Correct the generator.",
                BLOCKED: "only zeros. Draw such a user again, or give it a weak channel.",
            }.get(status[realization, user], f"values that cannot keep their scale. {RANGE_ADVICE}")
            raise InputError(f"{source.title} gave user {user} of realization {start + realization} {fault}")
    return channels


def complex_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Independent CN(0, 1) values as complex64."""
    return (rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)).view(np.complex64)[..., 0]
