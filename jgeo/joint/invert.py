"""Inverting several data sets together."""

import warnings
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, ScalarLike

from jgeo.errors import InputError, require_inversion_memory
from jgeo.joint.proposal import restarted
from jgeo.joint.result import JointResult, describe_members
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.sequential import Sequential
from jgeo.joint.system import System
from jgeo.objective.checks import cast, require, traced
from jgeo.objective.couplings import Coupling, cross_gradient
from jgeo.objective.problem import Problem
from jgeo.solvers.invert import default_solver, solve
from jgeo.solvers.loop import Run, begin, iterate
from jgeo.solvers.result import STATUSES, Result
from jgeo.solvers.solver import Solver


def solve_joint(
    problems: Mapping[str, Problem],
    scheme: Scheme | None = None,
    *,
    coupling: Coupling | None = cross_gradient,
    solvers: Solver | Mapping[str, Solver] | None = None,
    guides: Mapping[str, ArrayLike] | None = None,
    weight: ScalarLike | None = None,
    trust: Mapping[str, ScalarLike] | None = None,
    progress: bool = False,
) -> JointResult:
    """`jgeo.invert_joint` without a prior, and without the warning for data that were not fitted."""
    fixed = checked_models(problems, guides or {})
    scheme = _default_scheme(next(iter(problems.values()))) if scheme is None else scheme
    if not isinstance(scheme, Scheme):
        raise InputError(f"the scheme is {scheme!r}; give an instance, such as jgeo.Sequential()")
    if not (coupling is None or callable(coupling)):
        raise InputError(f"coupling is {coupling!r}; give a function such as jgeo.cross_gradient, or None")
    names, tasks = tuple(problems), tuple(map(restarted, problems.values()))
    dtype = tasks[0].data.dtype
    named = solvers if isinstance(solvers, Mapping) else dict.fromkeys(names, solvers)
    methods = tuple(
        s or default_solver(p) for s, p in zip(_by_name("solvers", named, names), tasks, strict=True)
    )
    amounts = tuple(t if t is None else cast(t, dtype) for t in _by_name("trust", trust or {}, names))
    for name, amount in zip(names, amounts, strict=True):
        if amount is not None:
            require(f"trust[{name!r}]", amount, lambda t: np.isfinite(t) & (t > 0), "it must be positive")
    if weight is not None:
        weight = cast(weight, dtype)
        require("weight", weight, lambda w: np.isfinite(w) & (w >= 0), "give 0 or more, or None")

    plain = tasks
    each = zip(names, tasks, methods, plain, strict=True)
    separate = tuple(solve(p, s, n if progress else None, stand_in) for n, p, s, stand_in in each)
    tie = coupling or cross_gradient
    system, state = _start(scheme, plain, methods, separate, tuple(fixed.values()), tie, weight, amounts)
    if coupling is None:
        run = begin(scheme, state.replace(done=np.True_))
    else:
        run = iterate(scheme, system, state, "joint" if progress else None)
    words = type(scheme).__name__, getattr(coupling, "__name__", "custom") if coupling else "none"
    result = _finish(tasks, system, run, separate, fixed, names, *words)
    if coupling is not None and not traced(result):
        _check_coupled(system, result)
    return result


def _default_scheme(problem: Problem) -> Scheme:
    """Loose solves amplify rounding to a few per cent of a model. On a tiny mesh, tight ones are cheap."""
    return Sequential(tolerance=3e-5, inner=1000) if problem.mesh.size <= 1000 else Sequential()


def _check_coupled(system: System, result: JointResult) -> None:
    if not np.isfinite(system.unit) and all(r.status != "invalid" for r in result.separate_results):
        raise InputError(
            f"the coupling {result.coupling} is {system.unit} for the separate models; make it finite"
        )
    reached = float(result.weight)
    short = reached == 0 if system.weight is None else reached < float(system.weight)
    if short and float(system.unit) > 0:
        cause = "a higher one lost the fit, swelled the models, or did not lower the coupling"
        warnings.warn(f"the coupling weight stopped at {reached:g}: {cause}", stacklevel=3)


def _by_name(argument: str, values: Mapping[str, Any], names: tuple[str, ...]) -> list[Any]:
    if unknown := [name for name in values if name not in names]:
        raise InputError(f"{argument} names {unknown[0]!r}, but the problems are {names}")
    return [values.get(name) for name in names]


def checked_models(problems: Mapping[str, Problem], guides: Mapping[str, ArrayLike]) -> dict[str, Any]:
    """Check that all the models lie on one mesh, and return the guides as arrays."""
    if not isinstance(problems, Mapping) or not all(isinstance(p, Problem) for p in problems.values()):
        raise InputError(
            "give the problems as a dict, such as {'density': gravity, 'susceptibility': magnetic}"
        )
    if not problems or len(problems) + len(guides) < 2:
        raise InputError("a joint inversion needs two problems, or one and a guide; for one, use jgeo.invert")
    first_name, first = next(iter(problems.items()))
    mesh, dtype = first.mesh, first.data.dtype
    for name, problem in problems.items():
        if problem.mesh != mesh:
            raise InputError(f"{name!r} is on {problem.mesh}, but {first_name!r} on {mesh}; use one mesh")
        if problem.shape != mesh.shape:
            raise InputError(f"{name!r} has a vector in each cell; a coupling needs one number a cell")
        if problem.data.dtype != dtype:
            raise InputError(
                f"{name!r} is {problem.data.dtype}, but {first_name!r} {dtype}; use one precision"
            )
    require_inversion_memory(2 * len(problems) * mesh.size)
    fixed = {name: cast(guide, dtype) for name, guide in guides.items()}
    for name, guide in fixed.items():
        if name in problems:
            raise InputError(f"{name!r} is both a problem and a guide; give the guide another name")
        if guide.shape != mesh.shape:
            raise InputError(f"the guide {name!r} has shape {guide.shape}; the mesh's is {mesh.shape}")
        require(
            f"the guide {name!r}", guide, lambda g: np.isfinite(g) | ~mesh.rock, "it must be finite in rock"
        )
    return fixed


@eqx.filter_jit
def _start(scheme: Scheme, *ingredients: Any) -> tuple[System, JointState]:
    system = System(*ingredients)
    return system, scheme.init(system)


@eqx.filter_jit
def _finish(
    problems: tuple[Problem, ...],
    system: System,
    run: Run,
    separate: tuple[Result, ...],
    guides: dict[str, Any],
    names: tuple[str, ...],
    scheme: str,
    coupling: str,
) -> JointResult:
    state = run.state
    results = separate
    if coupling != "none":
        results = describe_members(problems, [alone.labels.solver for alone in separate], run)
    return JointResult(
        code=jnp.where(
            jnp.isfinite(system.unit), jnp.stack([r.code for r in results]).max(), STATUSES.index("invalid")
        ),
        iterations=run.steps,
        records=run.history,
        results=results,
        separate_results=separate,
        guides=guides,
        weight=state.weight,
        trust=system.trust,
        **state.diagnostics,
        names=names,
        scheme=scheme,
        coupling=coupling,
    )
