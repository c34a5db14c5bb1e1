"""Gradient projection with reduced Newton steps."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.subproblem import Direction, Point, Subproblem


def gradient_projection(local: Subproblem) -> tuple[Model, Array]:
    """Projected steepest descent and a Newton step on the free cells, in turn."""

    def projected(point: Point, direction: Model) -> Point:
        return local.search(point, lambda length: local.clip(point.step + length * direction))

    def advance(point: Point, _: Array) -> tuple[Point, Scalar, Array]:
        downhill = -point.gradient / local.diagonal * (local.movable & (local.room(point) > 0))
        length = ratio(-jnp.sum(point.gradient * downhill), jnp.sum(downhill * local.hessian(downhill)))
        point = projected(point, length * downhill)

        change, steps = local.newton(point.gradient, local.inside(point.step))
        new = projected(point, change)
        return new, new.value - point.value - jnp.sum(point.gradient * change), steps + 2

    return local.descend(advance, rounds=20)


class GPRN(GaussNewton):
    """Gradient projection with reduced Newton steps, for positivity or any other bounds.

    Two stages alternate. A projected steepest-descent step decides which cells lie on a bound. A Newton
    step on the others follows, by conjugate gradients, with a projected line search.

    Args:
        alpha, tolerance, iterations, inner: as for `GaussNewton`.
    """

    direction: Direction = eqx.field(default=gradient_projection, kw_only=True)
