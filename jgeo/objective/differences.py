"""Finite differences on a mesh, which respect cell sizes and skip air."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jgeo.mesh import Mesh

Model = Float[Array, "*shape"]


def cell_length(mesh: Mesh) -> float:
    """The length that makes gradients dimensionless: the narrowest horizontal cell."""
    return float(min(w.min() for w in mesh.widths[:-1]))


def cell_measure(mesh: Mesh, dtype: jnp.dtype) -> Model:
    """√(a cell's volume over the smallest), and 0 in air: it turns a sum of squares into an integral."""
    factors = [
        mesh.along(axis, jnp.asarray(np.sqrt(w / w.min()), dtype))
        for axis, w in enumerate(mesh.widths)
        if np.ptp(w) > 1e-9 * w.min()
    ]
    measure = math.prod(factors, start=jnp.ones((), dtype))
    return measure if mesh.ground is None else measure * mesh.active


def derivative(model: Model, mesh: Mesh, axis: int) -> Model:
    """∂model/∂(coordinate `axis`) per metre, by the difference to the next cell east, north or below.

    It is 0 where there is no such cell, or where either of the two is air.
    """
    along = -1 - axis
    slope = jnp.diff(model, axis=along) * mesh.along(axis, 1 / np.diff(mesh.centres[axis])).astype(
        model.dtype
    )
    if mesh.ground is not None:
        rock = np.s_[..., :-1, *[slice(None)] * axis], np.s_[..., 1:, *[slice(None)] * axis]
        slope = jnp.where(mesh.active[rock[0]] & mesh.active[rock[1]], slope, 0)
    widths = [(0, 0)] * model.ndim
    widths[along] = (0, 1)
    return jnp.pad(slope, widths)


def gradient(model: Model, mesh: Mesh) -> list[Model]:
    """The derivative along each coordinate: easting, northing and elevation, or distance and elevation."""
    return [derivative(model, mesh, axis) for axis in range(mesh.ndim)]
