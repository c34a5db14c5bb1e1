"""A problem's own solver as the inner step of a joint scheme."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jgeo.joint.objective import Unknowns
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import System
from jgeo.objective.checks import on_device, traced
from jgeo.objective.compiling import bookkeeping, compiled, replaced
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio, root
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.invert import start
from jgeo.solvers.loop import Run, Until, iterate, recorded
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


class Proposing(Scheme):
    """A scheme that asks the problems' own solvers for steps, and then concludes from their answers.

    The solvers run between its two compiled halves, in the programs of the separate inversions.
    """

    needs_cells: ClassVar[bool] = True

    @abc.abstractmethod
    def ask(self, system: System, state: JointState) -> tuple[list[Request], Any]:
        """The requests, and the inner steps spent on them."""

    @abc.abstractmethod
    def conclude(
        self, system: System, state: JointState, asked: list[Request], made: list[Proposal]
    ) -> JointState:
        """The next state."""

    def _consult(self, system: System, state: JointState) -> tuple[JointState, list[Request], list[Proposal]]:
        asked, inner = _ask(self, system, state)
        made = [_propose(*each) for each in zip(system.problems, system.solvers, asked, strict=True)]
        return state.replace(inner=inner), asked, made

    def step(self, system: System, state: JointState, /) -> JointState:
        return self.conclude(system, *self._consult(system, state))

    def advance(self, system: System, run: Run, /) -> Run:
        if type(self).step is not Proposing.step:
            return super().advance(system, run)
        return _conclude(self, system, run, *self._consult(system, run.state))


@compiled
def _ask(scheme: Proposing, system: System, state: JointState) -> tuple[list[Request], Any]:
    asked, inner = scheme.ask(system, state)
    return asked, state.inner + inner


@bookkeeping
def _conclude(scheme: Proposing, system: System, run: Run, *answers: Any) -> Run:
    return recorded(run, scheme.conclude(system, *answers))


def restarted(problem: Problem, model: Model | None = None) -> Problem:
    """The problem with `model`, if given, as its reference and start.

    Both are spelt out in full, so that one compiled solver serves every stage of a joint inversion.
    """
    if problem.layout is not None:
        return problem
    if model is not None:
        return replaced(problem, reference=model, start=model)
    xp = jnp if traced(problem.reference, problem.start) else np
    full = {name: xp.broadcast_to(getattr(problem, name), problem.shape) for name in ("reference", "start")}
    return replaced(
        problem, **{k: on_device(v) for k, v in full.items() if getattr(problem, k).shape != v.shape}
    )


def requests(system: System, unknowns: Unknowns, predicted: tuple[Data, ...], goals: Any) -> list[Request]:
    columns = zip(
        system.ordered(unknowns), predicted, system.chi2(predicted), system.alphas, goals, strict=True
    )
    return [Request(*row) for row in columns]


def _propose(problem: Problem, solver: Solver, request: Request) -> Proposal:
    """The solver's regularised step from its residual, shortened to end at the goal; or none, if there."""
    model, predicted, chi2, alpha, goal = request
    if not traced(request) and float(chi2) <= float(goal):
        return Proposal(model, predicted, on_device(np.int32(0)))
    problem = replaced(restarted(problem, model), target=goal)
    until = Until(goal, max(4, solver.iterations // 8))
    return _shorten(
        problem, predicted, iterate(solver, problem, start(problem, solver, alpha), until=until).state
    )


@compiled
def _shorten(problem: Problem, predicted: Data, last: State) -> Proposal:
    residual = problem.whiten(predicted)
    change, chi2 = problem.whiten(last.predicted) - residual, residual @ residual
    a, b, excess = change @ change, -(change @ residual), jnp.maximum(chi2 - problem.target, 0)
    to_goal = ratio(excess, b + root(b * b - a * excess))
    length = jnp.where(last.chi2 < problem.target, to_goal, last.chi2 < chi2)
    model = problem.moved(problem.start, length * (last.model - problem.start))
    predicted = (
        predicted + length * (last.predicted - predicted) if problem.linear else problem.predict(model)
    )
    return Proposal(model, predicted, last.inner)
