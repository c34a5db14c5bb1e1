"""Several data files as surveys in one frame."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import jgeo
from jgeo.errors import InputError, warn
from jgeo.survey import Field, Picks, Survey

# Each kind of data, and the model that it sees.
MODELS = {"gravity": "density", "gzz": "density", "magnetic": "susceptibility", "traveltime": "velocity"}
File = str | os.PathLike[str]
Data = File | Survey | Picks
Surveys = Mapping[str, Survey | Picks]


def by_kind(option: str, given: Mapping[str, Any] | None, data: Mapping[str, Any]) -> Mapping[str, Any]:
    """An option that holds a value for some of the data sets, checked."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{option} is {given!r}; give a dict whose keys are among {' and '.join(data)}")
    if unknown := [name for name in given or {} if name not in data]:
        raise InputError(
            f"{option} names {unknown[0]!r}, but the data are {' and '.join(data)}; name one of those"
        )
    return given or {}


def read_surveys(
    data: Mapping[str, Data | None],
    *,
    field: Sequence[float] | None = None,
    azimuth: float | None = None,
    crs: str | None = None,
    columns: Mapping[str, str] | None = None,
    unit: Mapping[str, str] | None = None,
    elevation: Mapping[str, float] | None = None,
) -> dict[str, Survey | Picks]:
    """Each data set that is given, all in the projection of the first that has one."""
    from jgeo.io.meaning.coordinates import is_geographic, reproject

    given = {name: each for name, each in data.items() if each is not None}
    if not given:
        raise InputError("there are no data; give gravity=F, gzz=F, magnetic=F or traveltime=F")
    units, elevations = by_kind("unit", unit, given), by_kind("elevation", elevation, given)
    headers = _columns(columns or {}, given)
    if "traveltime" in (*units, *elevations):
        raise InputError("unit and elevation do not apply to traveltime; a file of picks states both")
    surveys: dict[str, Survey | Picks] = {}
    for name, each in given.items():
        common = projection(surveys)
        if isinstance(each, Survey | Picks):
            survey = _as_given(name, each, bool(headers[name]) or name in (*units, *elevations))
        else:
            survey = jgeo.io.read_survey(
                each,
                kind=name,
                columns=headers[name],
                crs=crs if common is None or is_geographic(crs) else common,
                elevation=elevations.get(name),
                unit=units.get(name),
            )
            survey = dataclasses.replace(survey, source=os.fspath(each))
        if isinstance(survey, Survey) and common and survey.crs not in (None, common):
            x, y, _ = reproject(survey.stations[:, 0], survey.stations[:, 1], str(survey.crs), common)
            survey = dataclasses.replace(survey, stations=np.c_[x, y, survey.stations[:, 2]], crs=common)
        if field is not None and name == "magnetic":
            survey = dataclasses.replace(survey, field=Field(*field))  # type: ignore[call-arg]
        surveys[name] = survey
    _check_places(surveys, crs)
    _check_directions(surveys, field, azimuth)
    return surveys


def projection(surveys: Surveys) -> str | None:
    return next((s.crs for s in surveys.values() if isinstance(s, Survey) and s.crs), None)


def origin(survey: Survey | Picks) -> str:
    """What a message calls the survey."""
    return survey.source or f"the {survey.kind} survey"


def _as_given(name: str, survey: Survey | Picks, with_options: bool) -> Survey | Picks:
    if (survey.kind or name) != name or isinstance(survey, Picks) != (name == "traveltime"):
        raise InputError(f"{name} is {survey!r}; give data of that kind")
    if with_options:
        raise InputError(f"columns, unit and elevation say how to read a file, but {name} is read already")
    return survey if isinstance(survey, Picks) else dataclasses.replace(survey, kind=name)


def _columns(given: Mapping[str, str], data: Mapping[str, Data]) -> dict[str, dict[str, str]]:
    """Each data set's {role: header}. "gravity.sigma" is for one of them, and "gravity" its readings."""
    columns: dict[str, dict[str, str]] = {name: {} for name in data}
    for word in sorted(given, key=lambda word: "." in word):
        name, _, role = word.rpartition(".")
        if role in MODELS and not name:
            name, role = role, "values"
        for each in by_kind("columns", {name: role}, data) if name else columns:
            columns[each][role] = given[word]
    return columns


def _check_places(surveys: Surveys, crs: str | None) -> None:
    first, *others = surveys.values()
    for other in others:
        a, b = first.stations[:, :-1], other.stations[:, :-1]
        both = f"{origin(first)} and {origin(other)}"
        if a.shape[1] != b.shape[1]:
            raise InputError(f"of {both}, one is a profile and one a map; give two alike")
        gap = np.maximum(a.min(0) - b.max(0), b.min(0) - a.max(0)).max()
        if gap > max(np.ptp(a, axis=0).max(), np.ptp(b, axis=0).max(), 100.0):
            raise InputError(
                f"{both} lie {gap:,.0f} m apart; "
                "give both in the same coordinates, or name their projection with crs=CRS"
            )
    unplaced = [origin(survey) for survey in surveys.values() if not getattr(survey, "crs", None)]
    if unplaced and (common := projection(surveys)) and crs is None:
        warn(f"the metres of {unplaced[0]} were taken to be in {common[:80]}; if they are not, give crs=CRS")


def _check_directions(surveys: Surveys, field: Sequence[float] | None, azimuth: float | None) -> None:
    profile = next(iter(surveys.values())).stations.shape[1] == 2
    if azimuth is not None and not profile:
        raise InputError(
            f"azimuth={azimuth:g} is the bearing of a profile, but these data are a map; leave it out"
        )
    magnetic = surveys.get("magnetic")
    if not isinstance(magnetic, Survey):
        if field is not None:
            warn("the inducing field has no effect without magnetic data")
        return
    if magnetic.field is None:
        raise InputError(f"{origin(magnetic)} does not state the inducing field; give field=(INC, DEC, NT)")
    inclination, _, strength = np.array(magnetic.field, float)
    if 0 < strength < 1000:
        warn(f"the field's strength is {strength:g} nT, but the Earth's is 22,000 to 67,000 nT")
    if profile and azimuth is None and abs(inclination) < 90:
        warn("the profile was taken to run northward; if it does not, give azimuth=DEGREES")
