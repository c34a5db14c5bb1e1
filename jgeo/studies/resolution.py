"""What the data resolve, and how deep they see."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike, Bool, Float

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.checks import require
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand
from jgeo.objective.problem import Problem
from jgeo.solvers.cg import conjugate_gradients
from jgeo.solvers.precondition import regulariser_inverse
from jgeo.solvers.result import Result
from jgeo.studies.outputs import on_mesh
from jgeo.studies.solution import require_result, solved
from jgeo.survey import as_points

MOST_STEPS = 5000
PROBES = 256
VISIBLE = 3.0  # standard deviations
CROSSED = 0.1  # of a ray through a cell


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


def _require_scalar_model(problem: Problem) -> None:
    if problem.shape != problem.mesh.shape:
        raise InputError("the model has a vector in each cell; this measure needs one number a cell")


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
    problem = solved(problem, result)
    _require_scalar_model(problem)
    rows, mesh = as_points(np.atleast_2d(points), "points"), problem.mesh
    spikes = np.zeros((len(rows), *mesh.shape))
    for spike, point in zip(spikes, rows, strict=True):
        spike[_cell_at(mesh, point)] = 1
    found, steps = _recover(problem, result.model, result.alpha, jnp.asarray(spikes))
    if steps.max() >= MOST_STEPS:
        message = f"the response had not converged after {MOST_STEPS} steps; α may be too small"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    spread = on_mesh(found, mesh, ["point"]).rename("point_spread")
    return spread if np.ndim(points) == 2 else spread[0]


@eqx.filter_jit
def _column_signal(problem: Problem, model: Model, windows: list[Array], probes: Array) -> Model:
    """‖J·body‖ for the body under each cell, as the root of Σ (probe·J·body)²."""
    data, rock = problem.linearise(model), problem.mesh.active

    def add(total: Model, probe: Array) -> tuple[Model, None]:
        bodies = jax.lax.cumsum(rock * data.pull(probe), axis=model.ndim - rock.ndim, reverse=True)
        for axis, window in enumerate(windows):
            bodies = (bodies.swapaxes(-1, -1 - axis) @ window.astype(model.dtype)).swapaxes(-1, -1 - axis)
        return total + bodies**2, None

    return jnp.sqrt(jax.lax.scan(add, jnp.zeros_like(model), probes.astype(model.dtype))[0])


def _usual_width(mesh: Mesh) -> float:
    return min(w.sum() for w in mesh.widths[:-1]) / 10


def _signal(problem: Problem, result: Result, width: float) -> Model:
    windows = [
        jnp.asarray(np.abs(c - c[:, None]) <= width / 2 * (1 + 1e-9)) for c in problem.mesh.centres[:-1]
    ]
    if result.count <= PROBES:
        probes = np.eye(result.count)
    else:
        probes = np.random.default_rng(0).choice([-1, 1], (PROBES, result.count)) / np.sqrt(PROBES)
    return _column_signal(problem, result.model, windows, jnp.asarray(probes))


def seen(problem: Problem, result: Result) -> Bool[np.ndarray, "*shape"]:
    """The rock that a ray crosses; or, for other data, that above the default `depth_of_investigation`."""
    mesh = problem.mesh
    if rays := [operator for operator in problem.operators if hasattr(operator, "coverage")]:
        metres = sum(np.asarray(operator.coverage(result.model)) for operator in rays)
        return mesh.rock & (metres >= CROSSED * mesh.volumes ** (1 / mesh.ndim))
    contrast = np.abs(np.asarray(result.model) - np.asarray(problem.reference))[..., mesh.rock].max()
    signal = np.asarray(_signal(problem, result, _usual_width(mesh))).reshape(-1, *mesh.shape).max(axis=0)
    return mesh.rock & (contrast * signal >= VISIBLE)


def depth_of_investigation(
    problem: Problem,
    result: Result,
    *,
    contrast: float | None = None,
    width: float | None = None,
    threshold: float = VISIBLE,
) -> xr.Dataset:
    """How deep a body could be buried and still show in the data. The regulariser plays no part.

    The body is a column that runs from a cell's top to the base of the mesh. Its signal is the length of
    the change that it makes to data/σ, linearised at the result: exact for up to 256 data, and otherwise
    estimated to about 5%. To be seen is not to be resolved: for that, see `point_spread`.

    Args:
        contrast: the body's, in the model's unit. By default the largest departure from the reference.
        width: the body's, in metres, to the nearest cells. By default a tenth of the mesh's.
        threshold: the least signal that counts as seen, in standard deviations.

    Returns:
        `signal` on the mesh, NaN in the air; and for each column, `depth`: the metres from the ground to
        the base of the deepest cell whose signal reaches the threshold.
    """
    require_result(problem, result)
    _require_scalar_model(problem)
    mesh = problem.mesh
    if contrast is None:
        contrast = float(np.nanmax(np.abs(on_mesh(result.model - problem.reference, mesh).values)))
    width = _usual_width(mesh) if width is None else width
    for name, value in (("contrast", contrast), ("width", width), ("threshold", threshold)):
        require(name, value, lambda v: np.isfinite(v) & (v > 0), "give a positive number")
    signal = on_mesh(contrast * _signal(problem, result, width), mesh)
    bases = mesh.surface - mesh.along(-1, mesh.edges[-1][1:])
    depth = np.where(signal.values >= threshold, bases, 0).max(axis=0)
    variables = {"signal": signal, "depth": (signal.dims[1:], depth, {"units": "m"})}
    return xr.Dataset(variables, attrs={"contrast": contrast, "width": width, "threshold": threshold})
