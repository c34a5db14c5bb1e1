"""Several data files as surveys in one frame."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import jgeo
from jgeo.errors import InputError, warn
from jgeo.geometry.crs import label
from jgeo.geometry.profiles import straight_line
from jgeo.survey import Picks, Survey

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
    clearance: Mapping[str, float] | None = None,
    volume: bool = False,
) -> dict[str, Survey | Picks]:
    """Each data set that is given, all in the projection of the first that has one.

    Data along one straight line become a profile, unless a `volume` is wanted.
    """
    given = {name: each for name, each in data.items() if each is not None}
    if not given:
        raise InputError("there are no data; give gravity=F, gzz=F, magnetic=F or traveltime=F")
    reading = {
        option: by_kind(option, values, given)
        for option, values in (("unit", unit), ("elevation", elevation), ("clearance", clearance))
    }
    if any("traveltime" in values for values in reading.values()):
        raise InputError("unit, elevation and clearance do not apply to traveltime; its file states them")
    reading["columns"] = {name: roles for name, roles in _columns(columns or {}, given).items() if roles}

    def read(name: str, crs: str | None) -> Survey | Picks:
        each, options = given[name], {option: v[name] for option, v in reading.items() if name in v}
        if isinstance(each, Survey | Picks):
            return _as_given(name, each, bool(options))
        survey = jgeo.io.read_survey(each, kind=name, crs=crs, **options)
        return dataclasses.replace(survey, source=os.fspath(each))

    surveys = {name: read(name, crs) for name in given}
    if common := projection(surveys):
        for name, survey in surveys.items():
            if survey.crs is None and survey.places is not None:
                surveys[name] = _placed(survey, common, partial(read, name))
            elif survey.crs not in (None, common):
                surveys[name] = survey.to_crs(common)
    if azimuth is not None:
        surveys = {name: _on_bearing(survey, azimuth) for name, survey in surveys.items()}
    if field is not None and isinstance(magnetic := surveys.get("magnetic"), Survey):
        surveys["magnetic"] = magnetic.with_field(field)
    surveys = surveys if volume else _as_profiles(surveys)
    _check_places(surveys)
    _check_field(surveys, field, azimuth)
    return surveys


def projection(surveys: Surveys) -> str | None:
    return next((survey.crs for survey in surveys.values() if survey.crs), None)


def _placed(survey: Survey | Picks, common: str, read: Callable[[str], Survey | Picks]) -> Survey | Picks:
    """A survey in metres of no known projection, beside one in `common`. Its file may hold degrees too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # all was said at the first reading
        again = read(common)
    if again.crs == common and not np.array_equal(again.places, survey.places):  # type: ignore[arg-type]
        return again
    warn(f"the metres of {survey.label} were taken to be in {label(common)}; if they are not, give crs=CRS")
    return dataclasses.replace(survey, crs=common)


def _on_bearing(survey: Survey | Picks, azimuth: float) -> Survey | Picks:
    """A profile whose bearing the user gives, from the same north as the declination."""
    if survey.stations.shape[1] == 3:
        raise InputError(
            f"azimuth={azimuth:g} is the bearing of a profile, but these data are a map; leave it out"
        )
    return dataclasses.replace(survey, line=None, crs=None)


def _as_profiles(surveys: dict[str, Survey | Picks]) -> dict[str, Survey | Picks]:
    """The surveys as profiles with shared distances, if those on the map all follow one straight line."""
    maps = [survey for survey in surveys.values() if survey.stations.shape[1] == 3]
    if not maps:
        return surveys
    points = np.concatenate([survey.stations for survey in maps])
    line = next((s.line for s in surveys.values() if s.line), None)
    if len(maps) == len(surveys) and len(np.unique(points, axis=0)) > 2:
        line = straight_line(points)
    if line is None or not line.holds(points):
        return surveys
    warn(
        f"the stations follow one straight line, within {np.abs(line.coordinates(points)[1]).max():.2g} "
        f"m, so they were taken as a profile: {line}. For a volume, give a 3D mesh"
    )
    return {name: survey.along(line) for name, survey in surveys.items()}


def _as_given(name: str, survey: Survey | Picks, with_options: bool) -> Survey | Picks:
    if (survey.kind or name) != name or isinstance(survey, Picks) != (name == "traveltime"):
        raise InputError(f"{name} is {survey!r}; give data of that kind")
    if with_options:
        raise InputError(
            f"columns, unit, elevation and clearance say how to read a file, but {name} is read already"
        )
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


def _check_places(surveys: Surveys) -> None:
    first, *others = surveys.values()
    for other in others:
        a, b = first.stations[:, :-1], other.stations[:, :-1]
        both = f"{first.label} and {other.label}"
        if a.shape[1] != b.shape[1]:
            raise InputError(f"of {both}, one is a profile and one a map; give two alike")
        gap = np.maximum(a.min(0) - b.max(0), b.min(0) - a.max(0)).max()
        if gap > max(np.ptp(a, axis=0).max(), np.ptp(b, axis=0).max(), 100.0):
            raise InputError(
                f"{both} lie {gap:,.0f} m apart; "
                "give both in the same coordinates, or name their projection with crs=CRS"
            )


def _check_field(surveys: Surveys, field: Sequence[float] | None, azimuth: float | None) -> None:
    magnetic = surveys.get("magnetic")
    if not isinstance(magnetic, Survey):
        if field is not None:
            warn("the inducing field has no effect without magnetic data")
        return
    if magnetic.field is None:
        raise InputError(f"{magnetic.label} does not state the inducing field; give field=(INC, DEC, NT)")
    inclination, _, strength = np.array(magnetic.field, float)
    if 0 < strength < 1000:
        warn(f"the field's strength is {strength:g} nT, but the Earth's is 22,000 to 67,000 nT")
    if magnetic.places is None and azimuth is None and abs(inclination) < 90:
        warn("the profile was taken to run northward; if it does not, give azimuth=DEGREES")
