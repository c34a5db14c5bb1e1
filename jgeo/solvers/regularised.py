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
from jgeo.objective.penalty import expand, ratio
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.implicit import Conditions, response
from jgeo.solvers.precondition import regulariser_inverse
from jgeo.solvers.rule import Rule, TargetMisfit
from jgeo.solvers.solver import Solver, State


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


class Regularised(Solver):
    """Minimises χ² + α·penalty by `improve`, and lets a rule move α between iterations.

    Args:
        alpha: a number, or a rule such as `GCV()`. By default `TargetMisfit()`.
        tolerance: the relative error of the model at which to stop. Use 1e-6 or less for exact derivatives.
        iterations: the most outer iterations.
        inner: the most inner steps in each.
    """

    alpha: Rule | ScalarLike = eqx.field(default=TargetMisfit(), converter=as_leaf, kw_only=True)
    tolerance: float = eqx.field(default=0.03, static=True, kw_only=True)
    iterations: int = eqx.field(default=40, static=True, kw_only=True)
    inner: int = eqx.field(default=300, static=True, kw_only=True)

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

    def first_alpha(self, problem: Problem) -> ScalarLike:
        return self.alpha.first(problem) if isinstance(self.alpha, Rule) else self.alpha

    def init(self, problem: Problem, alpha: ScalarLike) -> State:
        state = super().init(problem, alpha)
        search = Search(state.alpha, jnp.full_like(state.alpha, 0.7), self.extra(problem, state.model))
        if isinstance(self.alpha, TargetMisfit):  # if the reference fits, no model is simpler
            fits = (state.chi2 <= problem.target) & jnp.all(state.model == problem.reference)
            state = state.replace(done=state.done | fits)
        return state.replace(memory=search)

    def step(self, problem: Problem, state: State, /) -> State:
        alpha, slope, _ = state.memory
        better = self.improve(problem, state, alpha)
        new = state.moved(problem, better.model, better.predicted, better.inner)
        cost = alpha * problem.penalty(new.model)

        moved = jnp.log(ratio(alpha, state.alpha, 1.0))
        secant = ratio(jnp.log(ratio(new.chi2, state.chi2, 1.0) + 1e-30) * new.chi2, moved * cost)
        slope = jnp.where(jnp.abs(moved) > 0.1, jnp.clip(secant, 0.25, 2), slope)
        change = self._adjust(problem, new.chi2, cost, slope)

        tolerance = max(self.tolerance, 10 * float(jnp.finfo(cost.dtype).eps) ** 0.75)
        solved = better.gain <= 4 * tolerance**2 * cost
        # α must be known more closely where χ² hangs on it.
        leverage = jnp.clip(ratio(4 * slope * cost, new.chi2), 1, 8)
        settled = (jnp.abs(change) * leverage <= 4 * tolerance) & (
            (new.chi2 <= problem.target) | (change >= -1e-3)
        )
        search = Search(alpha * jnp.exp(change), slope, better.extra)
        return new.replace(alpha=alpha, memory=search, done=new.done | (solved & settled))

    def _adjust(self, problem: Problem, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        rule = self.alpha
        return rule.adjust(problem, chi2, cost, slope) if isinstance(rule, Rule) else jnp.zeros_like(chi2)

    def implicit(self, problem: Problem, /) -> bool:
        return problem.regulariser.quadratic

    def tangent(self, problem: Problem, change: Any, state: State, /) -> State:
        """Differentiate the optimality conditions: cells on a bound follow it, and α follows its rule."""
        model = state.model

        def slope(m: Model, a: Scalar, inputs: Any) -> Model:
            return jax.grad(lambda x: inputs[1].chi2(x) + a * inputs[1].penalty(x))(m) / 2

        def rule(m: Model, a: Scalar, inputs: Any) -> Scalar:
            solver, p = inputs
            if not isinstance(solver.alpha, Rule):
                return jnp.log(solver.alpha / a).astype(a.dtype)
            return solver._adjust(p, p.chi2(m), a * p.penalty(m), state.memory.slope)

        def outputs(m: Model, a: Scalar, p: Problem) -> State:
            return state.moved(p, m, p.predict(m)).replace(alpha=a)

        inverse = regulariser_inverse(problem, expand(problem.penalty_parts(model), model))
        conditions = Conditions(slope, rule, problem.free, lambda inputs: inputs[1].held(model), inverse)
        steps = self.inner * self.iterations
        moves = response(conditions, model, state.alpha, (self, problem), change, self.tolerance, steps)
        return eqx.filter_jvp(outputs, (model, state.alpha, problem), (*moves, change[1]))[1]
