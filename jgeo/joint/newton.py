"""One Gauss-Newton step for all the models at once, with the coupling's Jacobian from autodiff."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Scalar

from jgeo.joint.system import Models, System
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, stencil_diagonal
from jgeo.solvers.cg import newton_step
from jgeo.solvers.precondition import smoother


class Own(NamedTuple):
    """A problem's own share of the objective: its slope, its curvature, and a preconditioner.

    The preconditioner leaves the coupling out: scaling by the coupling's diagonal slows CG down.
    """

    slope: Model
    curvature: Callable[[Model], Model]
    inverse: Callable[[Model], Model]


def coupled_step(
    system: System, models: Models, shares: Sequence[Own], weight: Scalar, *, forcing: float, steps: int
) -> tuple[Models, Scalar, Array]:
    """The step that lowers Σ shares + weight·coupling within the bounds, its gain, and the CG steps."""
    tie = expand(system.parts, models)
    slope = jnp.stack([own.slope for own in shares]) + weight * tie.slope

    def curvature(v: Models) -> Models:
        return jnp.stack([own.curvature(x) for own, x in zip(shares, v, strict=True)]) + weight * tie.curvature(v)

    step, inner = newton_step(
        curvature,
        slope,
        system.free(models, slope),
        system.room(models),
        precondition=lambda r: jnp.stack([own.inverse(x) for own, x in zip(shares, r, strict=True)]),
        forcing=forcing,
        steps=steps,
    )
    return step, -jnp.sum(slope * step), inner
