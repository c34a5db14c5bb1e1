"""The common part of solvers that minimise χ² + α·penalty: the search for α, and the implicit derivative."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar, ScalarLike

from jgeo.errors import InputError
from jgeo.objective.checks import as_leaf, require
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.curvature import curvature
from jgeo.solvers.implicit import Conditions, response
from jgeo.solvers.loop import Inexact, count_field
from jgeo.solvers.rule import Fixed, Rule, TargetMisfit, as_rule
from jgeo.solvers.solver import Solver, State

FIRST_SLOPE, SLOPES = 0.7, (0.25, 2.0)  # of dχ²/d(ln α) over α·penalty: the first guess, and its limits
TELLING = 3  # tolerances: the least change of ln α from which that slope is estimated
SLACK = 4  # tolerances, by which the gain on offer and ln α may be off at the end
MOST_LEVERAGE = 8  # by which that is cut where χ² hangs on α


class Improvement(NamedTuple):
    """A better model for one α, its data, the fall in χ² + α·penalty on offer, and the inner steps spent."""

    model: Model
    predicted: Data
    gain: Scalar
    inner: Array
    extra: PyTree = None


class Search(NamedTuple):
    """The next α, the estimate of dχ²/d(ln α) over α·penalty, and the solver's own memory."""

    alpha: Scalar
    slope: Scalar
    extra: PyTree


class Regularised(Solver, Inexact):
    """Minimises χ² + α·penalty by `improve`, and lets a rule move α between iterations.

    Args:
        alpha: a number, or a rule such as `GCV()`. By default `TargetMisfit()`.
        tolerance: the relative error of the model at which to stop.
        iterations: the most outer iterations.
        inner: the most inner steps in each.
    """

    alpha: Rule | ScalarLike = eqx.field(default=TargetMisfit(), converter=as_leaf, kw_only=True)
    tolerance: float = eqx.field(default=0.03, kw_only=True)
    iterations: int = eqx.field(default=40, static=True, kw_only=True)
    inner: int = count_field(300)

    def __check_init__(self) -> None:
        if isinstance(self.alpha, str | type | None):
            raise InputError(f"alpha is {self.alpha!r}; give a positive number, or a rule such as jgeo.GCV()")
        if not isinstance(self.alpha, Rule):
            require("alpha", self.alpha, lambda a: a > 0, "give a positive number, or a rule")

    @abc.abstractmethod
    def improve(self, problem: Problem, state: State, alpha: Scalar) -> Improvement:
        """Lower χ² + α·penalty from `state.model`, within the bounds."""

    def extra(self, problem: Problem, model: Model) -> PyTree:
        """The first value of `state.memory.extra`, for a solver that remembers something."""
        return None

    @property
    def rule(self) -> Rule:
        return as_rule(self.alpha)

    @property
    def seeks_fit(self) -> bool:
        return self.rule.follows_target

    @property
    def minimises_penalty(self) -> bool:
        return True

    def rule_for(self, problem: Problem) -> Rule:
        return Fixed(0.0) if problem.regulariser is None else self.rule

    def first_alpha(self, problem: Problem) -> ScalarLike:
        return self.rule_for(problem).first(problem)

    def init(self, problem: Problem, alpha: ScalarLike) -> State:
        state = super().init(problem, alpha)
        search = Search(
            state.alpha, jnp.full_like(state.alpha, FIRST_SLOPE), self.extra(problem, state.model)
        )
        if self.seeks_fit and problem.layout is None:  # if the reference fits, no model is simpler
            fits = (state.chi2 <= problem.target) & jnp.all(state.model == problem.reference)
            state = state.replace(done=state.done | fits)
        return state.replace(memory=search)

    def step(self, problem: Problem, state: State, /) -> State:
        alpha, slope, _ = state.memory
        better = self.improve(problem, state, alpha)
        new = state.moved(problem, better.model, better.predicted, better.inner)
        cost = alpha * problem.penalty(new.model)

        tolerance = jnp.maximum(self.tolerance, 10 * float(jnp.finfo(cost.dtype).eps) ** 0.75)
        moved = jnp.log(ratio(alpha, state.alpha, 1.0))
        secant = ratio(jnp.log(ratio(new.chi2, state.chi2, 1.0) + 1e-30) * new.chi2, moved * cost)
        slope = jnp.where(jnp.abs(moved) > TELLING * tolerance, jnp.clip(secant, *SLOPES), slope)
        change = self.adjust(problem, new.chi2, cost, slope)

        # Without a regulariser, the yardstick is one standard deviation of the parameters.
        size = cost if problem.regulariser is not None else jnp.maximum(new.chi2 / len(problem.data), 1)
        solved = better.gain <= SLACK * tolerance**2 * size
        leverage = jnp.clip(ratio(SLACK * slope * cost, new.chi2), 1, MOST_LEVERAGE)
        settled = jnp.abs(change) * leverage <= SLACK * tolerance
        settled &= (new.chi2 <= problem.target) | (change >= -1e-3)
        search = Search(alpha * jnp.exp(change), slope, better.extra)
        return new.replace(alpha=alpha, memory=search, done=new.done | (solved & settled))

    def adjust(self, problem: Problem, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        """The change of ln α: the rule's, unless the solver needs it gentler."""
        return self.rule_for(problem).adjust(problem, chi2, cost, slope)

    def implicit(self, problem: Problem, /) -> bool:
        # Many parameters, such as a network's, have no single minimum.
        return problem.regulariser is None or (problem.quadratic and problem.layout is None)

    def tangent(self, problem: Problem, change: Any, state: State, /) -> State:
        """Differentiate the optimality conditions: cells on a bound follow it, and α follows its rule."""
        model = state.model

        def gradient(m: Model, a: Scalar, inputs: Any) -> Model:
            return jax.grad(lambda x: inputs[1].chi2(x) + a * inputs[1].penalty(x))(m) / 2

        def rule(m: Model, a: Scalar, inputs: Any) -> Scalar:
            solver, p = inputs
            return solver.condition(p, a, p.chi2(m), a * p.penalty(m), state.memory.slope)

        def outputs(m: Model, a: Scalar, p: Problem) -> State:
            return state.moved(p, m, p.predict(m)).replace(alpha=a)

        inverse = curvature(problem, model, state.alpha).precondition
        conditions = Conditions(gradient, rule, problem.free, lambda inputs: inputs[1].held(model), inverse)
        moves = response(
            conditions, model, state.alpha, (self, problem), change, self.inner * self.iterations
        )
        return eqx.filter_jvp(outputs, (model, state.alpha, problem), (*moves, change[1]))[1]

    def condition(self, problem: Problem, alpha: Scalar, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        """What is zero once α has settled."""
        return self.rule_for(problem).condition(problem, alpha, chi2, cost, slope)
