"""Preconditioned conjugate gradients that stop on the objective, whatever the system's scale."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar, ScalarLike

from jgeo.objective.penalty import ratio

Linear = Callable[[Array], Array]


FEWEST = 3  # steps before the rate of gain is trusted
MEMORY = 0.7  # of that rate, from one step to the next


def recent_rate(rate: Scalar, gain: Scalar, age: Array) -> Scalar:
    """The running mean of the gain in a step."""
    return jnp.where(age < FEWEST, gain, MEMORY * rate + (1 - MEMORY) * gain)


def worth_going_on(age: Array, rate: Scalar, enough: Scalar) -> Array:
    """Whether what is left to gain, taken as the recent rate times the steps so far, is above `enough`."""
    return (age < FEWEST) | (age * rate > enough)


def _iterate(matrix: Linear, rhs: Array, precondition: Linear, forcing: ScalarLike, steps: Any) -> Any:
    """The solution, the steps taken, and the fall in x·Ax − 2x·rhs."""

    def unfinished(carry: Any) -> Array:
        *_, rz, gain, rate, k = carry
        return (k < steps) & (rz > 0) & worth_going_on(k, rate, forcing * gain)

    def advance(carry: Any) -> Any:
        x, r, p, last, gain, rate, k = carry
        z = precondition(r)
        rz = jnp.sum(r * z)
        p = z + ratio(rz, last) * p
        q = matrix(p)
        length = jnp.maximum(ratio(rz, jnp.sum(p * q)), 0)
        rate = recent_rate(rate, length * rz, k)
        return x + length * p, r - length * q, p, rz * (length > 0), gain + length * rz, rate, k + 1

    zeros, busy = jnp.zeros_like(rhs), jnp.any(rhs != 0).astype(rhs.dtype)
    x, *_, gain, _, k = jax.lax.while_loop(
        unfinished, advance, (zeros, rhs, zeros, busy, 0 * busy, 0 * busy, 0)
    )
    return x, k, gain


def conjugate_gradients(
    matrix: Linear, rhs: Array, *, precondition: Linear = lambda r: r, forcing: ScalarLike, steps: Any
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
