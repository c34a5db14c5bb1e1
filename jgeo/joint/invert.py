"""Inverting several data sets together."""

import dataclasses
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, ScalarLike

from jgeo.errors import InputError
from jgeo.joint.coupling import AnyCoupling, Coupling
from jgeo.joint.objective import checked_models, coupling_name
from jgeo.joint.penalised import Penalised
from jgeo.joint.proposal import restarted
from jgeo.joint.result import JointResult, describe_joint, labelled_joint
from jgeo.joint.scheme import Scheme
from jgeo.joint.sequential import Sequential
from jgeo.joint.system import System
from jgeo.objective.checks import cast, require, traced
from jgeo.objective.compiling import (
    anonymous,
    bookkeeping,
    compiled,
    has_foreign_code,
    rehearsing,
    stamp,
    unoptimised,
)
from jgeo.objective.couplings import cross_gradient
from jgeo.objective.problem import Problem
from jgeo.solvers.invert import default_solver, finish, prepared, start
from jgeo.solvers.loop import Run, begin, iterate
from jgeo.solvers.result import STATUSES, Result
from jgeo.solvers.solver import Solver

REHEARSED_CELLS = 500_000  # beyond these, compiling takes little of the time, and a rehearsal much memory


def solve_joint(
    problems: Mapping[str, Problem],
    scheme: Scheme | None = None,
    *,
    coupling: AnyCoupling | None = cross_gradient,
    solvers: Solver | Mapping[str, Solver] | None = None,
    guides: Mapping[str, ArrayLike] | None = None,
    weight: ScalarLike | None = None,
    trust: Mapping[str, ScalarLike] | None = None,
    progress: bool = False,
) -> JointResult:
    """`jgeo.invert_joint` without a prior, and without the warning for data that were not fitted."""
    fixed = checked_models(problems, guides or {})
    word, physical = coupling_name(coupling), isinstance(coupling, Coupling)
    scheme = _checked_scheme(scheme, physical, any(p.layout is not None for p in problems.values()))
    names, tasks = tuple(problems), tuple(problems.values())
    dtype, weight = tasks[0].data.dtype, 1.0 if physical and weight is None else weight
    methods = tuple(s or default_solver(problems[n]) for n, s in solvers_of(problems, solvers).items())
    amounts = tuple(t if t is None else cast(t, dtype) for t in _by_name("trust", trust or {}, names))
    for name, amount in zip(names, amounts, strict=True):
        if amount is not None:
            require(f"trust[{name!r}]", amount, lambda t: np.isfinite(t) & (t > 0), "it must be positive")
    if weight is not None:
        weight = cast(weight, dtype)
        require("weight", weight, lambda w: np.isfinite(w) & (w >= 0), "give 0 or more, or None")

    tie = coupling or cross_gradient
    plain, runners = zip(
        *(prepared(restarted(p), s, tie, scheme) for p, s in zip(tasks, methods, strict=True)), strict=True
    )
    method, runs = anonymous(scheme), list(map(start, plain, runners))
    named, settings = list(zip(names, plain, strict=True)), (fixed, anonymous(tie), weight, amounts)
    worthwhile = coupling is not None and tasks[0].mesh.size <= REHEARSED_CELLS
    with (
        rehearsing(_idle_step, method, named, runners, tuple(runs), *settings)
        if worthwhile
        else nullcontext()
    ):
        separate = tuple(
            finish(problem, iterate(solver, problem, runs.pop(0), name if progress else None))
            for (name, problem), solver in zip(named, runners, strict=True)
        )
    ingredients = named, runners, separate, *settings
    own = stamp(_first_step, method, *ingredients) if has_foreign_code(scheme) else None
    if own is None and has_foreign_code(tie):
        own = stamp(_coupled, *ingredients)
    system, run = _start(method, *ingredients, own)
    if coupling is not None:
        _check_coupling(system, separate, word)
        run = iterate(method, system, run, "joint" if progress else None)
    result = _finish(system, run, separate, coupling is not None)
    words = [type(solver).__name__ for solver in methods]
    result = labelled_joint(
        result, tasks, words, words, scheme=type(scheme).__name__, coupling=word, guides=fixed
    )
    if coupling is not None and not traced(result):
        _check_weight(system, result)
    return result


