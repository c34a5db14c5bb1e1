"""The factored eikonal equation by fast sweeping, and its derivative by the adjoint-state method.

The time at distance r from a shot is T = r·τ. The cone at the shot is all in r, so τ, the mean slowness, is
smooth there, and constant in uniform ground. Let s be a node's slowness, d its offset from the shot along an
axis, and h the distance to a neighbour behind it. The upwind difference is

    r·∂T = a·τ − b,   a = r²/h ± d,   b = r²·τ_neighbour/h + e·(τ_neighbour − s).

Without e this is the usual factored scheme, which takes the wavefront's curvature to be τ/r. In fast rock
under slow cover that is far too much, and neighbours pull each other down for hundreds of sweeps; e makes it
s/r.

Godunov's scheme is then Σ_axes max(a·τ − b on either side, floor)² = s²r². The floor is zero, except on the
grid lines next to a shot: no neighbour there is nearer to the shot, and the straight ray's s·|d| stands in.
Where such lines cross, τ is given.
"""

import itertools
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, Float, Int

from jgeo.physics.traveltime.sweep import Field, Index, Span, at, hull, moved, shifted, span, sweep

# Relative; a thousandth of the error that the grid itself makes.
_TOLERANCE = 1e-6
# A round settles every ray that keeps to one quadrant, so real models need a handful.
_MOST_ROUNDS = 200
# Stands in for an infinite τ (s/m) where differences must stay finite.
_UNREACHED = 1e6


class Stencil(NamedTuple):
    """The grid as the shots see it. Tuples run over the array's axes; lengths are in any one unit.

    Attributes:
        offsets: each grid line's coordinate minus each shot's. Coordinates rise with the index.
        near: 1 on the lines next to a shot, else 0.
        reach: 1/h to the node before and to the node after; 0 where no rock joins the two.
    """

    offsets: tuple[Float[Array, "lines shots"], ...]
    near: tuple[Float[Array, "lines shots"], ...]
    reach: tuple[Float[Array, "2 *nodes"], ...]


def mean_slowness(
    stencil: Stencil, slowness: Float[Array, "*nodes"], at_shots: Float[Array, " shots"], rough: bool
) -> Field:
    """τ at every node for every shot; infinite where no wave arrives. The stencil is not differentiated.

    A `rough` derivative is cheaper, and good to about 1e-3.
    """
    return _eikonal.bind(slowness, at_shots, *jax.tree.leaves(stencil), rough=rough)[0]


def _stencil(tables: Sequence[Array]) -> Stencil:
    n = len(tables) // 3
    return Stencil(tuple(tables[:n]), tuple(tables[n:-n]), tuple(tables[-n:]))


def _solution(slowness: Array, at_shots: Array, *tables: Array, rough: bool) -> tuple[Field, Int[Array, ""]]:
    """τ, and the rounds of sweeps that it took."""
    stencil = _stencil(tables)

    def unsettled(state: tuple[Field, Span, Array]) -> Array:
        _, lines, rounds = state
        return ((lines.first < slowness.shape[-1]) | (lines.last >= 0)) & (rounds < _MOST_ROUNDS)

    def one_round(state: tuple[Field, Span, Array]) -> tuple[Field, Span, Array]:
        tau, lines, rounds = state
        tau = sweep(_update, (stencil, slowness), tau, Span(*hull(lines, shots)))
        return tau, _pending(stencil, slowness, tau), rounds + 1

    shots = _shot_lines(stencil)
    start = jnp.where(_given(stencil), (slowness[..., None] + at_shots) / 2, jnp.inf)
    tau, _, rounds = lax.while_loop(unsettled, one_round, (start, shots, jnp.int32(0)))
    return tau, rounds


def _shot_lines(stencil: Stencil) -> Span:
    return span(stencil.near[-1] > 0, stencil.near[-1] > 0)


def _larger(x: Array, y: Array) -> Array:
    """The maximum, but `y` where `x` is NaN, as it is between two nodes that no wave has reached."""
    return jnp.where(x > y, x, y)


def _bend(r2: Array, d: Array, reach: Array) -> Array:
    """e: by how much the neighbour's distance from the shot exceeds its tangent, times r/h; without a root.

    It fades beyond eight cells, where the curvature does no harm and the usual scheme is the more accurate.
    """
    cells2 = r2 * (reach * reach)
    return 2 * reach * (r2 - d * d) / ((4 * cells2 + 1) * (cells2 * (1 / 64) + 1))


