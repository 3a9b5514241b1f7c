"""3GPP TR 38.901 V19.2 UMi channels, drawn by Sionna for the configured array."""

import importlib.metadata
import itertools
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from faa_lightning._errors import InputError
from faa_lightning._io.cache import cached_array
from faa_lightning.channels._port_order import stored_ports
from faa_lightning.channels._rays import Rays, sum_of_rays
from faa_lightning.channels._scale import scaled
from faa_lightning.channels._settings import SionnaSource
from faa_lightning.channels._sionna_rays import drawn_rays, keep_rays_apart
from faa_lightning.channels._size import empty_channels
from faa_lightning.physics._geometry import centred_positions
from faa_lightning.physics._settings import Array

logger = logging.getLogger(__name__)

# The release of TR 38.901 whose parameter tables are used.
_SPEC_VERSION = "19.2"
# User-port pairs in one call, for each of which Sionna holds hundreds of rays. The draws depend on it.
_LINKS_PER_CALL = 2**14
_MOST_REALIZATIONS_PER_CALL = 32
_ON_CPU = {"precision": "single", "device": "cpu"}
# The rays of so many users are in memory at a time, and make one entry of the cache (9 MB).
_USERS_PER_BLOCK = 1024
_KEYS_OF_PATHS = {"source", "seed", "users", "carrier_frequency_hz", "indoor_probability", "element_pattern"}

_Reseed = Callable[[np.random.SeedSequence], None]


def draw_sionna_umi(
    source: SionnaSource,
    array: Array,
    stream: int,
    count: int,
    cache_dir: Path | None,
    *,
    normalise: bool = True,
    positions: np.ndarray | None = None,
) -> np.ndarray:
    """C-contiguous complex64 [count, K, N], or [count, T, F, K, N] with time steps or subcarriers.

    The paths are the same whatever the bandwidth, the speed and the steps. Subcarrier F // 2 at step 0 is
    the channel that is drawn without them.

    Args:
        stream: 0, 1 or 2 for training, validation or test. Streams are independent, and a longer draw
            of one starts with the shorter draw.
        normalise: true scales each user at each step to unit mean power over ports and subcarriers. False
            keeps path loss, shadowing and the element's gain, so that |h|² is a power gain.
        positions: [N, 2] in wavelengths, in place of the grid of `array`. The paths stay the same.
    """
    key = {**source.model_dump(include=_KEYS_OF_PATHS), "stream": stream, "sionna": _sionna_version()}
    places = centred_positions(array) if positions is None else positions
    if source.steps_and_subcarriers:
        return _sum_rays(source, array, stream, count, normalise, places, cache_dir, key)
    # Plain channels are smaller than their rays, so the cache holds them.
    key |= {"shape": array.shape, "aperture": array.aperture, "count": count}
    if not normalise or positions is not None:
        key |= {"normalise": normalise, "positions": None if positions is None else positions.tolist()}
    if source.sum_in_sionna:
        draw = partial(_sum_in_sionna, source, array, stream, count, normalise, positions)
        return cached_array(cache_dir, "sionna_umi", key, draw)
    draw = partial(_sum_rays, source, array, stream, count, normalise, places, None, {})
    return cached_array(cache_dir, "sionna_summed_rays", key, lambda: draw()[:, 0, 0])


def _sionna_version() -> str:
    """Found without the import, which takes seconds that a cached draw does not need."""
    for distribution in ("sionna-no-rt", "sionna"):
        try:
            return importlib.metadata.version(distribution)
        except importlib.metadata.PackageNotFoundError:
            continue
    raise _missing_extra()


def _missing_extra() -> InputError:
    return InputError(
        'data=sionna_umi needs the extra `sionna`. In the project\'s folder, run: pip install ".[sionna]"'
    )


def _sum_in_sionna(
    source: SionnaSource, array: Array, stream: int, count: int, normalise: bool, positions: np.ndarray | None
) -> np.ndarray:
    """The plain definition, in which Sionna holds every ray at every port."""
    ports = stored_ports("sionna", array.shape) if positions is None else np.arange(len(positions))
    shape = (count, source.users, len(ports))
    channels = empty_channels(shape, f"a draw of {count} realizations", "Lower data.split.")
    if not count:
        return channels
    logger.info("Drawing %d UMi realizations with Sionna.", count)
    with _borrowed_generators() as reseed:
        model = _model(source, array, positions)
        for rows, users, _ in _drops(model, reseed, source, array, stream, range(count)):
            paths, _ = model(num_time_samples=1, sampling_frequency=1.0)
            drawn, target = paths[:, :, 0, 0, :, :, 0].sum(dim=-1).numpy(), channels[rows, users]
            target[:] = scaled(drawn[: len(target), : target.shape[1], ports], normalise)[0]
    return channels


