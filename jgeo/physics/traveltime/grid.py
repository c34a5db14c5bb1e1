"""From a mesh's cells to the nodes at their corners, where the eikonal equation is solved.

Everything here runs along the array's axes: depth first, then northing and easting.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.physics.traveltime.eikonal import Stencil

# Changes of log-velocity from cell to cell that are well below this are not continued as a trend.
_FLAT = 0.01


def _lines(mesh: Mesh) -> list[Float[np.ndarray, " _"]]:
    return [np.r_[0, np.cumsum(w)] for w in reversed(mesh.widths)]


def _local(mesh: Mesh, points: Float[np.ndarray, "n dim"]) -> Float[np.ndarray, "n dim"]:
    return (points - mesh.origin)[:, ::-1] * np.r_[-1, np.ones(mesh.ndim - 1)]


def locate(
    mesh: Mesh, points: Float[np.ndarray, "n dim"], names: Int[np.ndarray, " n"], refine: int = 1
) -> tuple[Int[np.ndarray, "n dim"], Float[np.ndarray, "n dim"]]:
    """Each point's nearest rock cell, and its place there: 0 to 1 along each axis if it is inside.

    Cells make steps of a slope, so a sensor on the true ground may be up to a cell away from the rock.
    On a refined mesh, that is a cell of the original.
    """
    lines, local = _lines(mesh), _local(mesh, points)
    slack = 1e-6 * min(w.min() for w in mesh.widths)
    low = np.full(mesh.ndim, -slack)
    if mesh.ground is not None:
        low[0] = -mesh.widths[-1][0] * refine
    outside = ((local < low) | (local > [x[-1] + slack for x in lines])).any(axis=1)
    if outside.any():
        first = outside.argmax()
        spans = (
            f"{name} {e.min():g} to {e.max():g}" for name, e in zip(mesh.coordinates, mesh.edges, strict=True)
        )
        raise InputError(
            f"station {names[first]} at {points[first].tolist()} lies outside the mesh "
            f"({', '.join(spans)} m); give elevations (up positive) rather than depths, or a larger mesh"
        )
    last = np.array(mesh.shape) - 1
    home = np.stack([np.searchsorted(x, p, "right") - 1 for x, p in zip(lines, local.T, strict=True)], axis=1)
    around = np.array([(0, *step) for step in itertools.product((0, -1, 1), repeat=mesh.ndim - 1)])
    cells = np.clip(np.clip(home, 0, last) + around[:, None], 0, last)
    air = mesh.air[tuple(cells[..., k] for k in range(1, mesh.ndim))]
    cells[..., 0] = np.clip(cells[..., 0], np.minimum(air, last[0]), None)
    places = np.stack(
        [(local[:, k] - x[cells[..., k]]) / np.diff(x)[cells[..., k]] for k, x in enumerate(lines)], axis=-1
    )
    places = np.where(np.abs(places - places.round()) < 1e-6, places.round(), places)
    gaps = np.where(air > last[0], np.inf, np.linalg.norm(places - places.clip(0, 1), axis=-1))
    best = gaps.argmin(axis=0), np.arange(len(points))
    if (aloft := gaps[best] > 1.5 * refine).any():
        first = aloft.argmax()
        raise InputError(
            f"station {names[first]} at {points[first].tolist()} is in the air, more than 1.5 cells "
            "from the rock; sensors must be on or under the ground, so check it and the topography"
        )
    return cells[best], places[best]


def corners(
    mesh: Mesh, cells: Int[np.ndarray, "*n dim"], places: Float[np.ndarray, "*n dim"]
) -> tuple[Int[np.ndarray, "*n corners"], Float[np.ndarray, "*n corners"]]:
    """Flat indices of the cells' corners, and the weights that interpolate or extrapolate to `places`."""
    steps = np.array(list(itertools.product((0, 1), repeat=mesh.ndim)))
    nodes = np.ravel_multi_index(tuple((cells[..., None, :] + steps).T), [n + 1 for n in mesh.shape]).T
    return nodes, np.where(steps, places[..., None, :], 1 - places[..., None, :]).prod(axis=-1)


