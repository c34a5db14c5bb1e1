"""Paige and Saunders' LSQR."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.errors import InputError
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio, root, total
from jgeo.solvers.cg import recent_rate, worth_going_on
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.subproblem import Direction, Point, Subproblem

Rows = list[Array]


def bidiagonalisation(local: Subproblem) -> tuple[Model, Array]:
    """LSQR on the residuals, again without the cells that cross a bound."""
    start, push = jax.linearize(local.residuals, local.origin.step)
    if any(part.ndim == 0 for part in start):
        raise InputError(
            "the regulariser returns a scalar, but LSQR needs a sum of squares; "
            "return the residuals to square, or use GaussNewton"
        )
    push = jax.jit(push)
    pull = jax.jit(lambda rows: jax.linear_transpose(push, local.gradient)(rows)[0])

    def advance(point: Point, count: Array) -> tuple[Point, Scalar, Array]:
        cells = jnp.where(count == 0, local.movable & (local.room(point) > 0), local.inside(point.step))
        rows = [a + b for a, b in zip(start, push(point.step), strict=True)]
        change, gain, steps = _lsqr(
            push,
            lambda u: cells * pull(u),
            lambda p: cells * local.precondition(p),
            [-row for row in rows],
            cells * -point.gradient,
            local,
        )
        wanted = point.step + change
        new = local.at(local.clip(wanted))
        return new, (new.value - point.value + gain) * jnp.any(new.step != wanted), steps

    return local.descend(advance, rounds=12)


class _Vectors(NamedTuple):
    """One step of the bidiagonalisation. `v` is the preconditioner applied to `p`, and v·p = 1."""

    u: Rows
    p: Model
    v: Model
    alpha: Scalar


def _lsqr(
    push: Callable[[Model], Rows],
    pull: Callable[[Rows], Model],
    precondition: Callable[[Model], Model],
    rhs: Rows,
    pulled: Model,
    local: Subproblem,
) -> tuple[Model, Scalar, Array]:
    """The x that minimises ‖push(x) − rhs‖², given pull(rhs); the fall of that sum; and the steps taken."""

    def unit(u: Rows) -> tuple[Rows, Scalar]:
        length = root(total(u))
        return [row * ratio(1.0, length) for row in u], length

    def vectors(u: Rows, p: Model) -> _Vectors:
        v = precondition(p)
        alpha = root(jnp.sum(v * p))
        return _Vectors(u, p * ratio(1.0, alpha), v * ratio(1.0, alpha), alpha)

    def unfinished(carry: Any) -> Array:
        last, *_, gain, rate, k = carry
        return (k < local.steps) & (last.alpha > 0) & worth_going_on(k, rate, local.forcing * gain)

    def advance(carry: Any) -> Any:
        last, x, w, rho_bar, phi_bar, gain, rate, k = carry
        u, beta = unit([a - last.alpha * b for a, b in zip(push(last.v), last.u, strict=True)])
        new = vectors(u, pull(u) - beta * last.p)
        rho = jnp.hypot(rho_bar, beta)
        cosine, sine = ratio(rho_bar, rho), ratio(beta, rho)
        phi = cosine * phi_bar
        x, w = x + ratio(phi, rho) * w, new.v - ratio(sine * new.alpha, rho) * w
        rate = recent_rate(rate, phi**2, k)
        return new, x, w, -cosine * new.alpha, sine * phi_bar, gain + phi**2, rate, k + 1

    u, beta = unit(rhs)
    first = vectors(u, pulled * ratio(1.0, beta))
    carry = (first, jnp.zeros_like(pulled), first.v, first.alpha, beta, 0 * beta, 0 * beta, 0)
    _, x, *_, gain, _, steps = jax.lax.while_loop(unfinished, advance, carry)
    return x, gain, jnp.asarray(steps)


class LSQR(GaussNewton):
    """Lanczos bidiagonalisation of the stacked system [Wd G; √α L], without the normal equations.

    LSQR itself knows no bounds. If the problem has some, cells that cross one are fixed there and the
    others solved again. The regulariser must give residuals, not a scalar.

    Args:
        alpha, tolerance, iterations, inner: as for `GaussNewton`.
    """

    direction: Direction = eqx.field(default=bidiagonalisation, kw_only=True)
