"""The two calls that invert: with the problems as they are stated, or under a prior."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxtyping import ArrayLike, ScalarLike

from jgeo.errors import InputError
from jgeo.joint.coupling import AnyCoupling
from jgeo.joint.invert import solve_joint
from jgeo.joint.objective import checked_models
from jgeo.joint.result import JointResult
from jgeo.joint.scheme import Scheme
from jgeo.objective.couplings import cross_gradient
from jgeo.objective.problem import Problem
from jgeo.priors import Prior, as_prior
from jgeo.solvers.invert import require_problem, solve, warn_off_target
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver


def invert(
    problem: Problem,
    solver: Solver | None = None,
    *,
    prior: Prior | str | None = None,
    progress: bool = False,
) -> Result:
    """Find a model that fits the problem's data. It works under `jit`, `vmap` and `grad`.

    Args:
        solver: by default `GaussNewton()`, or `LevenbergMarquardt()` for a nonlinear operator such as
            `Traveltime`. Both find their own regularisation strength.
        prior: what is assumed of the ground: "smooth", "bodies", "learned" or a `Prior`. Without one, the
            problem's regulariser and weights act as they stand.
        progress: draw a bar (outside `jit` only).

    Warns:
        OffTargetWarning: if the data were not fitted. Inside `jit` only the result's status says so.
    """
    require_problem(problem)
    if prior is None:
        result = solve(problem, solver, "inverting" if progress else None)
    else:
        recipe = _recipe(prior, problem)
        result = recipe.signed(recipe.invert(problem, solver, progress))
    warn_off_target(result, result.labels.kind)
    return result


def invert_joint(
    problems: Mapping[str, Problem],
    scheme: Scheme | None = None,
    *,
    prior: Prior | str | None = None,
    coupling: AnyCoupling | None = cross_gradient,
    solvers: Solver | Mapping[str, Solver] | None = None,
    guides: Mapping[str, ArrayLike] | None = None,
    weight: ScalarLike | None = None,
    trust: Mapping[str, ScalarLike] | None = None,
    progress: bool = False,
) -> JointResult:
    """Find models that fit their data and share their structure. It works under `jit`, `vmap` and `grad`.

    Each problem is first inverted alone. That sets every scale, so no weight depends on the models' units.

    Args:
        problems: any number, by name, on one mesh.
        scheme: by default `Sequential()`; `Penalised()` with parameters or a `Coupling`.
        prior: as for `invert`.
        coupling: a function `(a, b, mesh)`, applied to every pair of models, each less its reference
            and scaled to an RMS change of 1 a cell; or a `Coupling`, which sees them in their own units.
            None leaves them separate.
        solvers: one for all, or some by name. By default as for `invert`.
        guides: fixed models, by name, whose structure the others follow. They need no data.
        weight: the coupling weight to heat up to. At 1, the separate models' disagreement costs as much
            as the whole of the least trusted model. By default it is as strong as the data allow.
            For a `Coupling` it is in χ² units, and by default 1.
        trust: how dearly each model gives way, by name. By default it follows from how much of each
            model its bounds determine.
        progress: draw bars (outside `jit` only).

    Warns:
        OffTargetWarning: for each data set that was not fitted. Inside `jit` only the status says so.
    """
    given = {"scheme": scheme, "solvers": solvers, "guides": guides, "weight": weight, "trust": trust}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if coupling is not cross_gradient:
        options["coupling"] = coupling
    if prior is None:
        result = solve_joint(problems, progress=progress, **options)
    else:
        checked_models(problems, guides or {})
        recipe = _recipe(prior, *problems.values())
        result = recipe.invert_joint(problems, progress=progress, **options)
        result = dataclasses.replace(result, results=tuple(map(recipe.signed, result.results)))
    for name in result:
        warn_off_target(result[name], name)
    return result


def _recipe(prior: Prior | str, *problems: Problem) -> Prior:
    if any(problem.parametrisation is not None for problem in problems):
        raise InputError("a prior acts on cells, and a parametrisation is a prior in itself; leave prior out")
    return as_prior(prior)
