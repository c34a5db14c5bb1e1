"""The sequential scheme: reconcile the models' structures, then let each solver restore its own fit."""

import os
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jgeo.joint.newton import Own, coupled_step
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import Models, System
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, ratio, root, stencil_diagonal
from jgeo.objective.problem import Data, Problem
from jgeo.objective.regularisers import Smallness, Smoothness
from jgeo.solvers.loop import Iterative, iterate
from jgeo.solvers.solver import Solver, State


class _UntilFitted(Iterative):
    """A solver that stops as soon as it is within the problem's target."""

    solver: Solver

    @property
    def iterations(self) -> int:  # type: ignore[override]
        return max(4, self.solver.iterations // 8)

    def step(self, problem: Problem, state: State, /) -> State:
        state = self.solver.step(problem, state)
        return state.replace(done=state.done | (state.chi2 <= problem.target))


def _propose(problem: Problem, solver: Solver, model: Model, alpha: Scalar, goal: Scalar) -> tuple[Model, Data, Array]:
    """The solver's regularised step from the residual at `model`, shortened to end at χ² = `goal`."""
    problem = eqx.tree_at(lambda p: (p.reference, p.start, p.target), problem, (model, model, goal))
    first = solver.init(problem, alpha)
    first = first.replace(done=first.done | (first.chi2 <= goal))
    last = iterate(_UntilFitted(solver), problem, first).state

    residual = problem.whiten(first.predicted)
    change = problem.whiten(last.predicted) - residual
    a, b, excess = change @ change, -(change @ residual), jnp.maximum(first.chi2 - goal, 0)
    length = jnp.where(last.chi2 < goal, ratio(excess, b + root(b * b - a * excess)), last.chi2 < first.chi2)
    new = problem.moved(model, length * (last.model - model))
    return new, problem.predict(new), last.inner


class Sequential(Scheme):
    """Sequential."""

    iterations: int = eqx.field(default=12, static=True, kw_only=True)
    inner: int = eqx.field(default=40, static=True, kw_only=True)
    tolerance: float = eqx.field(default=0.03, static=True, kw_only=True)
    mu: Any = eqx.field(default=1.0, kw_only=True)
    reach: Any = eqx.field(default=0.2, kw_only=True)

    def _distance(self, system: System, index: int, model: Model) -> Own:
        """What it costs to move one model."""
        problem, mesh = system.problems[index], system.mesh
        length = self.reach * max(mesh.shape)
        metric = Smallness() + length**2 * Smoothness()
        size = metric(system.start[index] - problem.reference, mesh)
        trust = system.trust[index]
        per_model = trust * ratio(1.0, size, 1.0)
        norm = expand(lambda m: metric.parts(m, mesh, jnp.ones((), m.dtype), m), model).curvature
        data = problem.linearise(model)
        per_datum = self.mu * trust / system.freedom[index]
        return Own(
            jnp.zeros_like(model),
            (lambda v: per_model * norm(v)) if isinstance(self.mu,int) else (lambda v: per_model * norm(v) + per_datum * data.pull(data.push(v))),
            per_model * stencil_diagonal(norm, model, mesh.ndim),
            metric.stiffness(mesh.ndim),
        )

    def step(self, system: System, state: JointState, /) -> JointState:
        shares = [self._distance(system, i, model) for i, model in enumerate(state.models)]
        step, _, inner = coupled_step(
            system, state.models, shares, state.next_weight, forcing=min(0.1, 3 * self.tolerance), steps=self.inner
        )
        reconciled = system.moved(state.models, step)
        each = zip(system.problems, system.solvers, reconciled, system.alphas, system.goals, strict=True)
        models, predicted, steps = zip(*(_propose(*arguments) for arguments in each), strict=True)
        trial = state.moved(system, jnp.stack(models), predicted, inner + 1000*sum(steps))
        return self.temper(system, state, trial)
