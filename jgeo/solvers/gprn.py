"""Gradient projection with reduced Newton steps."""

import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.solvers.subproblem import Linearised, Point, Subproblem


class GPRN(Linearised):
    """Gradient projection with reduced Newton steps, for positivity or any other bounds.

    Two stages alternate. A projected steepest-descent step decides which cells lie on a bound. A Newton
    step on the others follows, by conjugate gradients, with a projected line search.

    Args:
        alpha, tolerance, iterations, inner: as for `GaussNewton`.
    """

    def minimise(self, local: Subproblem) -> tuple[Model, Array]:
        def projected(point: Point, direction: Model) -> Point:
            return local.search(point, lambda length: local.clip(point.step + length * direction))

        def advance(point: Point, _: Array) -> tuple[Point, Scalar, Array]:
            downhill = -point.slope / local.diagonal * (local.movable & (local.room(point) > 0))
            length = ratio(-jnp.sum(point.slope * downhill), jnp.sum(downhill * local.curvature(downhill)))
            point = projected(point, length * downhill)

            change, steps = local.newton(point.slope, local.inside(point.step))
            new = projected(point, change)
            return new, new.value - point.value - jnp.sum(point.slope * change), steps + 2

        return local.descend(advance, rounds=20)
