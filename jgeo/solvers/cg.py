"""Preconditioned conjugate gradients that stop on the objective, whatever the system's scale."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Scalar, ScalarLike

from jgeo.objective.penalty import ratio

Linear = Callable[[Array], Array]


def forcing_for(tolerance: float) -> float:
    """The share of its gain that an inner solve may leave behind, at an outer method's tolerance."""
    return min(0.1, 3 * tolerance)


def _iterate(matrix: Linear, rhs: Array, precondition: Linear, forcing: ScalarLike, steps: Any) -> Any:
    """The solution, the steps taken, and the fall in x·Ax − 2x·rhs."""

    def unfinished(carry: Any) -> Array:
        *_, rz, gain, rate, k = carry
        return (k < steps) & (rz > 0) & ((k < 3) | (k * rate > forcing * gain))

    def advance(carry: Any) -> Any:
        x, r, p, last, gain, rate, k = carry
        z = precondition(r)
        rz = jnp.sum(r * z)
        p = z + ratio(rz, last) * p
        q = matrix(p)
        length = jnp.maximum(ratio(rz, jnp.sum(p * q)), 0)
        rate += (length * rz - rate) * jnp.where(k < 3, 1, 0.3).astype(rate.dtype)
        return x + length * p, r - length * q, p, rz * (length > 0), gain + length * rz, rate, k + 1

    zeros, busy = jnp.zeros_like(rhs), jnp.any(rhs != 0).astype(rhs.dtype)
    x, *_, gain, _, k = jax.lax.while_loop(
        unfinished, advance, (zeros, rhs, zeros, busy, 0 * busy, 0 * busy, 0)
    )
    return x, k, gain


def conjugate_gradients(
    matrix: Linear, rhs: Array, *, precondition: Linear = lambda r: r, forcing: ScalarLike, steps: int
) -> tuple[Array, Array]:
    """Solve matrix(x) = rhs for a symmetric positive definite matrix; return x and the steps taken.

    Each step lowers x·Ax − 2x·rhs by a known amount. The recent rate, times the steps so far, estimates
    what is left to gain, and the solve ends when that is under `forcing` times the gain so far.
    A residual norm would not do: it says little when a few large eigenvalues dominate.

    Derivatives are implicit, and as accurate as the solve. The preconditioner is never differentiated.
    """

    def solve(apply: Linear, b: Array) -> tuple[Array, Array]:
        return _iterate(apply, b, precondition, forcing, steps)[:2]

    return jax.lax.custom_linear_solve(matrix, rhs, solve, symmetric=True, has_aux=True)


def newton_step(
    curvature: Linear,
    slope: Array,
    free: Bool[Array, "..."],
    room: tuple[Array, Array] | None,
    *,
    precondition: Linear,
    forcing: float,
    steps: int,
) -> tuple[Array, Array]:
    """Lower 2 slope·x + x·curvature(x) over the `free` cells, with x inside `room` = (least, most).

    Clipping a Newton step spoils the fit of the data, and shortening it stalls. So cells that cross a bound
    are fixed there and the others solved again, until the clipping costs little. If the wrong cells were
    fixed, so that the best x among the rest is uphill, those that pull inwards are let go again.
    Returns x and the CG steps.
    """
    curvature, precondition = jax.jit(curvature), jax.jit(precondition)  # trace each once

    def among(cells: Array) -> tuple[Linear, Linear]:
        return lambda v: cells * curvature(cells * v), lambda r: cells * precondition(cells * r)

    if room is None:
        matrix, inverse = among(free)
        return conjugate_gradients(matrix, -slope * free, precondition=inverse, forcing=forcing, steps=steps)
    least, most = room

    def solve(_: Any, start: Array) -> tuple[Array, Scalar]:
        def unfinished(carry: Any) -> Array:
            *_, spent, rounds, good = carry
            return ~good & (rounds < 16) & (spent < 2 * steps)

        def again(carry: Any) -> Any:
            x, pull, value, cells, spent, rounds, _ = carry
            cells &= unfinished(carry)  # under vmap, a finished member must not hold the others up
            matrix, inverse = among(cells)
            change, k, gain = _iterate(matrix, -pull * cells, inverse, forcing, steps)
            wanted = x + change
            x, inside = jnp.clip(wanted, least, most), (least <= wanted) & (wanted <= most)
            pull = slope + curvature(x)
            reached = jnp.sum(x * (slope + pull))
            good = (inside.all() | (reached <= (1 - 2 * forcing) * (value - gain))) & (reached <= 0)
            let_go = free & (value > gain) & (((x <= least) & (pull < 0)) | ((x >= most) & (pull > 0)))
            return x, pull, reached, (cells & inside) | let_go, spent + k + 1, rounds + 1, good

        first = (start, slope, jnp.zeros((), slope.dtype), free, 0, 0, jnp.asarray(False))
        x, *_, spent, _, _ = jax.lax.while_loop(unfinished, again, first)
        return x, jnp.asarray(spent, x.dtype)

    def optimality(x: Array) -> Array:
        held = jnp.where(x <= least, least, jnp.where(x >= most, most, 0))
        inside = free & (least < x) & (x < most)
        return jnp.where(inside, slope + curvature(jnp.where(inside, x, held)), x - held)

    def respond(matrix: Linear, force: Array) -> Array:
        inside = free & (matrix(jnp.ones_like(force)) != 1)  # a held cell's row is the identity's
        inverse = among(inside)[1]
        change, _ = conjugate_gradients(
            matrix, force * inside, precondition=inverse, forcing=forcing, steps=steps
        )
        return jnp.where(inside, change, force)

    x, spent = jax.lax.custom_root(optimality, jnp.zeros_like(slope), solve, respond, has_aux=True)
    return x, spent.astype(jnp.int32)
