"""A starting model for tomography, from the picks alone."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.survey import Picks


class Gradient(NamedTuple):
    """Velocity that rises from `top` by `rate` a metre, down to the `depth` at which rays turn."""

    top: float
    rate: float
    depth: float


def fit_gradient(picks: Picks, depths: Float[np.ndarray, " positions"]) -> Gradient:
    """The gradient over a half-space whose times fit best, for stations at `depths` below the ground."""
    if picks.values is None:
        raise InputError("the picks have no times; give Picks(..., values=times) in seconds")
    if (bad := ~np.isfinite(picks.values)).any():
        raise InputError(
            f"pick {bad.argmax()} has the time {picks.values[bad.argmax()]:g}; it must be finite, "
            "so correct it or leave it out"
        )
    distance = np.linalg.norm(picks.stations[picks.shots] - picks.stations[picks.receivers], axis=1)
    usable = np.flatnonzero((distance > 0) & (picks.values > 0))
    if not usable.size:
        raise InputError("no pick has both a positive time and two distinct positions; give at least one")
    usable = usable[np.argsort(distance[usable])][:: -(usable.size // 2000 + 1)]
    times, distance, longest = picks.values[usable], distance[usable], distance[usable[0]]
    a, b = depths[picks.shots[usable]], depths[picks.receivers[usable]]

    # Times scale with 1/top, which leaves a search over k = rate/top and the offset at which rays reach the
    # half-space. That second part of the closed form holds only for sensors at the surface.
    k = np.geomspace(1e-3, 1e3, 97)[:, None, None] / longest
    offsets = longest * np.geomspace(1, 0.03, 16 if max(a.max(), b.max()) < 0.02 * longest else 1)[:, None]
    reduced = distance / np.sqrt((1 + k * a) * (1 + k * b))
    ratio = np.hypot(1, k * offsets / 2)
    shape = (
        2 / k * np.arcsinh(k * np.minimum(reduced, offsets) / 2) + np.maximum(reduced - offsets, 0) / ratio
    )
    shape /= np.sqrt(times)  # between absolute and relative errors, so that short offsets count
    slowness = shape @ np.sqrt(times) / (shape**2).sum(axis=-1)
    misfit = ((shape * slowness[..., None] - np.sqrt(times)) ** 2).sum(axis=-1)
    i, j = np.unravel_index(misfit.argmin(), misfit.shape)
    depth = (ratio[i, j, 0] - 1) / k[i, 0, 0] + max(a.max(), b.max())
    return Gradient(float(1 / slowness[i, j]), float(k[i, 0, 0] / slowness[i, j]), float(depth))


def starting_velocity(mesh: Mesh, picks: Picks) -> Float[np.ndarray, "*shape"]:
    """Velocities in m/s that rise with depth below the ground, fitted to the picks' times against offset.

    Below the deepest ray they rise at a twentieth of the rate: enough for rays to explore, yet plausible.
    Air cells hold the velocity at the surface.
    """
    ground = mesh.surface if mesh.ground is None else mesh.ground
    column = [
        np.searchsorted(e[1:-1], x) for e, x in zip(mesh.edges[:-1], picks.stations.T[:-1], strict=True)
    ]
    top, rate, deepest = fit_gradient(
        picks, np.maximum(ground[tuple(column[::-1])] - picks.stations[:, -1], 0)
    )
    depth = np.maximum(ground - mesh.along(-1, mesh.centres[-1]), 0)
    beyond = np.maximum(depth - deepest, 0)
    return top + rate * (depth - beyond + beyond / (1 + beyond / max(deepest, 1e-9)) / 20)
