"""The α under which the data are likeliest."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jgeo.objective.compiling import anonymous, compiled, has_foreign_code
from jgeo.objective.penalty import expand, ratio
from jgeo.objective.problem import Problem
from jgeo.solvers.cg import conjugate_gradients
from jgeo.solvers.curvature import curvature
from jgeo.solvers.precondition import signs

PROBES, ROUNDS, SETTLED = 3, 6, 0.15
LEAST, MOST = 1 / 300, 3.0  # of the first α


@compiled
def _round(problem: Problem, model: Array, alpha: Scalar) -> tuple[Array, Scalar]:
    """The minimum for this α, without bounds; and the degrees of freedom there over its penalty."""
    data, penalty = problem.linearise(model), expand(problem.penalty_parts(model), model)
    (hessian, precondition, _), free = curvature(problem, model, alpha), problem.free(model)

    def solve(force: Array) -> Array:
        return conjugate_gradients(
            lambda v: free * hessian(free * v),
            free * force,
            precondition=lambda r: free * precondition(free * r),
            forcing=0.01,
            steps=1000,
        )[0]

    forces = jax.lax.map(
        data.pull, jnp.vstack([data.residual, signs((PROBES, len(problem.data)), model.dtype)])
    )
    steps = jax.lax.map(solve, forces.at[0].add(alpha * penalty.slope))
    minimum = model - steps[0]
    return minimum, ratio(jnp.sum(forces[1:] * steps[1:]) / PROBES, problem.penalty(minimum), jnp.inf)


def likeliest_alpha(problem: Problem, model: Array, alpha: Scalar) -> np.ndarray:
    """The maximum of the marginal likelihood, by MacKay's iteration from a result's model and α.

    The α that just fits the data is about ten times larger. That hardly changes the model, but as a prior
    it claims that the ground varies a third as much as it does. The problem must be linear and quadratic.
    """
    problem = problem.restamped()
    problem = problem if has_foreign_code(problem) else anonymous(problem)
    first = current = np.asarray(alpha)
    for _ in range(ROUNDS):
        model, proposed = _round(problem, model, jax.device_put(current))
        last, current = current, np.asarray(np.clip(np.asarray(proposed), LEAST * first, MOST * first))
        if abs(np.log(current / last)) < SETTLED:
            break
    return current