def solvers_of(
    problems: Mapping[str, Problem], solvers: Solver | Mapping[str, Solver] | None
) -> dict[str, Solver | None]:
    """Each problem's solver, from one for all or from some by name; None where it is left open."""
    named = solvers if isinstance(solvers, Mapping) else dict.fromkeys(problems, solvers)
    return dict(zip(problems, _by_name("solvers", named, tuple(problems)), strict=True))


def _checked_scheme(scheme: Scheme | None, physical: bool, parametrised: bool) -> Scheme:
    if scheme is None:
        return Penalised(iterations=200) if physical or parametrised else Sequential()
    if not isinstance(scheme, Scheme) or scheme.by_law:
        raise InputError(f"the scheme is {scheme!r}; give an instance, such as jgeo.Sequential()")
    if scheme.needs_cells and parametrised:
        raise InputError(
            f"this {type(scheme).__name__} works on cells, not on parameters; use jgeo.Penalised()"
        )
    return scheme


def _check_coupling(system: System, separate: tuple[Result, ...], name: str) -> None:
    if traced(system.unit) or any(result.status == "invalid" for result in separate):
        return
    if not np.isfinite(unit := float(system.unit)):
        raise InputError(f"the coupling {name} is {unit} for the separate models; make it finite")
    if unit < 0 and not system.physical:
        raise InputError(
            f"the coupling {name} is {unit:.3g} for the separate models, but the automatic weights need one "
            "that falls towards 0; remove its offset, or give it as jgeo.Coupling(function), in χ² units"
        )


def _check_weight(system: System, result: JointResult) -> None:
    reached = float(result.weight)
    short = reached == 0 if system.weight is None else reached < float(system.weight)
    if short and (float(system.unit) > 0 or system.physical):
        cause = "a higher one lost the fit, swelled the models, or did not lower the coupling"
        warnings.warn(f"the coupling weight stopped at {reached:g}: {cause}", stacklevel=4)


def _by_name(argument: str, values: Mapping[str, Any], names: tuple[str, ...]) -> list[Any]:
    if unknown := [name for name in values if name not in names]:
        raise InputError(f"{argument} names {unknown[0]!r}, but the problems are {names}")
    return [values.get(name) for name in names]


def _system(problems: list[tuple[str, Problem]], *ingredients: Any) -> System:
    return System(dict(problems), *ingredients)  # as a dict, jit would have sorted them


def _coupled(*ingredients: Any) -> Any:
    system = _system(*ingredients)
    return jax.value_and_grad(system.coupling)(system.start)


def _first_step(scheme: Scheme, *ingredients: Any) -> Any:
    system = _system(*ingredients)
    return scheme.step(system, scheme.init(system))


def _idle_step(
    scheme: Scheme, problems: list[tuple[str, Problem]], solvers: Any, runs: Any, *settings: Any
) -> None:
    """The joint stage's programs, on the starting models. Told that it is done, a step skips its solves."""
    separate = tuple(finish(problem, run) for (_, problem), run in zip(problems, runs, strict=True))
    system, run = _start(scheme, problems, solvers, separate, *settings, None)
    run = scheme.advance(system, run._replace(state=run.state.replace(done=jax.device_put(np.True_))))
    _finish(system, run, separate, True)


def _start(scheme: Scheme, problems: list[tuple[str, Problem]], *ingredients: Any) -> tuple[System, Run]:
    with unoptimised(not scheme.solves_to_start and all(problem.linear for _, problem in problems)):
        return _begin(scheme, problems, *ingredients)


@compiled
def _begin(scheme: Scheme, *ingredients: Any) -> tuple[System, Run]:
    system = _system(*ingredients)
    return system, begin(scheme, scheme.init(system))


@bookkeeping
def _finish(system: System, run: Run, separate: tuple[Result, ...], coupled: bool) -> JointResult:
    result = describe_joint(system, run, separate, system.trust, None if coupled else separate)
    sound = jnp.isfinite(system.unit) & ((system.unit >= 0) | system.physical)
    weight = run.state.weight * system.price
    strengths = jnp.where(
        np.array([s.minimises_penalty for s in system.solvers]), run.state.alphas, system.strengths
    )
    factors = {"weight": weight, "alphas": system.named(strengths), "emphasis": system.named(system.emphasis)}
    code = jnp.where(sound, result.code, STATUSES.index("invalid"))
    return dataclasses.replace(result, code=code, factors=factors | {"scales": system.scales})
