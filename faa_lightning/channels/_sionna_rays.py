"""The single rays of Sionna's UMi model, before it sums them over the ports and time steps.

Sionna holds every ray at every port and time step at once, which takes gigabytes for one short sequence.
Here it draws the rays for one element at the array's centre, and `sum_of_rays` does the rest.
"""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from faa_lightning.channels._rays import Rays

# TR 38.901, Table 7.5-5: how late each ray of the two strongest clusters is, in cluster delay spreads.
_SUBCLUSTER_DELAYS = [0.0] * 8 + [1.28] * 4 + [2.56] * 4 + [1.28] * 2 + [0.0] * 2


def keep_rays_apart(model: Any) -> None:
    """Make a Sionna model return each ray as a path of its own, after the line of sight."""
    model.return_rays = True
    # Sionna has no public switch for this. Without that step, the shapes in `drawn_rays` would not fit.
    model._cir_sampler._step_11_reduce_nlos = _rays_as_paths


def _rays_as_paths(coefficients: Any, rays: Any, cluster_delay_spread: Any) -> tuple[Any, Any]:
    import torch

    strongest = rays.strongest_cluster_indices
    if strongest is None:
        strongest = torch.argsort(rays.powers, dim=-1, descending=True)[..., :2]
    spreads = torch.zeros_like(rays.delays).scatter(-1, strongest, 1.0) * cluster_delay_spread[..., None]
    delays = (rays.delays[..., None] + spreads[..., None] * spreads.new_tensor(_SUBCLUSTER_DELAYS)).flatten(3)
    paths = coefficients.flatten(3, 4)
    # Sionna adds the line of sight to the first path, at the delay of the earliest cluster.
    return (
        torch.cat([torch.zeros_like(paths[:, :, :, :1]), paths], dim=3),
        torch.cat([delays.amin(dim=3, keepdim=True), delays], dim=3),
    )


def drawn_rays(model: Any, topology: tuple[Any, ...]) -> Rays:
    """[batch, users, R], from a model after `keep_rays_apart` whose `topology` has just been set."""
    paths, delays, rays = model(num_time_samples=1, sampling_frequency=1.0)
    users, mast, _, mast_orientation, velocities = (part.numpy().astype(float) for part in topology[:5])
    sight = _unit(users - mast)[:, :, None]
    departures = np.concatenate([sight, _directions(rays.zod, rays.aod)], axis=2)
    arrivals = np.concatenate([-sight, _directions(rays.zoa, rays.aoa)], axis=2)
    # Sionna's panel lies in the y-z plane of its own frame.
    frames = Rotation.from_euler("ZYX", mast_orientation[:, 0]).as_matrix()
    _, u, v = np.einsum("bkri,bij->jbkr", departures, frames)
    closing = np.einsum("bkri,bki->bkr", arrivals, _unit(velocities))
    gains = paths[:, :, 0, 0, 0, :, 0].numpy()
    entries = np.stack([abs(gains), np.angle(gains), u, v, delays[:, :, 0].numpy(), closing])
    return Rays(*entries.astype(np.float32))


def _directions(zenith: Any, azimuth: Any) -> np.ndarray:
    """Unit vectors [batch, users, R, 3] for Sionna's angles [batch, 1, users, clusters, rays]."""
    theta, phi = (angles[:, 0].flatten(2).numpy() for angles in (zenith, azimuth))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
