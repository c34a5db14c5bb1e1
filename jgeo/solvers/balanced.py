"""Fitting each of a problem's data terms, and not only their sum."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar, ScalarLike

from jgeo.objective.compiling import replaced
from jgeo.objective.penalty import ratio, total
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.solver import Solver, State

RAISE, HEAVIEST = 3.0, 1000.0  # of a term's weight in χ²: the factor each time, and the limit
SPARE = 3  # times the solver's own iterations


class Balance(NamedTuple):
    """Each term's weight, the target that goes with those, and the solver's own state."""

    weights: Float[Array, " terms"]
    target: Scalar
    state: State


def reweighted(problem: Problem, weights: Float[Array, " terms"], target: Scalar) -> Problem:
    """`problem` with a weight on each term's χ². A trend belongs to one term, so its basis stands."""
    each = weights[np.repeat(np.arange(len(problem.counts)), problem.counts)]
    return replaced(problem, sigma=problem.sigma / jnp.sqrt(each), target=target)


def misfit(problem: Problem, predicted: Data) -> Scalar:
    return total([problem.whiten(predicted)])


class Balanced(Solver):
    """Runs a solver, and on from there with more weight on each term that it leaves off its own target.

    A few samples can go unfitted among thousands of readings, while the sum of χ² meets its target.
    """

    solver: Solver
    iterations: int = eqx.field(static=True)

    def __init__(self, solver: Solver) -> None:
        self.solver, self.iterations = solver, SPARE * solver.iterations

    @property
    def minimises_penalty(self) -> bool:
        return self.solver.minimises_penalty

    def first_alpha(self, problem: Problem) -> ScalarLike:
        return self.solver.first_alpha(problem)

    def init(self, problem: Problem, alpha: ScalarLike) -> State:
        inner = self.solver.init(problem, alpha)
        return self._judged(
            problem, Balance(jnp.ones(len(problem.counts), inner.chi2.dtype), problem.target, inner)
        )

    def step(self, problem: Problem, state: State, /) -> State:
        weights, target, inner = state.memory
        inner = self.solver.step(reweighted(problem, weights, target), inner.replace(done=state.done))
        return self._judged(problem, Balance(weights, target, inner))

    def _judged(self, problem: Problem, balance: Balance) -> State:
        weights, target, inner = balance
        shares, chi2 = problem.shares(inner.predicted), misfit(problem, inner.predicted)
        lagging = (shares > 1) & (shares > shares.min()) & (weights < HEAVIEST) & inner.done & ~inner.failed
        weights = weights * jnp.where(lagging, RAISE, 1)
        # The target keeps its ratio to χ², so that α goes on answering to the data as a whole.
        weighted = misfit(reweighted(problem, weights, target), inner.predicted)
        target = problem.target * ratio(weighted, chi2, 1.0)
        inner = inner.replace(chi2=weighted, done=inner.done & ~lagging.any())
        return inner.replace(chi2=chi2, memory=Balance(weights, target, inner))

    def tightened(self, problem: Problem, /) -> Any:
        return eqx.tree_at(lambda s: s.solver, self, self.solver.tightened(problem))
