"""Inverting one data set."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jgeo.errors import InputError, OffTargetWarning
from jgeo.objective.checks import on_device, traced
from jgeo.objective.compiling import anonymous, bookkeeping, compiled, has_foreign_code, replaced, stamp
from jgeo.objective.problem import Problem
from jgeo.solvers.balanced import Balanced
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.levenberg_marquardt import LevenbergMarquardt
from jgeo.solvers.loop import Run, begin, iterate
from jgeo.solvers.result import Result, describe, labelled
from jgeo.solvers.solver import Solver


def default_solver(problem: Problem) -> Solver:
    require_problem(problem)
    if problem.layout is not None:
        return GaussNewton(iterations=200, inner=100)
    return LevenbergMarquardt() if problem.forward.linear is False else GaussNewton()


def require_problem(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"the problem is a {type(problem).__name__}; give a jgeo.Problem")


def solve(problem: Problem, solver: Solver | None = None, progress: str | None = None) -> Result:
    """`jgeo.invert` without a prior, and without the warning for data that were not fitted."""
    solver = default_solver(problem) if solver is None else solver
    plain, runner = prepared(problem, solver)
    run = iterate(runner, plain, start(plain, runner), progress)
    return labelled(finish(plain, run), problem, type(solver).__name__)


def prepared(problem: Problem, solver: Solver, *watchers: Any) -> tuple[Problem, Solver]:
    """The two as compiled programs take them: with the user's code as it reads now, and without labels.

    Args:
        watchers: whatever else will see the problem. Foreign code there, too, keeps the labels on.
    """
    require_problem(problem)
    if not isinstance(solver, Solver):
        raise InputError(f"the solver is {solver!r}; give an instance, such as jgeo.GaussNewton()")
    if solver.needs_cells and problem.layout is not None:
        raise InputError(
            f"{type(solver).__name__} works on cells, not on parameters; use GaussNewton or Optax"
        )
    problem = problem.restamped()
    if has_foreign_code(solver):
        own = stamp(lambda p, s: s.step(p, s.init(p, s.first_alpha(p))), problem, solver)
        problem = replaced(problem, stamp=(problem.stamp, own))
    if not has_foreign_code(problem.regulariser, solver, watchers):
        problem = replaced(anonymous(problem), defaults=frozenset())
    if len(problem.counts) > 1 and solver.seeks_fit:
        solver = Balanced(solver)
    return problem, anonymous(solver)


def warn_off_target(result: Result, name: str) -> None:
    if traced(result.code) or int(result.code) <= 1:
        return
    message = (
        f"{name}: the data or the physics gave values that are not finite; check them, and the starting model"
    )
    if result.status == "off target":
        where = "in one of its terms, though overall " * bool(result.chi2 <= result.target)
        message = (
            f"{name}: off target, {where}with χ²/N {float(result.chi2) / result.count:.3g} against "
            f"{float(result.target) / result.count:.3g}; check σ, the bounds and the mesh's extent, "
            "or allow a trend or more iterations"
        )
    warnings.warn(message, OffTargetWarning, stacklevel=3)


def start(problem: Problem, solver: Solver, alpha: Scalar | None = None) -> Run:
    """A run that has made no step yet, at `alpha` or else at the solver's own first α."""
    if traced(problem, solver, alpha):
        return _start(problem, solver, alpha, False)
    unset = on_device(np.full((), np.nan, problem.data.dtype))  # so that one program serves both cases
    return _start(problem, solver, unset if alpha is None else alpha, True)


@compiled
def _start(problem: Problem, solver: Solver, alpha: Scalar | None, optional: bool) -> Run:
    def own() -> Scalar:
        return jnp.asarray(solver.first_alpha(problem), problem.data.dtype)

    if optional:
        alpha = jax.lax.cond(jnp.isnan(alpha), own, lambda: alpha)  # type: ignore[arg-type]
    state = solver.init(problem, own() if alpha is None else alpha)
    return begin(solver, state.replace(done=state.done | ~problem.valid()))


@bookkeeping
def finish(problem: Problem, run: Run) -> Result:
    """The result of a run."""
    state = run.state
    outcome = {"alpha": state.alpha, "done": state.done, "iterations": run.steps, "records": run.history}
    return describe(problem, "", state.model, state.predicted, failed=state.failed, **outcome)
