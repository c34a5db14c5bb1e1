"""A problem's own solver as the inner step of a joint scheme."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jgeo.joint.system import Models, System
from jgeo.objective.checks import traced
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio, root
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.loop import Until, iterate
from jgeo.solvers.solver import Solver, State


class Request(NamedTuple):
    """A model with its data and χ², the α to regularise a step with, and the χ² that it should reach."""

    model: Model
    predicted: Data
    chi2: Scalar
    alpha: Scalar
    goal: Scalar


class Proposal(NamedTuple):
    model: Model
    predicted: Data
    inner: Any


def restarted(problem: Problem, model: Model | None = None) -> Problem:
    """The problem with `model`, if given, as its reference and start.

    Both are spelt out in full, so that one compiled solver serves every stage of a joint inversion.
    """
    ends = _in_full(problem.reference, problem.start, problem.shape) if model is None else (model, model)
    return eqx.tree_at(lambda p: (p.reference, p.start), problem, ends)


@eqx.filter_jit
def _in_full(reference: Any, start: Any, shape: tuple[int, ...]) -> tuple[Model, Model]:
    return jnp.broadcast_to(reference, shape), jnp.broadcast_to(start, shape)


def requests(system: System, models: Models, predicted: tuple[Data, ...], goals: Any) -> list[Request]:
    columns = zip(models, predicted, system.chi2(predicted), system.alphas, goals, strict=True)
    return [Request(*row) for row in columns]


def proposals(system: System, asked: list[Request]) -> list[Proposal]:
    """Each solver's regularised step from its residual, shortened to end at the goal, or none if there."""
    return [_propose(*each) for each in zip(system.problems, system.solvers, asked, strict=True)]


def _propose(problem: Problem, solver: Solver, request: Request) -> Proposal:
    model, predicted, chi2, alpha, goal = request
    if not traced(request) and float(chi2) <= float(goal):
        return Proposal(model, predicted, np.int32(0))
    problem = eqx.tree_at(lambda p: p.target, restarted(problem, model), goal)
    until = Until(goal, max(4, solver.iterations // 8))
    last = iterate(solver, problem, _first_state(solver, problem, alpha), until=until).state
    return _shorten(problem, predicted, last)


@eqx.filter_jit
def _first_state(solver: Solver, problem: Problem, alpha: Scalar) -> State:
    return solver.init(problem, alpha)


@eqx.filter_jit
def _shorten(problem: Problem, predicted: Data, last: State) -> Proposal:
    residual = problem.whiten(predicted)
    change, chi2 = problem.whiten(last.predicted) - residual, residual @ residual
    a, b, excess = change @ change, -(change @ residual), jnp.maximum(chi2 - problem.target, 0)
    to_goal = ratio(excess, b + root(b * b - a * excess))
    length = jnp.where(last.chi2 < problem.target, to_goal, last.chi2 < chi2)
    model = problem.moved(problem.start, length * (last.model - problem.start))
    return Proposal(model, problem.predict(model), last.inner)
