"""The Gauss-Newton Hessian of one problem's χ² + α·penalty, and a preconditioner for it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.objective.compiling import has_foreign_code, in_single_precision
from jgeo.objective.penalty import expand, made_positive
from jgeo.objective.problem import Problem
from jgeo.solvers.cg import Linear
from jgeo.solvers.precondition import regulariser_diagonal, regulariser_inverse, seen_by, signs

PROBES = 8  # for the scale of each array of parameters
FIRST_DAMPING, EASING, STIFFENING = 0.1, 5.0, 4.0


class Curvature(NamedTuple):
    """Half the Hessian-vector product, its approximate inverse, and the diagonal of the penalty's part."""

    hessian: Linear
    precondition: Linear
    diagonal: Array


def allows_single_precision(problem: Problem) -> bool:
    """Whether the products are jgeo's own linear ones, which are known to serve in float32."""
    return bool(problem.linear) and not has_foreign_code(problem)


def curvature(
    problem: Problem, at: Array, alpha: Scalar, damping: Any = 0.0, single: bool = False
) -> Curvature:
    """The curvature at the unknowns `at`; with `single`, in float32.

    Parameters come in any units, and their physics is seldom near linear. They get Marquardt's `damping`, as
    a share of the Hessian's mean diagonal over each array.
    """
    if single:
        problem, at, alpha = in_single_precision((problem, at, alpha))
    data, penalty = problem.linearise(at), expand(problem.penalty_parts(at), at)

    def hessian(v: Array) -> Array:
        return data.pull(data.push(v)) + alpha * penalty.curvature(v)

    if (layout := problem.layout) is None:
        diagonal = regulariser_diagonal(problem, penalty)
        inverse = regulariser_inverse(problem, penalty, diagonal, seen_by(problem, data, 1 / alpha))
        return Curvature(jax.jit(hessian), jax.jit(lambda r: inverse(r) / alpha), alpha * diagonal)

    def probe(draws: tuple[Array, Array]) -> Array:
        return data.pull(draws[0]) ** 2 + alpha * draws[1] * penalty.curvature(draws[1])

    draws = signs((PROBES, len(problem.data)), at.dtype), signs((PROBES, len(at)), at.dtype)
    scale = made_positive(jax.lax.stop_gradient(layout.mean_by_leaf(jax.lax.map(probe, draws).mean(axis=0))))
    return Curvature(jax.jit(lambda v: hessian(v) + damping * scale * v), lambda r: r / scale, scale)


def next_damping(damping: Scalar, length: Scalar) -> Scalar:
    """Less after a full step, and more after one that had to be shortened."""
    return jnp.where(length == 1, damping / EASING, damping * STIFFENING / jnp.maximum(length, 0.1))
