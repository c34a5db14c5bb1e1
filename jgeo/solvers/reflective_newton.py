"""Coleman and Li's reflective Newton method."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.objective.differences import Model
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.subproblem import Direction, Point, Subproblem


def reflected_newton(local: Subproblem) -> tuple[Model, Array]:
    """Scaled Newton steps along paths that are reflected at the bounds."""

    def reflected(step: Model) -> Model:
        step = jnp.where(step < local.least, 2 * local.least - step, step)
        return local.clip(jnp.where(step > local.most, 2 * local.most - step, step))

    def advance(point: Point, _: Array) -> tuple[Point, Scalar, Array]:
        room, force = local.room(point), jnp.abs(point.gradient)
        cells = local.movable & (room * local.diagonal > jnp.finfo(room.dtype).eps * force)
        change, steps = local.newton(point.gradient, cells, jnp.where(cells, force / room, 0))
        new = local.search(point, lambda length: reflected(point.step + length * change))
        return new, -jnp.sum(point.gradient * change), steps

    return local.descend(advance, rounds=20)


class ReflectiveNewton(GaussNewton):
    """The interior reflective Newton method of Coleman and Li, for bounds on one side or both.

    Newton's method is applied to v·g = 0, where g is the gradient and v each cell's distance to the bound
    that lies downhill. The line search follows a path that is reflected at the bounds, so cells approach
    them from inside. A cell that starts on a bound stays there until its gradient points inward.

    Args:
        alpha, tolerance, iterations, inner: as for `GaussNewton`.
    """

    direction: Direction = eqx.field(default=reflected_newton, kw_only=True)
