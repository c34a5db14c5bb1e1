"""One Gauss-Newton step for all the models at once, with the coupling's Jacobian from autodiff."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.joint.system import Each, Models, System
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, total
from jgeo.solvers.cg import newton_step
from jgeo.solvers.precondition import regulariser_inverse


class Share(NamedTuple):
    """One problem's share of a joint objective: its slope, its curvature, and a preconditioner.

    The preconditioner leaves the coupling out: scaling by the coupling's diagonal slows CG down.
    """

    slope: Model
    curvature: Callable[[Model], Model]
    inverse: Callable[[Model], Model]


def blockwise(functions: Sequence[Callable[[Model], Model]]) -> Callable[[Models], Models]:
    """Apply one function to each model."""
    return lambda models: jnp.stack([f(m) for f, m in zip(functions, models, strict=True)])


def regularised_shares(system: System, models: Models, alphas: Each) -> list[Share]:
    """Each problem's χ² + α·penalty, weighted as in `System.objective`."""

    def share(index: int) -> Share:
        problem, model, alpha = system.problems[index], models[index], alphas[index]
        data, penalty = problem.linearise(model), expand(problem.penalty_parts(model), model)
        inverse, factor = regulariser_inverse(problem, penalty), system.emphasis[index]
        return Share(
            factor * (data.pull(data.residual) + alpha * penalty.slope),
            lambda v: factor * (data.pull(data.push(v)) + alpha * penalty.curvature(v)),
            lambda r: inverse(r) / (factor * alpha),
        )

    return [share(index) for index in range(len(models))]


def coupled_step(
    system: System,
    models: Models,
    shares: Sequence[Share],
    weight: Scalar,
    *,
    forcing: float,
    steps: int,
    idle: Any = False,
) -> tuple[Models, Scalar, Array]:
    """The step that lowers Σ shares + weight·coupling within the bounds, its gain, and the CG steps.

    An `idle` member of a batch takes none.
    """
    tie = expand(system.parts, models)
    slope = jnp.stack([share.slope for share in shares]) + weight * tie.slope
    own = blockwise([share.curvature for share in shares])
    step, inner = newton_step(
        lambda v: own(v) + weight * tie.curvature(v),
        slope,
        system.free(models, slope) & ~jnp.asarray(idle),
        system.room(models),
        precondition=blockwise([share.inverse for share in shares]),
        forcing=forcing,
        steps=steps,
    )
    return step, -jnp.sum(slope * step), inner


def step_length(
    system: System, models: Models, shares: Sequence[Share], weight: Scalar, step: Models
) -> Scalar:
    """The best fraction of `step` for the shares plus the coupling itself, no longer linearised."""
    slope = jnp.sum(jnp.stack([share.slope for share in shares]) * step)
    bend = jnp.sum(blockwise([share.curvature for share in shares])(step) * step)

    def value(length: Scalar) -> Scalar:
        return (2 * slope + length * bend) * length + weight * total(system.parts(models + length * step))

    lengths = jnp.array([1.0, 0.7, 0.4, 0.1], models.dtype)
    return lengths[jnp.argmin(jax.lax.map(value, lengths))]
