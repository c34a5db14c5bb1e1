"""The options that name data files, and the surveys and operators that come of them."""

import argparse
import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

import jgeo
from jgeo import InputError, Mesh, Picks, Survey

if TYPE_CHECKING:
    import pandas as pd

# Each data flag's word, and the model that it sees.
MODELS = {"gravity": "density", "gzz": "density", "magnetic": "susceptibility", "traveltime": "velocity"}
Surveys = Mapping[str, Survey | Picks]


def add_data_arguments(group: Any) -> None:
    group.add_argument("--gravity", metavar="F", help="gravity in mGal: a table, a grid or UBC observations")
    group.add_argument("--gzz", metavar="F", help="the vertical gravity gradient in Eötvös")
    group.add_argument("--magnetic", metavar="F", help="the total-field anomaly in nT")
    group.add_argument("--traveltime", metavar="F", help="first arrivals, as .sgt")


def add_crs_argument(group: Any) -> None:
    group.add_argument(
        "--crs", help="a projection; EPSG:4326 if x and y are degrees; local if they are metres"
    )


def add_table_arguments(group: Any, roles: str) -> None:
    """`--column` and `--crs`. `roles` are the examples in the help."""
    add_repeated(group, "--column", "ROLE HEADER", f"which column plays a role, such as {roles}")
    add_crs_argument(group)


