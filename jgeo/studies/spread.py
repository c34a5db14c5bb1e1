"""A result with its uncertainty: deviations, probabilities, ranges of mass, and what the data can see."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from jgeo.errors import InputError
from jgeo.joint.coupling import AnyCoupling
from jgeo.joint.members import members as members_of
from jgeo.joint.result import JointResult
from jgeo.objective.checks import require
from jgeo.objective.problem import Problem
from jgeo.priors import Prior
from jgeo.solvers.result import Result
from jgeo.studies import excess
from jgeo.studies.draws import Draws, draws, prior_of
from jgeo.studies.resolution import seen
from jgeo.studies.solution import is_joint_member, require_result

Outcome = TypeVar("Outcome", bound=Result | JointResult)
NINETY = 1.6449  # deviations to each side that hold 90% of a Gaussian
OWN = "; the deviation is the prior's own"


def uncertainty(
    problems: Problem | Mapping[str, Problem],
    result: Outcome,
    key: PRNGKeyArray | None = None,
    *,
    members: int = 32,
    threshold: float | Mapping[str, float] | None = None,
    bodies: ArrayLike | None = None,
    calibrate: bool = True,
    prior: Prior | str | None = None,
    coupling: AnyCoupling | None = None,
    progress: bool = False,
) -> Outcome:
    """The result with its uncertainty, which is only as true as the prior.

    Each model gains the `fields` "deviation", "lower" and "upper" (a 90% interval), "probability" (of
    passing the threshold) and "seen" (0 where the data are blind). A density gains "body", which numbers its
    bodies, and the `settings` "excess_mass" (low, estimate and high in t, a row a body) and "body_centre".

    Args:
        problems: what was inverted: a problem, or those of a joint result by name.
        key: by default a fixed one.
        members: how many models to draw. A deviation's own relative error is about 1/√(2·members).
        threshold: a value of the model, or one by name. One below the reference is passed downward. By
            default it lies halfway from the reference to the model's extreme.
        bodies: the cells whose excess mass is wanted, as a mask or as numbers from 1. By default the five
            heaviest connected regions beyond the threshold, with their flanks.
        calibrate: where the smooth prior chose the regulariser, draw at the α of greatest marginal
            likelihood, which `settings["posterior_alpha"]` records. Otherwise α is the result's own.
        prior, coupling: those that gave the result, unless their names alone make them again.
    """
    named = members_of(result)
    tasks = _by_name(problems, result)
    for name, member in named.items():
        require_result(tasks[name], member)
        if tasks[name].parametrisation is not None:
            raise InputError("these measures are for cells; for parameters, use jgeo.studies.ensemble")
    if isinstance(members, bool) or not isinstance(members, int | np.integer) or members < 2:
        raise InputError(f"members is {members!r}; give a whole number, 2 or more")
    if not isinstance(key, jax.Array | None):
        raise InputError(f"key is {key!r}; give a JAX key, such as jax.random.key(0)")
    levels, regions = _thresholds(threshold, list(named)), _regions(bodies, named)
    key = jax.random.key(0) if key is None else key
    drawn = draws(tasks, result, prior_of(prior, named), coupling, calibrate, key, int(members), progress)
    results = tuple(_described(tasks[n], r, drawn, n, levels.get(n), regions) for n, r in named.items())
    whole: Any = result
    return dataclasses.replace(whole, results=results) if isinstance(result, JointResult) else results[0]  # type: ignore[return-value]


def _by_name(problems: Any, result: Result | JointResult) -> dict[str, Problem]:
    names = list(members_of(result))
    if isinstance(result, Result):
        if is_joint_member(result):
            raise InputError(
                "this is one member of a joint result; give all the problems, and the whole result"
            )
        given = list(problems.values()) if isinstance(problems, Mapping) else [problems]
        if len(given) == 1:
            return {names[0]: given[0]}
    elif isinstance(problems, Mapping) and set(problems) == set(names):
        return {name: problems[name] for name in names}
    raise InputError(f"the result holds {' and '.join(names)}; give the problem of each, by name")


def _thresholds(threshold: Any, names: list[str]) -> Mapping[str, float]:
    if threshold is None:
        return {}
    if not isinstance(threshold, Mapping) and len(names) > 1:
        raise InputError(f"the models have different units; give threshold by name, as {{{names[0]!r}: ...}}")
    levels = threshold if isinstance(threshold, Mapping) else {names[0]: threshold}
    for name, level in levels.items():
        if name not in names:
            raise InputError(f"threshold names {name!r}, but the models are {' and '.join(names)}")
        require(f"the threshold of {name}", float(level), np.isfinite, "give a value of the model")
    return levels


def _is_density(result: Result) -> bool:
    return result.labels.model_unit == "g/cm³"


def _regions(bodies: ArrayLike | None, named: Mapping[str, Result]) -> np.ndarray | None:
    if bodies is None:
        return None
    if not any(map(_is_density, named.values())):
        raise InputError("bodies are for excess masses, but no model is a density; leave them out")
    numbers, mesh = np.asarray(bodies), next(iter(named.values())).mesh
    if numbers.shape != mesh.shape or numbers.dtype.kind not in "biu":
        raise InputError(
            f"bodies is {numbers.dtype} of shape {numbers.shape}; give a mask of shape {mesh.shape}"
        )
    numbers = numbers.astype(np.int32) * mesh.rock
    if numbers.min() < 0 or not 0 < numbers.max() == len(np.unique(numbers[numbers > 0])):
        raise InputError("bodies must mark some rock, and number its bodies 1, 2, ... without a gap")
    return numbers


def _described(
    problem: Problem, result: Result, drawn: Draws, name: str, level: float | None, bodies: np.ndarray | None
) -> Result:
    from scipy.special import ndtr

    mesh, model, moves = result.mesh, np.asarray(result.model), drawn.departures[name]
    deviation = np.asarray(
        result.fields.get("deviation") if _own(result) else np.sqrt(np.mean(moves**2, axis=0))
    )
    ends = (
        np.multiply.outer([-NINETY, NINETY], deviation)
        if drawn.gaussian
        else np.quantile(moves, [0.05, 0.95], 0)
    )
    lower, upper = np.clip(model + ends, np.asarray(problem.lower), np.asarray(problem.upper))
    fields = {"deviation": deviation, "lower": lower, "upper": upper}
    fields |= {key: result.fields[key] for key in fields if key in result.fields and _own(result)}

    reference = np.broadcast_to(problem.reference, model.shape)
    if model.shape != mesh.shape:  # a vector passes the threshold by its length
        level = np.linalg.norm(model, axis=0)[mesh.rock].max() / 2 if level is None else level
        above, chance = True, np.mean(np.linalg.norm(model + moves, axis=1) > level, axis=0)
    else:
        level, above = _level(model[mesh.rock], reference[mesh.rock], level)
        sign = 1 if above else -1
        if drawn.gaussian:
            possible = np.asarray(problem.upper) > level if above else np.asarray(problem.lower) < level
            chance = ndtr(sign * (model - level) / np.maximum(deviation, 1e-30)) * possible
        else:
            chance = np.mean(sign * (model + moves - level) > 0, axis=0)
    fields |= {"probability": chance * mesh.rock, "seen": seen(problem, result).astype(np.int8)}
    settings: dict[str, Any] = {"threshold": level, "threshold_sign": 1 if above else -1}
    settings |= {"posterior_alpha": drawn.alphas[name]} if drawn.alphas else {}
    if _is_density(result):
        contrast = model - reference
        if bodies is None:
            bodies = excess.outlined(contrast, abs(level - reference[mesh.rock].mean()), mesh)
        fields["body"] = bodies
        settings |= _masses(contrast, moves, drawn.gaussian, bodies, result)

    note = f"from {len(moves)} draws of {drawn.origin}" + OWN * _own(result)
    kept = {key: value for key, value in result.settings.items() if key not in ("excess_mass", "body_centre")}
    return dataclasses.replace(
        result,
        fields=result.fields | jax.device_put(fields),
        settings=kept | jax.device_put({key: np.asarray(value) for key, value in settings.items()}),
        notes=(*(each for each in result.notes if each[0] != "uncertainty"), ("uncertainty", note)),
    )


def _own(result: Result) -> bool:
    """Whether the result's deviation is its prior's own, and not that of an earlier call."""
    return "deviation" in result.fields and dict(result.notes).get("uncertainty", OWN).endswith(OWN)


def _level(model: np.ndarray, reference: np.ndarray, given: float | None) -> tuple[float, bool]:
    """The threshold, and whether it is passed upward."""
    if np.ptp(reference) > 0:
        return float(model.min() + model.max()) / 2 if given is None else given, True
    extreme = max(model.min(), model.max(), key=lambda value: abs(value - reference[0]))
    level = float(reference[0] + extreme) / 2 if given is None else given
    return level, bool(level >= reference[0])


def _masses(
    contrast: np.ndarray, moves: np.ndarray, gaussian: bool, bodies: np.ndarray, result: Result
) -> dict[str, Any]:
    if not bodies.any():
        return {}
    estimate, changes = (excess.masses(x, bodies, result.mesh) for x in (contrast, moves))
    spread = NINETY * np.sqrt(np.mean(changes**2, axis=0))
    low, high = (-spread, spread) if gaussian else np.quantile(changes, [0.05, 0.95], axis=0)
    ranges = np.column_stack([estimate + low, estimate, estimate + high])
    return {"excess_mass": ranges, "body_centre": excess.centres(contrast, bodies, result.mesh)}
