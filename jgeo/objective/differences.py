"""Finite differences on a mesh, which respect cell sizes and skip air."""

import math

import jax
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
    # Every axis takes slices of the same padded array, which is then made once.
    padded = jnp.pad(model, [(0, 0)] * (model.ndim - mesh.ndim) + [(0, 1)] * mesh.ndim)
    here = [slice(-1)] * mesh.ndim
    beyond = [slice(1, None) if a == axis else slice(-1) for a in reversed(range(mesh.ndim))]
    rate = mesh.along(axis, np.r_[1 / np.diff(mesh.centres[axis]), 0]).astype(model.dtype)
    slope = (padded[..., *beyond] - padded[..., *here]) * rate
    if mesh.ground is None:
        return slope
    air = mesh.air if axis == mesh.ndim - 1 else np.maximum(mesh.air, np.roll(mesh.air, -1, -1 - axis))
    return jnp.where(jax.lax.broadcasted_iota(jnp.int32, mesh.shape, 0) >= air, slope, 0)


def gradient(model: Model, mesh: Mesh) -> list[Model]:
    """The derivative along each coordinate: easting, northing and elevation, or distance and elevation."""
    return [derivative(model, mesh, axis) for axis in range(mesh.ndim)]
