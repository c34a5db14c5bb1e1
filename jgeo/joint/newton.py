"""One Gauss-Newton step for all the models at once, with the coupling's Jacobian from autodiff."""

import os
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
    """A problem's own share of the objective: its slope and curvature, and, for the preconditioner,
    the diagonal and stiffness of the part that does not come from the data."""

    slope: Model
    curvature: Callable[[Model], Model]
    diagonal: Model
    stiffness: ArrayLike


def coupled_step(
    system: System, models: Models, shares: Sequence[Own], weight: Scalar, *, forcing: float, steps: int
) -> tuple[Models, Scalar, Array]:
    """The step that lowers Σ shares + weight·coupling within the bounds, its gain, and the CG steps."""
    tie = expand(system.parts, models)
    slope = jnp.stack([own.slope for own in shares]) + weight * tie.slope

    def curvature(v: Models) -> Models:
        return jnp.stack([own.curvature(x) for own, x in zip(shares, v, strict=True)]) + weight * tie.curvature(v)

    def inverse(index: int, own: Own) -> Callable[[Model], Model]:
        def alone(v: Model) -> Model:
            return tie.curvature(jnp.zeros_like(models).at[index].set(v))[index]

        diagonal = own.diagonal + float(os.environ.get("DG",1))*weight * stencil_diagonal(alone, own.slope, system.mesh.ndim)
        if os.environ.get("JAC"): return lambda r: r/diagonal
        return smoother(system.mesh, own.stiffness, diagonal)

    inverses = [inverse(index, own) for index, own in enumerate(shares)]
    step, inner = newton_step(
        curvature,
        slope,
        system.free(models, slope),
        system.room(models),
        precondition=lambda r: jnp.stack([apply(x) for apply, x in zip(inverses, r, strict=True)]),
        forcing=forcing,
        steps=steps,
    )
    return step, -jnp.sum(slope * step), inner