def _update(tables: tuple[Stencil, Array], tau: Field, index: Index, steps: Index) -> Array:
    """Solve one node's equation with the neighbours that the sweep has just left."""
    stencil, slowness = tables
    axes = range(len(index))
    s = at(slowness, *index)
    d = [at(stencil.offsets[k], index[k]) for k in axes]
    near = [at(stencil.near[k], index[k]) for k in axes]
    r2 = reduce(jnp.add, [x * x for x in d])
    total = s * s * r2
    a, b, floor = [], [], []
    for k in axes:
        reach = at(stencil.reach[k], (1 - steps[k]) >> 1, *index)
        a.append(r2 * reach + steps[k].astype(s.dtype) * d[k])
        e, closed = _bend(r2, d[k], reach), jnp.where(reach > 0, 0, jnp.inf)
        b.append((r2 * reach + e) * at(tau, *moved(index, k, -steps[k])) + (closed - e * s))
        floor.append(s * jnp.abs(d[k]) * near[k])

    # An axis is upwind if the sum still falls short at the τ where that axis leaves its floor.
    # Scaling the test by a² leaves one root and one division a node.
    upwind = []
    for k in axes:
        others = sum(
            _larger(a[j] * (b[k] + floor[k]) - b[j] * a[k], floor[j] * a[k]) ** 2 for j in axes if j != k
        )
        upwind.append((others < (total - floor[k] ** 2) * a[k] ** 2) & (a[k] > 0) & (b[k] < jnp.inf))
    a, b = ([jnp.where(upwind[k], x[k], 0) for k in axes] for x in (a, b))
    total -= sum(jnp.where(upwind[k], 0, floor[k] ** 2) for k in axes)
    square = sum(x * x for x in a)
    cross = sum((a[j] * b[k] - a[k] * b[j]) ** 2 for j, k in itertools.combinations(axes, 2))
    new = (sum(a[k] * b[k] for k in axes) + jnp.sqrt(square * total - cross)) / square
    old = at(tau, *index)
    return jnp.where((new < old) & (reduce(jnp.multiply, near) == 0), new, old)


def _spread(lines: tuple[Array, ...]) -> list[Array]:
    """Shape each axis's table to broadcast against a field."""
    return [jnp.expand_dims(x, [j for j in range(len(lines)) if j != k]) for k, x in enumerate(lines)]


def _given(stencil: Stencil) -> Bool[Array, "*nodes shots"]:
    return reduce(jnp.multiply, _spread(stencil.near)) > 0


def _slopes(stencil: Stencil, s: Array, tau: Field, own: Field) -> tuple[list[Field], list[Array], Field]:
    """For the value `own` among the neighbours `tau`: each axis's r·∂T, its floor, and r².

    r·∂T is positive if the node before is upwind, negative if the node after is, and zero on the floor.
    """
    offsets = _spread(stencil.offsets)
    r2 = reduce(jnp.add, [d * d for d in offsets])
    floors = [s * (jnp.abs(d) * near) for d, near in zip(offsets, _spread(stencil.near), strict=True)]
    slopes = []
    for k, (d, floor) in enumerate(zip(offsets, floors, strict=True)):
        sides = []
        for reach, step in zip(stencil.reach[k][..., None], (1, -1), strict=True):
            other = shifted(tau, k, -step)
            slope = r2 * reach * (own - other) + step * d * own - _bend(r2, d, reach) * (other - s)
            sides.append(jnp.where(reach > 0, slope, 0))
        before, after = sides
        slopes.append(jnp.where(after > _larger(before, floor), -after, jnp.where(before > floor, before, 0)))
    return slopes, floors, r2


def _pending(stencil: Stencil, slowness: Array, tau: Field) -> Span:
    """Where another sweep would lower a node by more than the tolerance."""
    # Without the barrier XLA stores every term that does not depend on τ as a whole field.
    stencil, slowness, tau = lax.optimization_barrier((stencil, slowness, tau))
    s = slowness[..., None]
    tolerance = max(_TOLERANCE, 32 * float(jnp.finfo(tau.dtype).eps))
    slopes, floors, r2 = _slopes(stencil, s, tau, jnp.minimum(tau * (1 - tolerance), _UNREACHED))
    total = sum(_larger(p * p, floor * floor) for p, floor in zip(slopes, floors, strict=True))
    late = (total > s * s * r2) & ~_given(stencil)
    return span(late & (slopes[-1] >= 0), late & (slopes[-1] < 0))


