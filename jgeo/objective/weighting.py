"""Cell weights that offset the decay of sensitivity with depth. The largest weight is 1."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar, ScalarLike

from jgeo.mesh import Mesh
from jgeo.objective.checks import traced
from jgeo.objective.differences import cell_measure
from jgeo.objective.penalty import ratio


def depth_weights(mesh: Mesh, exponent: ScalarLike, height: ScalarLike = 0.0) -> Float[Array, "..."]:
    """(z + height)^(−exponent/2), where z is the depth of a cell's centre below the ground."""
    surface = mesh.origin[-1] if mesh.ground is None else mesh.surface
    xp = jnp if traced(exponent, height) else np  # NumPy compiles nothing
    below_top = xp.asarray(mesh.along(-1, mesh.origin[-1] - mesh.centres[-1]))
    shallowest, height = mesh.widths[-1].min() / 2, xp.asarray(height)
    depth = xp.maximum(below_top - (mesh.origin[-1] - surface), shallowest)
    return ((depth + height) / (shallowest + height)) ** (xp.asarray(exponent) / -2)


def clearance(mesh: Mesh, positions: Float[Array, "n columns"] | None) -> Scalar:
    """The stations' mean height above the ground; 0 if they are not known."""
    xp = jnp if traced(positions) else np
    if positions is None:
        return xp.zeros(())
    points = xp.asarray(positions)
    height = points[:, mesh.ndim - 1]
    if mesh.ground is not None:
        inner = [np.cumsum(w)[:-1] for w in mesh.widths[:-1]]
        column = [xp.searchsorted(edges, points[:, axis]) for axis, edges in enumerate(inner)]
        height = height - xp.asarray(mesh.surface - mesh.origin[-1])[*column[::-1]]
    return xp.maximum(height.mean(), 0)


@eqx.filter_jit
def weights_from_sensitivity(mesh: Mesh, sensitivity: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """√(sensitivity per unit volume), given the norms of the whitened operator's columns."""
    density = ratio(sensitivity, cell_measure(mesh, sensitivity.dtype) ** 2)
    return jnp.sqrt(jnp.maximum(density / density.max(), 1e-12))
