"""A mesh cut into finer cells, on which the times through the same velocity model are more accurate."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jgeo.mesh import Mesh
from jgeo.physics.traveltime.grid import common_trend


def refined_mesh(mesh: Mesh, parts: int) -> Mesh:
    """`mesh` with each cell cut into `parts` along every axis, and its ground linear between the columns."""
    if parts == 1:
        return mesh
    fine = Mesh([np.repeat(w / parts, parts) for w in mesh.widths], mesh.origin)
    if mesh.ground is None:
        return fine
    ground, empty = mesh.ground, mesh.air == mesh.shape[0]
    for axis in range(mesh.ndim - 1):
        ground = np.apply_along_axis(
            lambda row, axis=axis: np.interp(fine.centres[axis], mesh.centres[axis], row), -1 - axis, ground
        )
        empty = np.repeat(empty, parts, -1 - axis)
    return Mesh(fine.widths, mesh.origin, np.where(empty, mesh.edges[-1][-1], ground))


def refined_velocity(
    mesh: Mesh, velocity: Float[Array, "*shape"], parts: int, hold_trend: bool = False
) -> Float[Array, "*fine"]:
    """The model on the refined mesh. A gradient continues through each cell, and an interface stays sharp.

    `hold_trend` leaves the gradients out of the derivative.
    """
    if parts == 1:
        return velocity
    last = mesh.shape[0] - 1
    below_air = np.minimum(np.maximum(mesh.along(-1, np.arange(last + 1)), mesh.air), last)
    log = jnp.take_along_axis(jnp.log(jnp.where(mesh.active, velocity, 1)), below_air, axis=0)
    shape = [n for count in mesh.shape for n in (count, 1)]
    fine = log.reshape(shape)
    for axis in range(mesh.ndim):
        trend = _trend(mesh, jax.lax.stop_gradient(log) if hold_trend else log, axis)
        places = ((np.arange(parts) + 0.5) / parts - 0.5).reshape(-1, *(1, 1) * axis)
        fine += trend.reshape(shape) * places.astype(log.dtype)
    return jnp.exp(fine).reshape([count * parts for count in mesh.shape])


def _trend(mesh: Mesh, log: Float[Array, "*shape"], axis: int) -> Float[Array, "*shape"]:
    """The change across each cell along coordinate `axis`. An outermost cell takes its neighbour's slope."""
    widths, along = mesh.widths[axis], -1 - axis
    if len(widths) < 3:
        return jnp.zeros_like(log)
    slopes = jnp.diff(log, axis=along) * mesh.along(axis, 2 / (widths[1:] + widths[:-1])).astype(log.dtype)
    first = mesh.air + 1 if axis == mesh.ndim - 1 else 1
    index = np.minimum(np.maximum(mesh.along(axis, np.arange(len(widths))), first), len(widths) - 2)
    index = np.broadcast_to(index, mesh.shape)
    width = mesh.along(axis, widths).astype(log.dtype)
    return common_trend(*(jnp.take_along_axis(slopes, i, axis=along) * width for i in (index - 1, index)))
