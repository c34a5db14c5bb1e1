"""First-arrival times through a velocity model."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jgeo.errors import InputError, require_memory
from jgeo.mesh import Mesh
from jgeo.physics.operator import Operator
from jgeo.physics.traveltime.eikonal import Stencil, mean_slowness
from jgeo.physics.traveltime.grid import corners, locate, make_stencil, node_slowness
from jgeo.physics.traveltime.ground import GroundPaths, ground_paths
from jgeo.physics.traveltime.refine import refined_mesh, refined_velocity
from jgeo.survey import Picks

# Shots that are swept together: enough to hide the latency of a node's update, few enough to stay in the
# cache.
_BLOCK = 32


class Traveltime(Operator):
    """First-arrival times in seconds, one a pick, from the cells' velocities in m/s.

    Solves |∇T| = 1/v on the cells' corners for all shots at once, by fast sweeping of the factored equation:
    exact in uniform ground, first order in the cell size elsewhere. Waves never cross air cells. Forward and
    reverse derivatives come from the adjoint-state method; they are by the velocities, not by the positions.

    Args:
        mesh: a 2D or 3D mesh, with or without topography. Its cells may be unequal.
        picks: the geometry; its times are not used. Sensors may lie anywhere in the rock, or on the ground
            where that runs a little above the cells' steps. A pick between coincident positions takes no
            time.
        refine: solve on cells cut into this many parts along each axis. Gradients continue through a cell
            and interfaces stay sharp, so the error falls by about this factor.
    """

    mesh: Mesh
    positions: Float[Array, "n columns"]
    _grid: Mesh
    _refine: int = eqx.field(static=True)
    _rough: tuple[()] | None  # a mark with no leaves, which plain jit leaves alone
    _stencil: Stencil
    _shots: tuple[Int[Array, "blocks shots corners"], Float[Array, "blocks shots corners"]]
    _heard: Int[Array, " nodes"]
    _picks: tuple[Int[Array, "n corners"], Float[Array, "n corners"]]
    _ground: GroundPaths | None

    kind = "traveltime"
    data_unit = "s"
    model_unit = "m/s"
    method = "sweeping"
    linear = False
    decay = 0.0

    def __init__(self, mesh: Mesh, picks: Picks, *, refine: int = 1) -> None:
        if not isinstance(picks, Picks) or not len(picks):
            raise InputError(
                f"picks is {picks!r}; give a jgeo.Picks with at least one pair of shot and receiver"
            )
        if picks.stations.shape[1] != mesh.ndim:
            raise InputError(
                f"the stations have {picks.stations.shape[1]} coordinates, but the mesh is {mesh.ndim}D; "
                f"give rows of {mesh.coordinates}"
            )
        if not isinstance(refine, int | np.integer) or not 1 <= refine <= 16:
            raise InputError(f"refine is {refine!r}; give a whole number from 1 to 16")
        self.mesh, self._refine, self._rough = mesh, int(refine), None
        self._grid = grid = refined_mesh(mesh, refine)
        pairs = np.stack([picks.shots, picks.receivers])
        used = np.unique(pairs)
        points, first, inverse = np.unique(
            picks.stations[used], axis=0, return_index=True, return_inverse=True
        )
        cells, places = locate(grid, points, used[first], refine)
        ends = inverse.ravel()[np.searchsorted(used, pairs)]
        _check_joined(grid, cells[ends], pairs)
        # Times are reciprocal, and the cost is one field a source: shoot from the end with fewer positions.
        sources, receivers = sorted(ends, key=lambda end: len(np.unique(end)))
        shots, lane = np.unique(sources, return_inverse=True)
        blocks = math.ceil(len(shots) / _BLOCK)
        lanes = 4 * math.ceil(len(shots) / blocks / 4)  # whole SIMD registers
        nodes = int(np.prod(np.add(grid.shape, 1)))
        require_memory(
            8.0 * nodes * lanes * ((mesh.ndim + 3) * blocks + 12),
            f"tracing {len(shots):,} shots over {nodes:,} nodes",
            "use larger cells or fewer shots",
        )
        shots = np.pad(shots, (0, blocks * lanes - len(shots)), "edge").reshape(blocks, lanes)
        index, weight = corners(grid, cells[receivers], places[receivers])
        heard, slot = np.unique(index, return_inverse=True)
        block, lane = np.divmod(lane[:, None], lanes)
        index = (block * len(heard) + slot.reshape(index.shape)) * lanes + lane
        distance = np.linalg.norm(points[sources] - points[receivers], axis=1)
        self.positions = jax.device_put(np.hstack(list(picks.stations[pairs] - mesh.origin)))
        self._stencil = make_stencil(grid, cells[shots], places[shots])
        self._shots = jax.device_put(corners(grid, cells[shots], places[shots].clip(0, 1)))
        self._picks = jax.device_put((index, weight * distance[:, None]))
        self._heard = jax.device_put(heard)
        self._ground = ground_paths(grid, picks.stations[pairs])

    def __call__(self, model: Float[ArrayLike, "*shape"]) -> Float[Array, " n"]:
        """The picks' times. Velocities must be positive in rock; under `jit` any other gives NaN."""
        return _times(self, self._checked(model))

    def coverage(self, model: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        """Metres of ray in each cell, summed over the picks: the derivative of all times by its slowness."""
        return _coverage(self, self._checked(model))

    def with_rough_derivative(self) -> "Traveltime":
        return eqx.tree_at(lambda o: o._rough, self, (), is_leaf=lambda node: node is None)

    def _checked(self, model: ArrayLike) -> Array:
        if np.shape(model) != self.mesh.shape:
            raise InputError(
                f"the velocity model has shape {np.shape(model)}; the mesh needs {self.mesh.shape}"
            )
        if not isinstance(model, jax.core.Tracer):
            values = np.asarray(model)
            if len(bad := np.argwhere(self.mesh.rock & ~(np.isfinite(values) & (values > 0)))):
                raise InputError(
                    f"the velocity in cell {bad[0].tolist()} is {values[tuple(bad[0])]:g}; "
                    "give positive, finite velocities in m/s in every rock cell"
                )
        velocity = jnp.asarray(model)
        return velocity if velocity.dtype in (jnp.float32, jnp.float64) else velocity.astype(float)


def _check_joined(mesh: Mesh, cells: Int[np.ndarray, "2 n dim"], pairs: Int[np.ndarray, "2 n"]) -> None:
    """Refuse a pick whose ends are cut off from each other by a valley deeper than the mesh."""
    if mesh.air.max() < mesh.shape[0]:
        return
    from scipy import ndimage

    islands = ndimage.label(mesh.air < mesh.shape[0], np.ones((3,) * (mesh.ndim - 1)))[0]
    shot, receiver = islands[tuple(cells[..., k] for k in range(1, mesh.ndim))]
    if (apart := shot != receiver).any():
        a, b = pairs[:, apart.argmax()]
        raise InputError(
            f"no rock joins stations {a} and {b}: the ground falls below the mesh; make it deeper"
        )


@eqx.filter_jit
def _times(operator: Traveltime, velocity: Array, hold_trend: bool = False) -> Array:
    def interpolate(values: Array, table: tuple[Array, Array]) -> Array:
        return (values.ravel()[table[0]] * table[1].astype(values.dtype)).sum(axis=-1)

    offsets, near, reach = jax.tree.map(lambda x: x.astype(velocity.dtype), operator._stencil)
    fine = refined_velocity(operator.mesh, velocity, operator._refine, hold_trend)
    slowness = node_slowness(operator._grid, fine, hold_trend)

    def block(shots: tuple) -> Array:
        tau = mean_slowness(
            Stencil(shots[0], shots[1], reach), slowness, shots[2], operator._rough is not None
        )
        return tau.reshape(slowness.size, -1)[operator._heard]

    heard = jax.lax.map(block, (offsets, near, interpolate(slowness, operator._shots)))
    times = interpolate(heard, operator._picks)
    if operator._ground is not None:
        times = operator._ground.shorten(times, slowness)
    return jnp.where(jnp.all((velocity > 0) | ~operator.mesh.active), times, jnp.nan)


@eqx.filter_jit
def _coverage(operator: Traveltime, velocity: Array) -> Array:
    gradient = jax.grad(lambda v: _times(operator, v, hold_trend=True).sum())(velocity)
    return jnp.where(operator.mesh.active, jnp.maximum(-gradient * velocity**2, 0), 0)
