"""The default solver."""

import jax.numpy as jnp
from jaxtyping import Scalar

from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, total
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.cg import forcing_for, newton_step
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.precondition import regulariser_inverse
from jgeo.solvers.regularised import Improvement, Regularised
from jgeo.solvers.solver import State


class GaussNewton(Regularised):
    """Projected Gauss-Newton with preconditioned conjugate gradients, for linear and nonlinear physics.

    Each iteration solves for the cells that no bound holds, and backtracks along that step.
    No matrix is formed.

    Args:
        alpha: the regularisation strength, or a rule that chooses it. By default `TargetMisfit()`.
        tolerance: the relative error of the model at which to stop. Use 1e-6 or less for exact derivatives.
        iterations, inner: the most Gauss-Newton steps, and the most CG steps in each.
    """

    def improve(self, problem: Problem, state: State, alpha: Scalar) -> Improvement:
        model, parts = state.model, problem.penalty_parts(state.model)
        data, penalty = problem.linearise(model), expand(parts, model)
        slope = data.pull(problem.whiten(state.predicted)) + alpha * penalty.slope
        step, inner = newton_step(
            lambda v: data.pull(data.push(v)) + alpha * penalty.curvature(v),
            slope,
            problem.free(model, slope) & ~state.done,
            (problem.lower - model, problem.upper - model) if problem.bounded else None,
            precondition=regulariser_inverse(problem, penalty),
            forcing=forcing_for(self.tolerance),
            steps=self.inner,
        )

        def trial(length: Scalar) -> tuple[Scalar, tuple[Model, Data]]:
            candidate = problem.moved(model, length * step)
            predicted = problem.predict(candidate)
            return total([problem.whiten(predicted)]) + alpha * total(parts(candidate)), (
                candidate,
                predicted,
            )

        before = state.chi2 + alpha * penalty.value
        new, predicted = backtrack(trial, before, (model, state.predicted))
        return Improvement(new, predicted, -jnp.sum(slope * step) * jnp.any(new != model), inner)
