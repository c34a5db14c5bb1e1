"""Damped, inexact Gauss-Newton for strongly nonlinear physics."""

import warnings
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar, ScalarLike

from jgeo.objective.compiling import replaced
from jgeo.objective.differences import Model
from jgeo.objective.penalty import Quadratic, expand, ratio, total
from jgeo.objective.problem import Data, Problem
from jgeo.physics.operator import with_rough_derivatives
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.precondition import regulariser_inverse
from jgeo.solvers.regularised import Improvement, Regularised, Search
from jgeo.solvers.repeat import repeat
from jgeo.solvers.solver import State

FORCING = 0.05  # the share of its gain that a solve leaves behind
FALL, RISE = 1.2, 0.5  # the most that ln α moves in a step
CALM, RESTING = 0.2, 0.02  # changes of ln α that count as settled: on target, and off it
FUTILE = 0.2  # α·penalty over the excess in χ², at which α stops falling


class LevenbergMarquardt(Regularised):
    """Short Gauss-Newton steps, damped in the regulariser's own norm: the solver for traveltimes.

    Where the physics is far from linear, an exact Gauss-Newton step is wasted work, and a small α lets it
    roughen the model. Here CG stops early, the damping rises whenever a step had to be shortened, and α falls
    gently. If the data cannot be fitted, α stops falling once α·penalty is a fifth of the excess in χ². A
    model whose lower bound is positive moves by factors.

    Args:
        alpha: the regularisation strength, or a rule that chooses it. By default `TargetMisfit()`.
        tolerance: stop once α has settled and a step lowers the objective by less than this share.
        exact: take the exact derivative of traveltimes, not a cheaper one that is good to 1e-3. A tolerance
            under 1e-6 implies it.
        iterations, inner: the most steps, and the most CG steps in each.
    """

    tolerance: float = eqx.field(default=0.01, kw_only=True)
    iterations: int = eqx.field(default=30, static=True, kw_only=True)
    inner: int = eqx.field(default=25, static=True, kw_only=True)

    needs_cells: ClassVar[bool] = True

    def tightened(self, problem: Problem, /) -> Any:
        """Its solves are short by design, so it only goes on for longer."""
        if self.implicit(problem):
            return replaced(super().tightened(problem), inner=self.inner)
        message = (
            "LevenbergMarquardt's derivative is good to about 1% with reweighting; GaussNewton's is exact"
        )
        warnings.warn(message, stacklevel=2)
        return replaced(self, exact=True)

    def condition(self, problem: Problem, alpha: Scalar, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        rule = self.rule_for(problem)
        if rule.follows_target:
            return self.adjust(problem, chi2, cost, slope)
        return rule.condition(problem, alpha, chi2, cost, slope)

    def first_alpha(self, problem: Problem) -> ScalarLike:
        # Zero asks the first step for an estimate, which spares compiling the derivatives twice.
        return 0.0 if self.rule_for(problem).follows_target else super().first_alpha(problem)

    def extra(self, problem: Problem, model: Model) -> Scalar:
        """The damping, as a multiple of α."""
        return jnp.zeros((), model.dtype)

    def improve(self, problem: Problem, state: State, alpha: Scalar) -> Improvement:
        """Here `gain` is the fall achieved, and `extra` holds the α used and the share of the step taken."""
        model, parts = state.model, problem.penalty_parts(state.model)
        penalty = expand(parts, model)
        step, alpha, inner = self._direction(problem, state, penalty, alpha)

        def trial(length: Scalar) -> tuple[Scalar, tuple[Model, Data, Scalar, Scalar]]:
            factor = jnp.clip(ratio(length * step, model), -1, 1)
            new = problem.moved(model, jnp.where(problem.lower > 0, model * jnp.expm1(factor), length * step))
            predicted = problem.predict(new)
            value = total([problem.whiten(predicted)]) + alpha * total(parts(new))
            return value, (new, predicted, value, length)

        before = state.chi2 + alpha * penalty.value
        new, predicted, value, length = backtrack(trial, before, (model, state.predicted, before, 0 * before))
        return Improvement(new, predicted, before - value, inner, (alpha, length))

    def _direction(
        self, problem: Problem, state: State, penalty: Quadratic, alpha: Scalar
    ) -> tuple[Model, Scalar, Array]:
        """CG that carries the data residual, so that each derivative is compiled in one place only."""
        data = (with_rough_derivatives(problem) if not self.exact else problem).linearise(state.model)
        inverse = regulariser_inverse(problem, penalty)
        damped = 1 + state.memory.extra

        def advance(carry: Any) -> Any:
            x, residual, pull, p, last, free, alpha, gain, _, k = carry
            slope = data.pull(residual) + alpha * pull
            free = jnp.where(k == 0, problem.free(state.model, slope), free)
            z = free * inverse(free * slope)
            size = jnp.sum(slope * z)
            # At α = size/χ² the best-determined part of the model would be about halved.
            alpha = jnp.where(alpha > 0, alpha, 0.01 * ratio(size, state.chi2, 1.0))
            p = ratio(size, last) * p - z
            image, bend = data.push(p), damped * penalty.curvature(p)
            length = ratio(size, image @ image + alpha * jnp.sum(p * bend))
            gain += length * size
            going = (k + 1) * length * size > FORCING * gain
            moved = x + length * p, residual + length * image, pull + length * bend
            return *moved, p, size, free, alpha, gain, going, k + 1

        zeros, zero = jnp.zeros_like(state.model), jnp.zeros_like(state.chi2)
        first = zeros, problem.whiten(state.predicted), penalty.slope, zeros, zero, zeros == 0, alpha, zero
        x, *_, alpha, _, _, k = repeat(
            lambda c: c[-2], advance, (*first, jnp.bool(True), jnp.int32(0)), self.inner
        )
        return x, alpha, k

    def step(self, problem: Problem, state: State, /) -> State:
        alpha, slope, damping = state.memory
        better = self.improve(problem, state, alpha)
        alpha, length = better.extra
        new = state.moved(problem, better.model, better.predicted, better.inner)
        cost = alpha * problem.penalty(new.model)
        change = self.adjust(problem, new.chi2, cost, slope)
        damping = jnp.where(length == 1, damping / 3, 3 * damping + 2)

        slow = better.gain <= self.tolerance * (new.chi2 + cost)
        settled = (jnp.abs(change) <= CALM) & ((new.chi2 <= problem.target) | (change >= -RESTING))
        search = Search(alpha * jnp.exp(change), slope, damping)
        return new.replace(alpha=alpha, memory=search, done=new.done | (slow & settled))

    def adjust(self, problem: Problem, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        change = jnp.clip(super().adjust(problem, chi2, cost, slope), -FALL, RISE)
        futile = jnp.minimum(jnp.log(ratio(FUTILE * (chi2 - problem.target).clip(1e-9), cost, 1.0)), 0)
        return jnp.maximum(change, futile)
