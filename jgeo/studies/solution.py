"""What the measures of uncertainty ask of a result."""

import numpy as np

from jgeo.errors import InputError
from jgeo.objective.checks import traced
from jgeo.objective.problem import Problem
from jgeo.priors import NAMED, as_prior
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


def has_strength(result: Result) -> bool:
    """Whether the result's α is the strength of its problem's regulariser."""
    return 0 < float(result.alpha) < np.inf and result.labels.solver != "Compact"


def is_joint_member(result: Result) -> bool:
    """Whether a joint scheme moved this model. Such a run records no α of a member's own."""
    return "change" in result.records and "alpha" not in result.records


def solved(problem: Problem, result: Result) -> Problem:
    """The problem whose χ² + α·penalty the result minimises, as its prior stated it; or a refusal."""
    require_result(problem, result)
    if is_joint_member(result):
        raise InputError(
            "the result is one member of a joint inversion, and this call would drop the coupling; use "
            "jgeo.studies.uncertainty(problems, joint), or give joint.separate[name]"
        )
    if not has_strength(result):
        raise InputError(
            f"{result.labels.solver}'s α, {float(result.alpha):g}, defines no prior for this regulariser; "
            "give one from a solver that minimises χ² + α·penalty, such as GaussNewton()"
        )
    if not (name := result.labels.prior):
        return problem
    if name not in NAMED or (stated := as_prior(name).restated(problem, result)) is None:
        raise InputError(
            f"the prior {name!r} did not minimise this problem's χ² + α·penalty; use jgeo.studies.uncertainty"
        )
    return stated
