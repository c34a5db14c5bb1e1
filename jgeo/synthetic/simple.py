"""Blocks, grids of stations, and Gaussian noise."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, ScalarLike

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.terrain import Terrain

Range = tuple[float, float]


def block(
    mesh: Mesh,
    x: Range | None = None,
    y: Range | None = None,
    depth: Range | None = None,
    value: ScalarLike = 1.0,
) -> Float[Array, "*shape"]:
    """A model that holds `value` in the rock cells whose centres lie in a box, and zero elsewhere.

    Ranges include their start but not their end, so blocks that touch add without overlap.

    Args:
        x, y: easting (or distance) and northing in metres. None spans the mesh; a profile has no `y`.
        depth: top and bottom, in metres below the top of the mesh.
    """
    if mesh.ndim == 2 and y is not None:
        raise InputError(f"y is {y}, but a profile has only x and depth")
    inside = mesh.rock
    for name, axis, limits in (("x", 0, x), ("y", 1, y), ("depth", -1, depth)):
        if limits is None:
            continue
        centres = mesh.origin[-1] - mesh.centres[-1] if name == "depth" else mesh.centres[axis]
        chosen = (limits[0] <= centres) & (centres < limits[1])
        if not chosen.any():
            raise InputError(
                f"{name} is {tuple(limits)}, which holds no cell centre; give (low, high) around some "
                f"of those from {centres[0]:.10g} to {centres[-1]:.10g} m"
            )
        inside = inside & mesh.along(axis, chosen)
    if isinstance(value, jax.Array):
        return value * inside
    return jax.device_put(inside * float(value))  # type: ignore[arg-type]


def stations_over(
    mesh: Mesh, height: float = 1.0, spacing: float | Sequence[float] | None = None
) -> Float[np.ndarray, "n dim"]:
    """A grid of stations `height` metres above the mesh's top, or draped over its ground.

    Easting runs fastest, so that data reshape to (rows, columns).

    Args:
        spacing: metres between stations, one number or one a horizontal coordinate; the grid is centred on
            the mesh. By default there is a station over the centre of each column.
    """
    axes = list(mesh.centres[:-1])
    if spacing is not None:
        steps = np.asarray(spacing, float)
        if steps.shape not in ((), (len(axes),)) or not np.all(np.isfinite(steps) & (steps > 0)):
            raise InputError(f"spacing is {spacing}; give positive metres, once or for each horizontal axis")
        for axis, step in enumerate(np.broadcast_to(steps, len(axes))):
            low, high = mesh.edges[axis][[0, -1]]
            count = max(1, int((high - low) / step + 1e-9))
            axes[axis] = (low + high) / 2 + step * (np.arange(count) - (count - 1) / 2)
    places = np.column_stack([grid.ravel() for grid in np.meshgrid(*axes)])
    return np.c_[places, Terrain.of(mesh).under(places) + height]


def add_noise(
    key: PRNGKeyArray, clean: Float[ArrayLike, " n"], *, relative: ScalarLike = 0.0, floor: ScalarLike = 0.0
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Noisy data and their σ = relative·|clean| + floor. The noise is Gaussian; `floor` is in data units."""
    levels = {"relative": relative, "floor": floor}
    known = {name: np.asarray(v) for name, v in levels.items() if not isinstance(v, jax.core.Tracer)}
    for name, level in known.items():
        if not np.all(np.isfinite(level) & (level >= 0)):
            raise InputError(f"{name} is {level}; give a finite number that is not negative")
    if len(known) == 2 and not any(level.any() for level in known.values()):
        raise InputError("relative and floor are both 0; give at least one, so that σ is positive")
    return _add_noise(key, jnp.asarray(clean), relative, floor)


@jax.jit
def _add_noise(key: PRNGKeyArray, clean: Array, relative: Array, floor: Array) -> tuple[Array, Array]:
    sigma = (relative * jnp.abs(clean) + floor).astype(jnp.result_type(clean, 0.0))
    return clean + sigma * jax.random.normal(key, clean.shape, sigma.dtype), sigma
