"""From surveys on a mesh to operators and problems."""

import math
from collections.abc import Mapping
from typing import Any

from jgeo.errors import InputError, about, warn
from jgeo.mesh import Mesh
from jgeo.objective.problem import Problem
from jgeo.objective.tomography import tomography
from jgeo.physics import Gravity, Magnetic, Operator, Traveltime
from jgeo.survey import Picks, Survey
from jgeo.workflow.surveys import MODELS, Surveys, by_kind

Bounds = tuple[float | None, float | None]
VECTOR = "magnetisation"  # the model that magnetic data see where there is remanence


def make_operator(mesh: Mesh, survey: Survey | Picks, azimuth: float | None, **options: Any) -> Operator:
    """The physics of the survey's kind. `options` go to `Gravity` or `Magnetic`."""
    with about(survey.label):
        if isinstance(survey, Picks):
            return Traveltime(mesh, survey)
        if survey.kind == "magnetic":
            bearing = survey.line.azimuth if survey.line else azimuth or 0.0
            return Magnetic(mesh, survey.stations, survey.field, azimuth=bearing, **options)  # type: ignore[arg-type]
        return Gravity(mesh, survey.stations, component="zz" if survey.kind == "gzz" else "z", **options)


def models_seen(surveys: Surveys, remanence: bool) -> dict[str, str]:
    """The model that each kind of data sees."""
    if remanence and "magnetic" not in surveys:
        raise InputError("remanence=True solves for the magnetisation's direction; give magnetic=F too")
    if remanence and surveys["magnetic"].stations.shape[1] == 2:
        warn("magnetisation along a profile's strike has no field; only the part in its plane is found")
    return {name: MODELS[name] for name in surveys} | ({"magnetic": VECTOR} if remanence else {})


def model_bounds(bounds: Mapping[str, Bounds] | None, models: Mapping[str, str]) -> dict[str, Bounds]:
    """Each model's bounds, from those given by kind of data. Where gravity and gzz give some, both hold."""
    limits: dict[str, tuple[float, float]] = {}
    for name, pair in by_kind("bounds", bounds, models).items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"the bounds of {name} are {pair!r}; give (low, high), with None for no bound")
        if models[name] == VECTOR and tuple(pair) != (None, None):
            raise InputError("with remanence=True the magnetisation may point any way; leave its bounds out")
        before = limits.get(models[name], (-math.inf, math.inf))
        low = before[0] if pair[0] is None else max(pair[0], before[0])
        high = before[1] if pair[1] is None else min(pair[1], before[1])
        if not (low <= high and low < math.inf and high > -math.inf):
            raise InputError(
                f"bounds of {name}: the lower bound {low:g} must not lie above the upper bound {high:g}; "
                "give the lower first, and none for no bound"
            )
        limits[models[name]] = low, high
    return {
        model: (low if low > -math.inf else None, high if high < math.inf else None)
        for model, (low, high) in limits.items()
    }


def make_problems(
    mesh: Mesh,
    surveys: Surveys,
    models: Mapping[str, str],
    bounds: Mapping[str, Bounds],
    trend: int | None,
    azimuth: float | None,
    steps: bool = False,
) -> dict[str, Problem]:
    """One problem a model. Gravity and gzz share theirs."""
    problems = {}
    for model in dict.fromkeys(models.values()):
        seeing = [survey for name, survey in surveys.items() if models[name] == model]
        limits = bounds.get(model, (None, None))
        if isinstance(seeing[0], Picks):
            with about(seeing[0].label):
                problems[model] = tomography(seeing[0], mesh=mesh, bounds=limits)
        else:
            options = {"steps": steps} | ({"unknown": "vector"} if model == VECTOR else {})
            operators = [make_operator(mesh, survey, azimuth, **options) for survey in seeing]
            data, sigma = ([getattr(survey, column) for survey in seeing] for column in ("values", "sigma"))
            problems[model] = Problem(operators, data, sigma, bounds=limits, trend=trend)
    return problems
