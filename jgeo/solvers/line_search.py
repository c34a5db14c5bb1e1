"""Backtracking."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree, Scalar

from jgeo.objective.compiling import may_differentiate


def backtrack(
    trial: Callable[[Scalar], tuple[Scalar, PyTree]], value: Scalar, stay: PyTree, shortest: float = 2.0**-10
) -> PyTree:
    """Halve a step from length 1 until the objective is no higher than `value`.

    `trial(length)` gives the objective and what the caller wants back; if no length helps, that is `stay`.
    """
    allowed = value + 100 * jnp.finfo(value.dtype).eps * jnp.abs(value)

    def search(_: None) -> tuple[Scalar, PyTree]:
        def halve(carry: Any) -> Any:
            objective, found = trial(carry[0] / 2)
            good = objective <= allowed
            return carry[0] / 2, good, jax.tree.map(lambda a, b: jnp.where(good, a, b), found, stay)

        first = (jnp.full_like(value, 2), jnp.asarray(False), stay)
        length, good, found = jax.lax.while_loop(lambda c: ~c[1] & (c[0] > shortest), halve, first)
        return length * good, found

    length, found = jax.lax.stop_gradient(search(None))
    if not may_differentiate():
        return found
    # The search has no derivative; the accepted trial has. Only a derivative evaluates it a second time.
    again = jax.tree.map(lambda a, b: jnp.where(length > 0, a, b), trial(length)[1], stay)
    return jax.tree.map(_with_derivative_of, found, again)


@jax.custom_jvp
def _with_derivative_of(value: Any, twin: Any) -> Any:
    return value


_with_derivative_of.defjvp(lambda primals, tangents: (primals[0], tangents[1]))