def _sum_rays(
    source: SionnaSource,
    array: Array,
    stream: int,
    count: int,
    normalise: bool,
    positions: np.ndarray,
    cache_dir: Path | None,
    key: dict[str, Any],
) -> np.ndarray:
    """[count, T, F, K, N]. The cache holds the rays, which are smaller than a band and serve a sweep."""
    steps, subcarriers = source.time_steps, source.subcarriers
    shape = (count, steps, subcarriers, source.users, len(positions))
    channels = empty_channels(shape, f"a draw of {count} realizations", source.size_advice)
    offsets_hz = (np.arange(subcarriers) - subcarriers // 2) * (source.bandwidth_hz or 0.0) / subcarriers
    moved = np.arange(steps) * source.step_m * source.carrier_frequency_hz / speed_of_light
    if count:
        sizes = f"T = {steps} and F = {subcarriers}" if source.steps_and_subcarriers else "Sionna"
        logger.info("Drawing %d UMi realizations with %s.", count, sizes)
    batch, _ = call = _call_size(source, array)
    block = batch * max(1, _USERS_PER_BLOCK // (batch * source.users))
    for start in range(0, count, block):
        rows = range(start, min(start + block, count))
        entry = key | {"call": call, "realizations": [rows.start, rows.stop]}
        rays = cached_array(cache_dir, "sionna_rays", entry, partial(_draw_rays, source, array, stream, rows))
        for row, user in np.ndindex(len(rows), source.users):
            h = sum_of_rays(Rays(*rays[row, user]), positions, offsets_hz, moved)
            channels[start + row, :, :, user] = scaled(h.reshape(steps, -1), normalise)[0].reshape(h.shape)
    return channels


def _draw_rays(source: SionnaSource, array: Array, stream: int, realizations: range) -> np.ndarray:
    """The entries of `Rays` for each user, [realizations, K, entries, R]."""
    rays = None
    with _borrowed_generators() as reseed:
        model = _model(source, array, np.zeros((1, 2)))
        keep_rays_apart(model)
        for rows, users, topology in _drops(model, reseed, source, array, stream, realizations):
            drawn = np.stack(drawn_rays(model, topology), axis=2)
            if rays is None:
                rays = np.empty((len(realizations), source.users, *drawn.shape[2:]), np.float32)
            target = rays[rows, users]
            target[:] = drawn[: len(target), : target.shape[1]]
    assert rays is not None
    return rays


def _call_size(source: SionnaSource, array: Array) -> tuple[int, int]:
    """The realizations and the users in one call of Sionna."""
    users = min(source.users, _LINKS_PER_CALL // array.ports)
    return min(_LINKS_PER_CALL // (users * array.ports), _MOST_REALIZATIONS_PER_CALL), users


def _drops(
    model: Any, reseed: _Reseed, source: SionnaSource, array: Array, stream: int, realizations: range
) -> Iterator[tuple[slice, slice, tuple[Any, ...]]]:
    """Set `model` to fresh drops of users in one sector, call by call.

    Calls have one size whatever the count, and each has its own seed: that makes draws extensible.

    Yields:
        Which of `realizations` and which users the call covers, and its topology.
    """
    from sionna.phy.channel import gen_single_sector_topology

    batch, users = _call_size(source, array)
    # Only the headings are used. A fixed speed keeps them, and all other draws, whatever data.speed_kmh is.
    keys = {"indoor_probability": source.indoor_probability, "min_ut_velocity": 1.0, "max_ut_velocity": 1.0}
    for row, user in itertools.product(range(0, len(realizations), batch), range(0, source.users, users)):
        place = (stream, realizations[row] // batch, user // users)
        reseed(np.random.SeedSequence(source.seed, spawn_key=place))
        model.reset_topology()
        topology = gen_single_sector_topology(batch, users, "umi", **keys, **_ON_CPU)
        model.set_topology(*topology)
        yield slice(row, row + batch), slice(user, user + users), topology


@contextmanager
def _borrowed_generators() -> Iterator[_Reseed]:
    """Yield a function that seeds what Sionna draws from, and put every state back afterwards."""
    import torch

    # Importing Sionna reseeds torch on every device, so the import belongs inside.
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        try:
            from sionna.phy import config
        except ImportError as error:
            raise _missing_extra() from error
        generator = config.torch_rng("cpu")
        state = generator.get_state()

        def reseed(sequence: np.random.SeedSequence) -> None:
            for target, seed in zip(
                (generator, torch.default_generator), sequence.generate_state(2), strict=True
            ):
                target.manual_seed(int(seed))

        try:
            yield reseed
        finally:
            generator.set_state(state)


def sionna_panel(array: Array, frequency_hz: float, pattern: str) -> Any:
    """Sionna's vertically polarised panel with our ports: x is horizontal, and y points up."""
    # An axis with one port has no pitch, but Sionna wants a positive one.
    pitch = [
        length / (size - 1) if size > 1 else 0.5
        for size, length in zip(array.shape, array.aperture, strict=True)
    ]
    return _panel(array.shape, pitch, frequency_hz, pattern)


def _free_panel(positions: np.ndarray, frequency_hz: float, pattern: str) -> Any:
    """Sionna builds only grids, so a row of as many elements is moved to `positions`."""
    panel = _panel((len(positions), 1), [0.5, 0.5], frequency_hz, pattern)
    panel.ant_pos[:, 1:] = panel.ant_pos.new_tensor(positions * speed_of_light / frequency_hz)
    return panel


def _panel(shape: tuple[int, int], pitch: list[float], frequency_hz: float, pattern: str) -> Any:
    from sionna.phy.channel.tr38901 import PanelArray

    return PanelArray(
        num_cols_per_panel=shape[0],
        num_rows_per_panel=shape[1],
        element_horizontal_spacing=pitch[0],
        element_vertical_spacing=pitch[1],
        polarization="single",
        polarization_type="V",
        antenna_pattern={"isotropic": "omni", "3gpp": "38.901"}[pattern],
        carrier_frequency=frequency_hz,
        **_ON_CPU,
    )


def _model(source: SionnaSource, array: Array, positions: np.ndarray | None = None) -> Any:
    from sionna.phy.channel.tr38901 import UMi

    frequency_hz = source.carrier_frequency_hz
    if positions is None:
        panel = sionna_panel(array, frequency_hz, source.element_pattern)
    else:
        panel = _free_panel(positions, frequency_hz, source.element_pattern)
    return UMi(
        carrier_frequency=frequency_hz,
        o2i_model="low",
        ut_array=_panel((1, 1), [0.5, 0.5], frequency_hz, "isotropic"),
        bs_array=panel,
        direction="downlink",
        spec_version=_SPEC_VERSION,
        **_ON_CPU,
    )
