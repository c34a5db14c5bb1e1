"""What the data resolve: the linear response of an inversion to the true model, and to its reference."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike, Float

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand
from jgeo.objective.problem import Problem
from jgeo.solvers.cg import conjugate_gradients
from jgeo.solvers.precondition import regulariser_inverse
from jgeo.solvers.result import Result
from jgeo.studies.outputs import on_mesh
from jgeo.studies.solution import require_solution
from jgeo.survey import as_points

MOST_STEPS = 5000


@eqx.filter_jit
def _recover(problem: Problem, model: Model, alpha: Array, changes: Array) -> tuple[Array, Array]:
    """(JᵀJ + αR)⁻¹ JᵀJ times each change of the true model, and the CG steps that it took."""
    data, penalty = problem.linearise(model), expand(problem.penalty_parts(model), model)
    free, inverse = problem.free(model), regulariser_inverse(problem, penalty)

    def recover(change: Model) -> tuple[Model, Array]:
        return conjugate_gradients(
            lambda v: free * (data.pull(data.push(free * v)) + alpha * penalty.curvature(free * v)),
            free * data.pull(data.push(free * change)),
            precondition=lambda r: free * inverse(free * r),
            forcing=float(jnp.finfo(model.dtype).eps) ** 0.85,
            steps=MOST_STEPS,
        )

    return jax.lax.map(recover, changes.astype(model.dtype))


def _recovered(problem: Problem, result: Result, changes: np.ndarray) -> np.ndarray:
    if problem.shape != problem.mesh.shape:
        raise InputError("the model has a vector in each cell; this measure needs one number a cell")
    found, steps = jax.device_get(_recover(problem, result.model, result.alpha, jnp.asarray(changes)))
    if steps.max() >= MOST_STEPS:
        message = f"the response had not converged after {MOST_STEPS} steps; α may be too small"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return found


def _cell_at(mesh: Mesh, point: np.ndarray) -> tuple[int, ...]:
    if len(point) != mesh.ndim:
        raise InputError(f"a point is {point.tolist()}; give {mesh.coordinates}")
    index = []
    for name, edges, x in zip(mesh.coordinates, mesh.edges, point, strict=True):
        if not edges.min() <= x <= edges.max():
            raise InputError(
                f"a point's {name} is {x:.10g}; the mesh spans {edges.min():.10g} to {edges.max():.10g} m"
            )
        index.append(int(np.searchsorted(np.abs(edges[1:-1] - edges[0]), abs(x - edges[0]), "right")))
    layer, *column = reversed(index)
    if layer < mesh.air[*column]:
        raise InputError(f"the point {point.tolist()} is in the air; give one below the ground")
    return (layer, *column)


def point_spread(problem: Problem, result: Result, points: Float[ArrayLike, "*points dim"]) -> xr.DataArray:
    """How a unit change of the true model in one cell would show in the result, at the result's α.

    These are columns of the resolution matrix; a perfect one is 1 in its cell and 0 elsewhere. The problem
    is linearised at the result. Known cells stay fixed, but bounds are ignored.

    Args:
        points: one (easting, northing, elevation) or (distance, elevation), or rows of them.

    Returns:
        An array on the mesh, with a leading axis `point` if there were rows. Air is NaN.
    """
    require_solution(problem, result)
    rows, mesh = as_points(np.atleast_2d(points), "points"), problem.mesh
    spikes = np.zeros((len(rows), *mesh.shape))
    for spike, point in zip(spikes, rows, strict=True):
        spike[_cell_at(mesh, point)] = 1
    spread = on_mesh(_recovered(problem, result, spikes), mesh, ["point"]).rename("point_spread")
    return spread if np.ndim(points) == 2 else spread[0]


def depth_of_investigation(problem: Problem, result: Result, *, threshold: float = 0.5) -> xr.Dataset:
    """Where the result hangs on the reference model, and not on the data.

    The index is (m₁ − m₂)/(r₁ − r₂) for inversions with two uniform references and the result's α: near 0
    where the data decide, and near 1 where the reference does. It is found from the problem linearised at
    the result, without its bounds. Depth weights are part of the prior, and shape it strongly.

    Returns:
        `index` on the mesh, NaN in the air; and for each column, `depth`: the metres from the ground to the
        base of the deepest cell whose |index| is under `threshold`.
    """
    require_solution(problem, result)
    if not 0 < threshold < 1:
        raise InputError(f"threshold is {threshold}; it must lie between 0 and 1")
    mesh, model = problem.mesh, result.model
    if not _feels_a_shift(problem, model):
        raise InputError(
            "the regulariser ignores a uniform change of the reference, so the index would be 0 everywhere; "
            "add a Smallness() term, or use point_spread"
        )
    # What the data do not recover of a uniform change is what the reference supplies.
    index = on_mesh(1 - _recovered(problem, result, np.ones((1, *mesh.shape)))[0], mesh)
    index = index.where(np.broadcast_to(problem.lower < problem.upper, mesh.shape) | index.isnull(), 0)
    bases = mesh.surface - mesh.along(-1, mesh.edges[-1][1:])
    depth = np.where(np.abs(index.values) < threshold, bases, 0).max(axis=0)
    return xr.Dataset({"index": index, "depth": (index.dims[1:], depth, {"units": "m"})})


@eqx.filter_jit
def _feels_a_shift(problem: Problem, model: Model) -> Array:
    curvature, ones = expand(problem.penalty_parts(model), model).curvature, jnp.ones_like(model)
    stripes = jnp.cos(jnp.arange(model.size, dtype=model.dtype)).reshape(model.shape)
    return jnp.vdot(ones, curvature(ones)) > 1e-10 * jnp.vdot(stripes, curvature(stripes))