def make_stencil(
    mesh: Mesh, cells: Int[np.ndarray, "blocks shots dim"], places: Float[np.ndarray, "blocks shots dim"]
) -> Stencil:
    """Stencils for blocks of shots, which share `reach`. The narrowest cell is the unit of length."""
    unit = min(w.min() for w in mesh.widths)
    rock = np.pad(mesh.rock, 1)
    offsets, near, reach = [], [], []
    for k, line in enumerate(_lines(mesh)):
        widths, cell, place = np.diff(line), cells[:, None, :, k], places[:, None, :, k]
        shot = line[cell] + place * widths[cell]
        offsets.append((line[:, None] - shot) / unit)
        ends = cell + place.clip(0, 1), np.interp(shot, line, np.arange(len(line))).round(6)
        index = np.arange(len(line))[:, None]
        near.append(1.0 * ((index >= np.floor(np.minimum(*ends))) & (index <= np.ceil(np.maximum(*ends)))))
        joined = rock  # an edge carries waves if any cell around it is rock
        for j in set(range(mesh.ndim)) - {k}:
            joined = np.delete(joined, 0, j) | np.delete(joined, -1, j)
        inverse = joined * mesh.along(mesh.ndim - 1 - k, np.pad(unit / widths, 1))
        reach.append(np.stack([np.delete(inverse, -1, k), np.delete(inverse, 0, k)]))
    return Stencil(*jax.device_put((tuple(offsets), tuple(near), tuple(reach))))


def common_trend(a: Array, b: Array) -> Array:
    """What two successive changes of log-velocity share, by van Albada's limiter: nothing at a step."""
    return a * b * (a + b) / (a * a + b * b + _FLAT**2)


def node_slowness(
    mesh: Mesh, velocity: Float[Array, "*shape"], hold_trend: bool = False
) -> Float[Array, "*nodes"]:
    """Interpolate log-velocity from the rock cells' centres to the nodes.

    The geometric mean on an interface keeps a head wave's delay nearly exact. At the surface the vertical
    trend is continued, so that a gradient reaches the ground but a thin layer does not overshoot.
    `hold_trend` leaves that continuation out of the derivative, where it gives negative terms.
    """
    log = jnp.log(jnp.where(mesh.active, velocity, 1))
    count, thickness = mesh.shape[0], mesh.widths[-1]
    layers = np.minimum(mesh.air + mesh.along(-1, np.arange(3)), count - 1)
    top = jnp.take_along_axis(log, layers, axis=0)
    spacing = np.maximum(-np.diff(mesh.centres[-1][layers], axis=0), thickness.min())
    lid = np.r_[thickness[0], thickness]
    rise = (lid[np.minimum(mesh.air, count - 1)] + thickness[layers[0]]) / 2
    a, b = (top[:-1] - top[1:]) * (rise / spacing).astype(log.dtype)
    trend = common_trend(a, b)
    ghost = top[0] + (jax.lax.stop_gradient(trend) if hold_trend else trend)

    # A layer is added on top, so that every column has a cell above its rock to hold the continued value.
    layer = jax.lax.broadcasted_iota(jnp.int32, (count + 1, *mesh.shape[1:]), 0)
    weight = ((layer >= mesh.air) & (mesh.air < count)).astype(log.dtype)
    both = jnp.stack([jnp.where(layer == mesh.air, ghost, jnp.concatenate([log[:1], log])) * weight, weight])
    for k, widths in enumerate([lid, *mesh.widths[-2::-1]]):
        both = both / mesh.along(mesh.ndim - 1 - k, widths).astype(log.dtype)
        both = jnp.pad(both, [(min(k, 1), 1) if j == k + 1 else (0, 0) for j in range(both.ndim)])
        both = jax.lax.slice_in_dim(both, 1, None, axis=k + 1) + jax.lax.slice_in_dim(both, 0, -1, axis=k + 1)
    return jnp.exp(-both[0] / jnp.where(both[1] > 0, both[1], 1))
