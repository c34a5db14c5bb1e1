"""Cell weights that offset the decay of sensitivity with depth. The largest weight is 1."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar, ScalarLike

from jgeo.mesh import Mesh
from jgeo.objective.differences import cell_measure
from jgeo.objective.penalty import ratio


def depth_weights(mesh: Mesh, exponent: ScalarLike, height: ScalarLike = 0.0) -> Float[Array, "..."]:
    """(z + height)^(−exponent/2), where z is the depth of a cell's centre below the ground."""
    surface = mesh.origin[-1] if mesh.ground is None else mesh.surface
    below_top = jnp.asarray(mesh.along(-1, mesh.origin[-1] - mesh.centres[-1]))
    shallowest = mesh.widths[-1].min() / 2
    depth = jnp.maximum(below_top - (mesh.origin[-1] - surface), shallowest)
    return ((depth + height) / (shallowest + height)) ** (exponent / -2)


def clearance(mesh: Mesh, positions: Float[Array, "n columns"]) -> Scalar:
    """The stations' mean height above the ground."""
    height = positions[:, mesh.ndim - 1]
    if mesh.ground is not None:
        inner = [np.cumsum(w)[:-1] for w in mesh.widths[:-1]]
        column = [jnp.searchsorted(edges, positions[:, axis]) for axis, edges in enumerate(inner)]
        height -= jnp.asarray(mesh.surface - mesh.origin[-1])[*column[::-1]]
    return jnp.maximum(height.mean(), 0)


@eqx.filter_jit
def weights_below(mesh: Mesh, exponent: ScalarLike, positions: Array | None) -> Float[Array, "..."]:
    """Depth weights, with depth counted from the stations where they are known."""
    return depth_weights(mesh, exponent, 0.0 if positions is None else clearance(mesh, positions))


@eqx.filter_jit
def weights_from_sensitivity(mesh: Mesh, sensitivity: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """√(sensitivity per unit volume), given the norms of the whitened operator's columns."""
    density = ratio(sensitivity, cell_measure(mesh, sensitivity.dtype) ** 2)
    return jnp.sqrt(jnp.maximum(density / density.max(), 1e-12))