def add_repeated(group: Any, option: str, words: str, purpose: str) -> None:
    """An option that takes several words, and may be given many times."""
    names = tuple(words.split())
    group.add_argument(option, nargs=len(names), action="append", default=[], metavar=names, help=purpose)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what the files do not say (NAME is a data flag's word)")
    add = group.add_argument
    add("--field", nargs=3, type=float, metavar=("INC", "DEC", "NT"), help="the inducing field")
    add("--azimuth", type=float, metavar="DEGREES", help="a profile's bearing, east of north; by default 0")
    add_table_arguments(group, "easting; NAME.ROLE for one file")
    add_repeated(group, "--unit", "NAME UNIT", "the readings' unit, such as um/s2")
    add_repeated(group, "--elevation", "NAME M", "the elevation of every station")


def data_files(args: argparse.Namespace) -> dict[str, str]:
    return {name: path for name in MODELS if (path := getattr(args, name)) is not None}


def by_name(args: argparse.Namespace, option: str) -> dict[str, list[str]]:
    """The words of a repeated option, by the data set that each use names."""
    found, names = {}, data_files(args)
    for name, *words in getattr(args, option):
        if name not in names:
            raise InputError(
                f"--{option} names {name!r}, but the data are {' and '.join(names)}; name one of those"
            )
        if name in found:
            raise InputError(f"--{option} {name} is given twice; keep one")
        found[name] = words
    return found


def number(word: str, option: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{option} got {word!r}; give a number") from None


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Say what an input error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error


def read_surveys(args: argparse.Namespace) -> dict[str, Survey | Picks]:
    """Each data file, all in the projection of the first that has one."""
    from jgeo.io.meaning.coordinates import is_geographic, reproject

    units, elevations, columns = by_name(args, "unit"), by_name(args, "elevation"), _columns(args)
    if "traveltime" in units | elevations:
        raise InputError("--unit and --elevation do not apply to traveltime; an .sgt file states both")
    surveys: dict[str, Survey | Picks] = {}
    for name, path in data_files(args).items():
        crs = projection(surveys)
        survey = jgeo.io.read_survey(
            path,
            kind=name,
            columns=columns[name],
            crs=args.crs if crs is None or is_geographic(args.crs) else crs,
            elevation=number(elevations[name][0], "--elevation") if name in elevations else None,
            unit=units.get(name, [None])[0],
        )
        if isinstance(survey, Survey) and crs and survey.crs not in (None, crs):
            x, y, _ = reproject(survey.stations[:, 0], survey.stations[:, 1], str(survey.crs), crs)
            survey = dataclasses.replace(survey, stations=np.c_[x, y, survey.stations[:, 2]], crs=crs)
        surveys[name] = survey
    _check_together(surveys, args)
    return surveys


def projection(surveys: Surveys) -> str | None:
    return next((s.crs for s in surveys.values() if isinstance(s, Survey) and s.crs), None)


def _columns(args: argparse.Namespace) -> dict[str, dict[str, str]]:
    columns: dict[str, dict[str, str]] = {name: {} for name in data_files(args)}
    for word, header in sorted(args.column, key=lambda pair: "." in pair[0]):
        name, _, role = word.rpartition(".")
        if role in MODELS and not name:
            name, role = role, "values"
        if name and name not in columns:
            raise InputError(f"--column names {name!r}, but the data are {' and '.join(columns)}")
        for each in [name] if name else columns:
            columns[each][role] = header
    return columns


def _check_together(surveys: Surveys, args: argparse.Namespace) -> None:
    files = data_files(args)
    (first, a), *others = ((name, survey.stations[:, :-1]) for name, survey in surveys.items())
    for name, b in others:
        if a.shape[1] != b.shape[1]:
            raise InputError(
                f"of {files[first]} and {files[name]}, one is a profile and one a map; give two alike"
            )
        gap = np.maximum(a.min(0) - b.max(0), b.min(0) - a.max(0)).max()
        if gap > max(np.ptp(a, axis=0).max(), np.ptp(b, axis=0).max(), 100.0):
            raise InputError(
                f"{files[first]} and {files[name]} lie {gap:,.0f} m apart; "
                "give both in the same coordinates, or name their projection with --crs"
            )
    unplaced = [files[name] for name, survey in surveys.items() if not getattr(survey, "crs", None)]
    if unplaced and (crs := projection(surveys)) and args.crs is None:
        warn(f"the metres of {unplaced[0]} were taken to be in {crs[:80]}; if they are not, give their --crs")
    if args.azimuth is not None and a.shape[1] == 2:
        raise InputError("--azimuth is the bearing of a profile, but these data are a map; leave it out")
    if "magnetic" not in surveys:
        if args.field:
            warn("--field has no effect without --magnetic")
        return
    field = args.field or getattr(surveys["magnetic"], "field", None)
    if field is None:
        raise InputError(f"{args.magnetic} does not state the inducing field; give --field INC DEC NT")
    if 0 < field[2] < 1000:
        warn(f"the field's strength is {field[2]:g} nT, but the Earth's is 22,000 to 67,000 nT")
    if a.shape[1] == 1 and args.azimuth is None and abs(field[0]) < 90:
        warn("the profile was taken to run northward; if it does not, give --azimuth")


def read_ground(args: argparse.Namespace, surveys: Surveys) -> np.ndarray | None:
    """The points that `--topography` names. "stations" takes those of the lowest survey."""
    if args.topography is None:
        return None
    if args.topography == "stations":
        return min((survey.stations for survey in surveys.values()), key=lambda points: points[:, -1].mean())
    from jgeo.io.meaning.coordinates import is_geographic, reproject
    from jgeo.io.source import Source
    from jgeo.io.surveys import parse_topography

    source, crs = Source(args.topography), projection(surveys)
    try:
        return parse_topography(source, None, crs or args.crs)[0]
    except InputError:
        if crs is None or not is_geographic(args.crs):
            raise
    # The file's x and y do not pass for metres, and `--crs` says that such columns are degrees.
    points, own = parse_topography(source, None, args.crs)
    return np.c_[*reproject(points[:, 0], points[:, 1], str(own), crs)[:2], points[:, 2]]


def make_operator(
    name: str, mesh: Mesh, survey: Survey | Picks, args: argparse.Namespace, **options: Any
) -> jgeo.Operator:
    with about(data_files(args)[name]):
        if isinstance(survey, Picks):
            return jgeo.Traveltime(mesh, survey)
        if name == "magnetic":
            field = args.field or survey.field
            return jgeo.Magnetic(mesh, survey.stations, field, azimuth=args.azimuth or 0.0, **options)  # type: ignore[arg-type]
        return jgeo.Gravity(mesh, survey.stations, component="zz" if name == "gzz" else "z", **options)


def data_table(survey: Survey | Picks, predicted: Any) -> "pd.DataFrame":
    """The survey's coordinates, as they were read, beside its observed and predicted data."""
    import pandas as pd

    from jgeo.processing.projection import unproject

    axes = (
        ("distance", "elevation") if survey.stations.shape[1] == 2 else ("easting", "northing", "elevation")
    )
    columns: dict[str, Any] = {}
    if isinstance(survey, Picks):
        for end, rows in (("shot", survey.shots), ("receiver", survey.receivers)):
            columns[end] = rows + 1  # as in the .sgt file
            columns |= {f"{end}_{axis}": survey.stations[rows, i] for i, axis in enumerate(axes)}
    else:
        columns |= dict(zip(axes, survey.stations.T, strict=True))
        if survey.crs:
            degrees = unproject(columns["easting"], columns["northing"], survey.crs)
            columns["longitude"], columns["latitude"] = np.round(degrees, 9)
    columns |= {"observed": survey.values, "sigma": survey.sigma, "predicted": np.asarray(predicted)}
    return pd.DataFrame({name: column for name, column in columns.items() if column is not None})
