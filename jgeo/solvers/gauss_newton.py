"""The default solver: a step, a search along it, and a rule for α."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree, Scalar

from jgeo.errors import InputError
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, scaled, total
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.curvature import FIRST_DAMPING, allows_single_precision, curvature, next_damping
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.projected import projected_newton
from jgeo.solvers.regularised import Improvement, Regularised
from jgeo.solvers.solver import State
from jgeo.solvers.subproblem import Direction, Subproblem, in_precision


class GaussNewton(Regularised):
    """Projected Gauss-Newton with preconditioned conjugate gradients, for linear and nonlinear physics.

    Each iteration linearises the physics, finds a step within the bounds, and searches along it on the true
    objective. No matrix is formed. Parameters get Marquardt's damping too.

    Args:
        alpha: the regularisation strength, or a rule that chooses it. By default `TargetMisfit()`.
        direction: a function from a `Subproblem` to a step and the inner steps that it took.
        search: a function `(trial, value, stay)`. `trial(length)` gives the objective and an outcome for
            that share of the step; it returns one such outcome, or `stay`. By default it halves the length
            until the objective is no higher than `value`.
        tolerance: the relative error of the model at which to stop.
        iterations, inner: the most Gauss-Newton steps, and the most CG steps in each solve.
        exact: solve each linear system in full, in the data's precision. A tolerance under 1e-6 implies it.
    """

    direction: Direction = eqx.field(default=projected_newton, kw_only=True)
    search: Callable[..., Any] = eqx.field(default=backtrack, kw_only=True)

    def __check_init__(self) -> None:
        for name in ("direction", "search"):
            if not callable(getattr(self, name)):
                raise InputError(f"{name} is {getattr(self, name)!r}; give a function")

    def extra(self, problem: Problem, model: Model) -> PyTree:
        """Marquardt's damping, which cells do without."""
        return jnp.asarray(0.0 if problem.layout is None else FIRST_DAMPING, model.dtype)

    def subproblem(self, problem: Problem, state: State, alpha: Scalar, single: bool = False) -> Subproblem:
        model, parts = state.model, problem.penalty_parts(state.model)
        data, penalty, residual = (
            problem.linearise(model),
            expand(parts, model),
            problem.whiten(state.predicted),
        )
        cost = (alpha * penalty.value).astype(alpha.dtype)
        hessian, precondition, diagonal = curvature(problem, model, alpha, state.memory.extra, single)

        def residuals(step: Model) -> list[Any]:
            values, changes = jax.jvp(parts, (model,), (step,))
            return [residual + data.push(step), *scaled(list(map(jnp.add, values, changes)), alpha)]

        return Subproblem(
            data.pull(residual) + alpha * penalty.slope,
            hessian,
            precondition,
            problem.lower - model,
            problem.upper - model,
            problem.free(model) & ~state.done,  # a member of a batch that has ended holds no other up
            self.forcing,
            self.inner,
            diagonal,
            state.chi2 + cost,
            jnp.minimum(self.tolerance, self.forcing**0.5) ** 2 * cost,
            residuals,
        )

    def improve(self, problem: Problem, state: State, alpha: Scalar) -> Improvement:
        model, parts, damping = state.model, problem.penalty_parts(state.model), state.memory.extra
        single = self.direction is projected_newton and not self.exact and allows_single_precision(problem)
        local = self.subproblem(problem, state, alpha, single)
        near = None if self.direction is projected_newton else lambda step: self._near(model + step)
        step, inner = in_precision(local, jnp.float32 if single else model.dtype, self.direction, near=near)

        def trial(length: Scalar) -> tuple[Scalar, tuple[Model, Data, Scalar]]:
            new = problem.moved(model, length * step)
            predicted = problem.predict(new)
            return total([problem.whiten(predicted)]) + alpha * total(parts(new)), (new, predicted, length)

        new, predicted, length = self.search(trial, local.objective, (model, state.predicted, 0 * alpha))
        # A downhill step that the search rejects has met rounding. An uphill one shows no convergence at all.
        offer = -jnp.sum(local.gradient * step)
        gain = jnp.abs(offer) * (1 + damping) * (jnp.any(new != model) | (damping > 0) | (offer < 0))
        return Improvement(new, predicted, gain, inner, next_damping(damping, length))

    def _near(self, model: Model) -> Scalar:
        return self.tolerance * jnp.abs(model).max()

    def tangent(self, problem: Problem, change: Any, state: State, /) -> State:
        if self.direction is not projected_newton:
            # An interior method only approaches its bounds, but its derivative must know which of them bind.
            local = self.subproblem(problem, state.replace(done=jnp.asarray(False)), state.alpha)
            step = local.snapped(local.origin.step, self._near(state.model))
            state = state.replace(model=problem.moved(state.model, step))
        return super().tangent(problem, change, state)
