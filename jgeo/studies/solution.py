"""What the measures of uncertainty ask of a result."""

import numpy as np

from jgeo.errors import InputError
from jgeo.objective.checks import traced
from jgeo.objective.problem import Problem
from jgeo.solvers.result import Result


def require_result(problem: Problem, result: Result) -> None:
    """Refuse a result that is not one inversion of `problem`."""
    if not isinstance(problem, Problem) or not isinstance(result, Result):
        raise InputError(
            f"got a {type(problem).__name__} and a {type(result).__name__}; give a Problem and its Result"
        )
    if traced(problem, result) or np.ndim(result.code):
        raise InputError("the result is traced or a batch; give one plain result")
    if result.mesh != problem.mesh or not np.array_equal(result.observed, problem.data):
        raise InputError("the result has another mesh or other data than the problem; give its own result")
    if result.status == "invalid":
        raise InputError("the result is invalid; mend the problem, and invert it again")


def require_solution(problem: Problem, result: Result) -> None:
    """Refuse also a result that has no regularisation strength."""
    require_result(problem, result)
    if not 0 < float(result.alpha) < np.inf or result.labels.solver == "Compact":
        raise InputError(
            f"{result.labels.solver}'s α, {float(result.alpha):g}, defines no prior for this regulariser; "
            "give one from a solver that minimises χ² + α·penalty, such as GaussNewton()"
        )
