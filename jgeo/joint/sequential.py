"""The sequential scheme: reconcile the models' structures, then let each solver restore its own fit."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jgeo.joint.newton import Own, coupled_step
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import System
from jgeo.objective.checks import traced
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, ratio, root
from jgeo.objective.problem import Data, Problem
from jgeo.objective.regularisers import Smallness, Smoothness
from jgeo.solvers.loop import Until, iterate
from jgeo.solvers.precondition import smoother
from jgeo.solvers.solver import Solver, State


class Sequential(Scheme):
    """Sequential."""

    iterations: int = eqx.field(default=12, static=True, kw_only=True)
    inner: int = eqx.field(default=60, static=True, kw_only=True)
    tolerance: float = eqx.field(default=0.03, static=True, kw_only=True)
    mu: Any = eqx.field(default=1.0, kw_only=True)
    reach: Any = eqx.field(default=3.0, kw_only=True)
    compiles_itself: ClassVar[bool] = True

    def step(self, system: System, state: JointState, /) -> JointState:
        moves, inner = self._reconcile(system, state)
        moves = [_propose(p, solver, *move) for p, solver, move in zip(system.problems, system.solvers, moves, strict=True)]
        return self._conclude(system, state, moves, inner)

    def _distance(self, system: System, state: JointState, index: int) -> Own:
        """What it costs to move one model."""
        problem, mesh, model = system.problems[index], system.mesh, state.models[index]
        metric = Smallness() + self.reach**2 * Smoothness()
        per_model = system.trust[index] * ratio(1.0, metric(system.start[index] - problem.reference, mesh), 1.0)
        per_datum = self.mu * system.trust[index] / system.freedom[index]
        norm = expand(lambda m: metric.parts(m, mesh, jnp.ones((), m.dtype), m), model).curvature
        inverse = smoother(mesh, metric.stiffness(mesh.ndim), model.dtype)
        data = problem.linearise(model)
        return Own(
            per_datum * data.pull((state.predicted[index] - system.fits[index]) / problem.sigma),
            lambda v: per_model * norm(v) + per_datum * data.pull(data.push(v)),
            lambda r: inverse(r) / per_model,
        )

    @eqx.filter_jit
    def _reconcile(self, system: System, state: JointState) -> tuple[list[Any], Array]:
        shares = [self._distance(system, state, index) for index in range(len(state.models))]
        forcing = min(0.1, 3 * self.tolerance)
        step, _, inner = coupled_step(system, state.models, shares, state.next_weight, forcing=forcing, steps=self.inner)
        models = system.moved(state.models, step)
        predicted = system.predict(models)
        return list(zip(models, predicted, system.chi2(predicted), system.alphas, system.goals, strict=True)), inner

    @eqx.filter_jit
    def _conclude(self, system: System, state: JointState, moves: list[Any], inner: Array) -> JointState:
        models, predicted, steps = zip(*moves, strict=True)
        return self.temper(system, state, state.moved(system, jnp.stack(models), predicted, inner + 1000*sum(steps)))


def _propose(
    problem: Problem, solver: Solver, model: Model, predicted: Data, chi2: Scalar, alpha: Scalar, goal: Scalar
) -> tuple[Model, Data, Any]:
    """The solver's regularised step from the residual at `model`, shortened to end at χ² = `goal`."""
    if not traced(chi2, goal) and float(chi2) <= float(goal):
        return model, predicted, np.int32(0)
    problem = eqx.tree_at(lambda p: (p.reference, p.start, p.target), problem, (model, model, goal))
    until = Until(goal, max(4, solver.iterations // 8))
    last = iterate(solver, problem, _first_state(solver, problem, alpha), until=until).state
    return _shorten(problem, predicted, last)


@eqx.filter_jit
def _first_state(solver: Solver, problem: Problem, alpha: Scalar) -> State:
    return solver.init(problem, alpha)


@eqx.filter_jit
def _shorten(problem: Problem, predicted: Data, last: State) -> tuple[Model, Data, Array]:
    residual = problem.whiten(predicted)
    change, chi2 = problem.whiten(last.predicted) - residual, residual @ residual
    a, b, excess = change @ change, -(change @ residual), jnp.maximum(chi2 - problem.target, 0)
    length = jnp.where(last.chi2 < problem.target, ratio(excess, b + root(b * b - a * excess)), last.chi2 < chi2)
    model = problem.moved(problem.start, length * (last.model - problem.start))
    return model, problem.predict(model), last.inner
