"""Zhdanov's regularised conjugate gradients."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar, ScalarLike

from jgeo.objective.checks import require
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, ratio, root, total
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.discrepancy import expected_misfit
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.precondition import regulariser_inverse
from jgeo.solvers.repeat import repeat
from jgeo.solvers.rule import Rule, as_rule
from jgeo.solvers.solver import Solver, State


class Memory(NamedTuple):
    """The last direction, the gradient that it came from, that one's squared norm, and the next α."""

    direction: Model
    slope: Model
    size: Scalar
    alpha: Scalar


class RCG(Solver):
    """Regularised conjugate gradients: nonlinear CG on χ² + α·penalty, with α lowered as it goes.

    It works in the parameters weighted by the regulariser, takes the step length from the linearised
    physics, projects on the bounds, and stops as soon as the target is met. No system is solved.

    Args:
        alpha: the first α, or a rule for it. By default χ²/penalty after one unregularised step.
        cooling: the factor on α after each iteration. With 1, α stays and the run goes on to the minimum.
        tolerance: with `cooling=1`, the relative change of the model in an iteration at which to stop.
        iterations, inner: the most iterations, and the CG steps in each. The direction carries over.
    """

    alpha: Rule | ScalarLike | None = eqx.field(default=None, kw_only=True)
    cooling: float = eqx.field(default=0.6, converter=float, kw_only=True)
    tolerance: float = eqx.field(default=1e-3, kw_only=True)
    iterations: int = eqx.field(default=100, static=True, kw_only=True)
    inner: int = eqx.field(default=10, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if isinstance(self.alpha, int | float):
            require("alpha", self.alpha, lambda a: a > 0, "give a positive number, a rule, or None")
        require("cooling", self.cooling, lambda q: 0 < q <= 1, "it must lie above 0, and at most at 1")

    def first_alpha(self, problem: Problem) -> ScalarLike:
        if self.alpha is not None:
            return as_rule(self.alpha).first(problem)
        model = problem.first_model()
        data, penalty = problem.linearise(model), expand(problem.penalty_parts(model), model)
        free = problem.free(model)
        direction = free * regulariser_inverse(problem, penalty)(free * data.pull(data.residual))
        image = data.push(direction)
        length = ratio(image @ data.residual, image @ image)
        chi2 = jnp.maximum(total([data.residual - length * image]), problem.target)
        return ratio(chi2, length**2 * jnp.sum(direction * penalty.curvature(direction)), 1.0)

    def init(self, problem: Problem, alpha: ScalarLike) -> State:
        state = super().init(problem, alpha)
        zeros = jnp.zeros_like(state.model)
        memory = Memory(zeros, zeros, jnp.zeros_like(state.chi2), state.alpha)
        return state.replace(memory=memory, done=state.done | self._arrived(problem, state.predicted))

    def _arrived(self, problem: Problem, predicted: Data) -> Array:
        return (total([problem.whiten(predicted)]) <= problem.target) & (self.cooling < 1)

    def step(self, problem: Problem, state: State, /) -> State:
        alpha, parts = state.memory.alpha, problem.penalty_parts(state.model)
        inverse = regulariser_inverse(problem, expand(parts, state.model))

        def advance(carry: Any) -> Any:
            model, predicted, last, count = carry
            data, penalty, residual = (
                problem.linearise(model),
                expand(parts, model),
                problem.whiten(predicted),
            )
            slope = data.pull(residual) + alpha * penalty.slope
            free = problem.free(model, slope)
            slope *= free
            downhill = -1.0 * free * inverse(slope)
            # Polak and Ribière's factor restarts by itself when α or the free cells change much.
            carried = jnp.maximum(ratio(jnp.sum(downhill * (last.slope - slope)), last.size), 0)
            direction = downhill + carried * free * last.direction
            direction = jnp.where(jnp.sum(direction * slope) < 0, direction, downhill)
            direction *= problem.free(model, -direction)

            image = data.push(direction)
            bend = image @ image + alpha * jnp.sum(direction * penalty.curvature(direction))
            length = ratio(-jnp.sum(direction * slope), bend)
            shorter = _short_of_overfitting(length, residual, image, expected_misfit(problem))
            length = jnp.where(self.cooling < 1, shorter, length)

            def trial(share: Scalar) -> tuple[Scalar, tuple[Model, Data]]:
                new = problem.moved(model, share * length * direction)
                fit = problem.predict(new)
                return total([problem.whiten(fit)]) + alpha * total(parts(new)), (new, fit)

            before = residual @ residual + alpha * penalty.value
            new, fit = backtrack(trial, before, (model, predicted))
            size = -jnp.sum(downhill * slope) * jnp.any(new != model)
            return new, fit, Memory(direction, slope, size, alpha), count + 1

        first = (state.model, state.predicted, state.memory, jnp.zeros((), jnp.int32))
        model, predicted, memory, count = repeat(
            lambda carry: ~self._arrived(problem, carry[1]), advance, first, self.inner
        )
        new = state.moved(problem, model, predicted, count)
        still = total([model - state.model]) <= self.tolerance**2 * total([model - problem.reference])
        spent = (self.cooling == 1) | (alpha * total(parts(model)) <= 1e-6 * new.chi2)
        done = new.done | self._arrived(problem, new.predicted) | (still & spent)
        return new.replace(alpha=alpha, memory=memory._replace(alpha=self.cooling * alpha), done=done)


def _short_of_overfitting(length: Scalar, residual: Data, image: Data, aim: Scalar) -> Scalar:
    """`length`, or the shorter one at which ‖residual + length·image‖² falls to `aim`."""
    excess, fall = residual @ residual - aim, -residual @ image
    discriminant = fall**2 - excess * (image @ image)
    crossing = ratio(excess, fall + root(discriminant))
    return jnp.where((discriminant > 0) & (crossing > 0), jnp.minimum(length, crossing), length)
