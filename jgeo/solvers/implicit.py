"""The derivative of a bounded, regularised minimum, from its optimality conditions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgeo.solvers.cg import Linear, conjugate_gradients
from jgeo.solvers.loop import EXACT


class Conditions(NamedTuple):
    """What holds at the minimum, as functions of the model m, the strengths α and the inputs θ.

    Attributes:
        slope: (m, α, θ) to the objective's gradient, which is zero in the free cells.
        rule: (m, α, θ) to what the choice of α makes zero.
        free: (m, slope) to the cells that no bound holds.
        held: θ to the model, with each cell on a bound replaced by that bound.
        precondition: an approximate inverse of the objective's curvature.
    """

    slope: Callable[[Array, Array, Any], Array]
    rule: Callable[[Array, Array, Any], Array]
    free: Callable[[Array, Array], Array]
    held: Callable[[Any], Array]
    precondition: Linear


def response(
    conditions: Conditions, model: Array, alpha: Array, inputs: Any, change: Any, steps: Any
) -> tuple[Array, Array]:
    """How the model and α answer a `change` of the inputs. It costs one solve, and one more for each α."""
    slope, curvature = jax.linearize(lambda m: conditions.slope(m, alpha, inputs), model)
    free = conditions.free(model, slope)

    def respond(force: Array) -> Array:
        return conjugate_gradients(
            lambda v: free * curvature(free * v),
            -(free * force),
            precondition=lambda r: free * conditions.precondition(free * r),
            forcing=EXACT,
            steps=steps,
        )[0]

    def derivative(
        function: Callable[..., Array], point: tuple[Any, ...], direction: tuple[Any, ...]
    ) -> Array:
        value, tangent = eqx.filter_jvp(function, point, direction)
        return jnp.zeros_like(value) if tangent is None else tangent

    point, fixed = (model, alpha, inputs), jax.tree.map(lambda _: None, inputs)
    d_model = ~free * derivative(conditions.held, (inputs,), (change,))
    d_model += respond(derivative(conditions.slope, point, (d_model, None, change)))

    def by_alpha(d_alpha: Array) -> tuple[Array, Array]:
        moved = respond(derivative(conditions.slope, point, (None, d_alpha, fixed)))
        return moved, derivative(conditions.rule, point, (moved, d_alpha, fixed)).ravel()

    shares = jnp.diag(alpha.ravel()).reshape(alpha.size, *alpha.shape)  # a unit change of each ln α
    moves, rates = jax.lax.map(by_alpha, shares)
    drift = derivative(conditions.rule, point, (d_model, None, change)).ravel()
    d_log = -jnp.linalg.pinv(rates.T) @ drift
    return d_model + jnp.tensordot(d_log, moves, 1), alpha * d_log.reshape(alpha.shape)
