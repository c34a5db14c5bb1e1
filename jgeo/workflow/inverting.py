"""Inverting one problem or several, with methods chosen by name, and judging what comes out."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import jgeo
from jgeo import InputError, JointResult, OffTargetWarning, Prior, Problem, Result, Solver
from jgeo.errors import warn
from jgeo.joint.members import data_sets, members
from jgeo.workflow.surveys import by_kind

SOLVERS: dict[str, Callable[[], Solver]] = {
    "gauss-newton": jgeo.GaussNewton,
    "compact": jgeo.Compact,
    "data-space": jgeo.DataSpace,
    "lsqr": jgeo.LSQR,
    "gprn": jgeo.GPRN,
    "reflective-newton": jgeo.ReflectiveNewton,
    "li-oldenburg": jgeo.LiOldenburg,
    "rcg": jgeo.RCG,
    "levenberg-marquardt": jgeo.LevenbergMarquardt,
}
COUPLINGS = {
    "cross-gradient": jgeo.cross_gradient,
    "normalised-cross-gradient": jgeo.normalised_cross_gradient,
    "gramian": jgeo.gramian,
    "joint-total-variation": jgeo.joint_total_variation,
    "variation-of-information": jgeo.variation_of_information,
    "none": None,
}
SCHEMES: dict[str, Callable[[], Any]] = {
    "sequential": jgeo.Sequential,
    "penalised": jgeo.Penalised,
    "lagrange": jgeo.Lagrange,
}
BEYOND_ROCK = {"density": 10.0, "susceptibility": 20.0, "magnetisation": 1e4}  # g/cm³, SI and A/m


def invert_problems(
    problems: Mapping[str, Problem],
    prior: Prior | str | None,
    solver: Solver | str | None,
    progress: bool,
    **joint: Any,
) -> Result | JointResult:
    """`invert` for one problem, `invert_joint` for several. `joint` holds the options that only that has."""
    method = _named("solver", solver, SOLVERS)() if isinstance(solver, str) else solver
    options = _joint_options({name: v for name, v in joint.items() if v is not None}, len(problems))

    def invert(given: Mapping[str, Problem]) -> Result | JointResult:
        if len(given) == 1:
            return jgeo.invert(next(iter(given.values())), method, prior=prior, progress=progress)
        return jgeo.invert_joint(given, prior=prior, solvers=method, progress=progress, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OffTargetWarning)  # said below, for each data set
        result = invert(problems)
    for name, member in members(result).items():
        _warn_unless_fitted(member)
        _warn_unless_rock(name, member)
    return result


def sampling_options(
    uncertainty: bool | int, threshold: Mapping[str, float] | None, models: Mapping[str, str]
) -> dict[str, Any] | None:
    """The arguments of `jgeo.studies.uncertainty`, checked before the inversion; None if it is not wanted."""
    levels = {models[kind]: level for kind, level in by_kind("threshold", threshold, models).items()}
    if uncertainty is False:
        if levels:
            raise InputError("a threshold is for the uncertainty's probabilities; give uncertainty=True too")
        return None
    if uncertainty is not True and not (isinstance(uncertainty, int) and uncertainty >= 2):
        raise InputError(f"uncertainty is {uncertainty!r}; give a number of draws, 2 or more")
    if not all(map(math.isfinite, levels.values())):
        raise InputError(f"the thresholds are {levels}; give finite values of the models")
    return {"threshold": levels} | ({} if uncertainty is True else {"members": uncertainty})


def _named(option: str, name: str, choices: Mapping[str, Any]) -> Any:
    if name not in choices:
        raise InputError(f"{option} is {name!r}; choose from {', '.join(choices)}")
    return choices[name]


def _joint_options(given: dict[str, Any], models: int) -> dict[str, Any]:
    if not 0 <= given.get("weight", 0) < math.inf:
        raise InputError(f"the weight is {given['weight']:g}; give a finite number, 0 or more")
    for option, value in given.items():
        if value != "none" and (models == 1 or given.get("coupling") == "none"):
            warn(f"the {option} has no effect " + ("on one model" if models == 1 else "with coupling='none'"))
    options = dict(given)
    if isinstance(name := given.get("coupling"), str):
        options["coupling"] = _named("coupling", name, COUPLINGS)
    if isinstance(name := given.get("scheme"), str):
        options["scheme"] = _named("scheme", name, SCHEMES)()
    return options


def _warn_unless_fitted(result: Result) -> None:
    for data in data_sets(result):
        fit, target = data.chi2 / len(data.observed), data.target / len(data.observed)
        if result.status == "invalid":
            warn(
                f"{data.kind}: the physics gave values that are not finite; check the bounds",
                OffTargetWarning,
            )
        elif data.chi2 > data.target:
            remedy = ", or give trend=ORDER" * (data.kind != "traveltime")
            if result.labels.model_unit == "SI" and np.isfinite(result.settings.get("lower", -np.inf)):
                remedy += "; if the rocks may be remanent, give remanence=True in place of the bounds"
            warn(
                f"{data.kind}: off target, with χ²/N {fit:.3g} against {target:.3g}; "
                f"check σ, the bounds and the mesh{remedy}",
                OffTargetWarning,
            )


def _warn_unless_rock(name: str, result: Result) -> None:
    values = np.asarray(result.model)[..., result.mesh.rock]
    peak = max(values.min(), values.max(), key=abs)
    if abs(peak) > BEYOND_ROCK.get(name, math.inf):
        warn(
            f"the {name} reaches {peak:.3g} {result.labels.model_unit}, which no rock does; "
            "check the units and σ, and remove a base level or give trend=ORDER"
        )