def _linearised(primals: Sequence[Array], tangents: Sequence[Array], rough: bool) -> tuple[list, list]:
    """Differentiate the converged equations: δτ = W·δτ + c·δs, a transport of δs along the rays.

    Its transpose is the adjoint-state equation. Only W and c are kept, whatever the number of sweeps.
    """
    stencil, slowness = _stencil(primals[2:]), primals[0]
    at_nodes, at_shots = map(ad.instantiate_zeros, tangents[:2])
    tau, rounds = _eikonal.bind(*primals, rough=rough)
    weights, local = _coefficients(stencil, slowness, tau)
    source = local * at_nodes[..., None] + reduce(jnp.multiply, _spread(stencil.near), at_shots / 2)
    fixed = lax.stop_gradient(weights)
    lines = Span(*hull(span(fixed[-1] > 0, fixed[-1] < 0), _shot_lines(stencil)))
    # The transport follows the paths that the times took. Its error is the square root of theirs where a
    # neighbour is barely upwind, hence one more round. Beyond the first few, rounds only polish.
    count = jnp.minimum(rounds, jnp.maximum((rounds + 2) // 3, 2)) if rough else rounds + 1

    def solve(transpose: bool, _: Any, b: Field) -> Field:
        single = b.astype(jnp.float32) if rough else b
        return sequential_vmap(partial(_transport, transpose))(fixed, single, lines, count).astype(b.dtype)

    change = lax.custom_linear_solve(
        lambda x: x - _inflow(weights, x), source, partial(solve, False), partial(solve, True)
    )
    return [tau, rounds], [change, ad.Zero(jax.typeof(rounds).to_tangent_aval())]


def _coefficients(stencil: Stencil, slowness: Array, tau: Field) -> tuple[tuple[Field, ...], Field]:
    """W, as one signed weight an axis, and c.

    Single precision is well within the tolerance, and halves the memory that every product streams through.
    """
    stencil, slowness, tau = lax.optimization_barrier((stencil, slowness, jnp.minimum(tau, _UNREACHED)))
    s = slowness[..., None]
    slopes = _slopes(stencil, s, tau, tau)[0]
    stencil, s, slopes = lax.optimization_barrier(jax.tree.map(jnp.float32, (stencil, s, slopes)))
    offsets, given = _spread(stencil.offsets), _given(stencil)
    r2 = reduce(jnp.add, [d * d for d in offsets])
    # The equation's derivatives by the node's τ, by its upwind neighbours', and by s. A term on the floor is
    # in proportion to s, and cancels its share of s²r².
    own, local, pulls = jnp.zeros_like(r2), jnp.zeros_like(r2), []
    for p, d, sides in zip(slopes, offsets, stencil.reach, strict=True):
        reach = jnp.where(p > 0, sides[0, ..., None], sides[1, ..., None])
        e = _bend(r2, d, reach)
        own += jnp.abs(p) * r2 * reach + p * d
        local += jnp.abs(p) * (jnp.abs(p) * (1 / s) - e)
        pulls.append(p * (r2 * reach + e))
    free = (own > 0) & ~given
    scale = jnp.where(free, 1 / jnp.where(free, own, 1), 0)
    return tuple(pull * scale for pull in pulls), jnp.where(given, 0.5, local * scale)


def _inflow(weights: tuple[Field, ...], x: Field) -> Field:
    """W·x. A weight's sign tells on which side the upwind neighbour lies."""
    flows = [w * jnp.where(w > 0, shifted(x, k, -1), -shifted(x, k, 1)) for k, w in enumerate(weights)]
    return reduce(jnp.add, flows)


def _carry(
    transpose: bool, tables: tuple[tuple[Field, ...], Field], x: Field, index: Index, _: Index
) -> Array:
    """One node's row of x = W·x + source, or of its transpose."""
    weights, source = tables
    value = at(source, *index)
    for k, w in enumerate(weights):
        before, after = moved(index, k, -1), moved(index, k, 1)
        if transpose:
            value += jnp.where(
                (at(w, *after) > 0) & (after[k] < x.shape[k]), at(w, *after) * at(x, *after), 0
            )
            value -= jnp.where((at(w, *before) < 0) & (before[k] >= 0), at(w, *before) * at(x, *before), 0)
        else:
            value += at(w, *index) * jnp.where(at(w, *index) > 0, at(x, *before), -at(x, *after))
    return value


def _transport(
    transpose: bool, weights: tuple[Field, ...], source: Field, lines: Span, rounds: Array
) -> Field:
    """Solve x = W·x + source, or its transpose.

    A set number of rounds from zero is exactly linear in the source, and the same visits in reverse are
    exactly its transpose, as conjugate gradients require.
    """

    def one_round(_: Array, x: Field) -> Field:
        return sweep(partial(_carry, transpose), (weights, source), x, lines, reverse=transpose)

    return lax.fori_loop(jnp.int32(0), rounds, one_round, jnp.zeros_like(source))


def _in_turn(
    arguments: Sequence[Array], axes: Sequence[int | None], rough: bool
) -> tuple[list, tuple[int, int]]:
    return jax.vmap(sequential_vmap(partial(_eikonal.bind, rough=rough)), tuple(axes))(*arguments), (0, 0)


# A primitive, because JAX drops a custom_jvp rule inside a linearised loop, and a second derivative would
# then go through the sweeps.
_eikonal = Primitive("eikonal")
_eikonal.multiple_results = True
_eikonal.def_impl(jax.jit(_solution, static_argnames="rough"))
_eikonal.def_abstract_eval(
    lambda s, shots, *_, rough: (s.update(shape=s.shape + shots.shape), jax.core.ShapedArray((), jnp.int32))
)
mlir.register_lowering(_eikonal, mlir.lower_fun(_solution))
ad.primitive_jvps[_eikonal] = _linearised
batching.primitive_batchers[_eikonal] = _in_turn
