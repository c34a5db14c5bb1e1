"""Inverting one data set."""

import warnings

import equinox as eqx

from jgeo.errors import InputError, OffTargetWarning
from jgeo.objective.checks import traced
from jgeo.objective.problem import Problem
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.levenberg_marquardt import LevenbergMarquardt
from jgeo.solvers.loop import Run, iterate
from jgeo.solvers.result import Result, describe
from jgeo.solvers.solver import Solver, State

SMALL_MESH = 2500  # cells


def default_solver(problem: Problem) -> Solver:
    require_problem(problem)
    if not getattr(problem.forward, "linear", True):
        return LevenbergMarquardt()
    # Bounds let go of cells a few at a time, so a loose solve can stop several per cent short, at a place
    # that rounding decides. On a small mesh, going on costs a fraction of a second.
    if problem.bounded and problem.mesh.size <= SMALL_MESH:
        return GaussNewton(tolerance=1e-3, iterations=80)
    return GaussNewton()


def require_problem(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"the problem is a {type(problem).__name__}; give a jgeo.Problem")


def solve(
    problem: Problem,
    solver: Solver | None = None,
    progress: str | None = None,
    stand_in: Problem | None = None,
) -> Result:
    """`invert` without the warning. The iterations see the `stand_in`, an equivalent problem, if given."""
    require_problem(problem)
    solver = default_solver(problem) if solver is None else solver
    if not isinstance(solver, Solver):
        raise InputError(f"the solver is {solver!r}; give an instance, such as jgeo.GaussNewton()")
    task = problem if stand_in is None else stand_in
    return finish(problem, solver, iterate(solver, task, start(task, solver), progress))


def warn_off_target(result: Result, name: str) -> None:
    if traced(result.code) or int(result.code) <= 1:
        return
    message = (
        f"{name}: the data or the physics gave values that are not finite; check them, and the starting model"
    )
    if result.status == "off target":
        message = (
            f"{name}: off target, with χ²/N {float(result.chi2) / result.count:.3g} against "
            f"{float(result.target) / result.count:.3g}; check σ, the bounds and the mesh's extent, "
            "or allow a trend or more iterations"
        )
    warnings.warn(message, OffTargetWarning, stacklevel=3)


@eqx.filter_jit
def start(problem: Problem, solver: Solver) -> State:
    """The solver's first state."""
    state = solver.init(problem, solver.first_alpha(problem))
    return state.replace(done=state.done | ~problem.valid())


@eqx.filter_jit
def finish(problem: Problem, solver: Solver, run: Run) -> Result:
    """The result of a run."""
    state = run.state
    outcome = {"alpha": state.alpha, "done": state.done, "iterations": run.steps, "records": run.history}
    return describe(
        problem, type(solver).__name__, state.model, state.predicted, failed=state.failed, **outcome
    )
