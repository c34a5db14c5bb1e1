"""Surveys and topography from any file that holds them."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError
from jgeo.io.columns import Columns
from jgeo.io.coordinates import LOCAL, is_geographic
from jgeo.io.grids import grid_table, parse_grids
from jgeo.io.observations import write_observations
from jgeo.io.sgt import parse_sgt, write_sgt
from jgeo.io.source import GRIDS, Source
from jgeo.io.stations import KINDS, survey_from_table
from jgeo.io.tables import parse_table, write_table
from jgeo.io.text import PathLike, spell, write_lines
from jgeo.survey import DATA_UNITS, Picks, Survey, as_points

_MAX_DEGREES_OFF_FIELD = 2


def read_survey(
    path: PathLike,
    *,
    kind: str | None = None,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    elevation: float | None = None,
    unit: str | None = None,
) -> Survey | Picks:
    """Read a table, UBC observations, a grid or .sgt picks, in metres and in mGal, Eötvös, nT or seconds.

    Rows keep their order. Those that lack a position or a reading are dropped, with a warning.
    A file of positions alone gives a survey whose `values` are None.

    Args:
        kind: "gravity", "gzz", "magnetic" or "traveltime". By default the file tells.
        columns: {role: header} for columns that are not recognised, as in {"easting": "X_UTM", "values": "CBA"}.
        crs: the projection for longitude and latitude; pass one survey's `crs` to put the next in the same.
            "EPSG:4326" says that x and y are degrees, and "local" that they are metres.
        elevation: of every station in metres, in place of the file's. A file without any is put at zero.
        unit: of the readings, such as "um/s2", in place of the file's.
    """
    if kind is not None and kind not in DATA_UNITS:
        raise InputError(f"kind is {kind!r}; choose from {', '.join(DATA_UNITS)}")
    source = Source(path)
    if source.format == "sgt" and kind in KINDS:
        raise InputError(f"{path} holds traveltime picks, not {kind} data")
    if source.format == "sgt" or kind == "traveltime":
        return parse_sgt(source)
    table = as_table(source, crs)
    if (angle := table.attrs.get("off_field", 0)) > _MAX_DEGREES_OFF_FIELD:
        raise InputError(
            f"{path} measures a component up to {angle:.0f}° away from the inducing field, but a survey holds "
            "total-field anomalies; correct the file's second line, or take its columns with read_table"
        )
    return survey_from_table(Columns(table, columns, path), kind, crs, elevation, unit)[0]


def as_table(source: Source, crs: str | None = None) -> pd.DataFrame:
    """The file's rows, or its grid's nodes."""
    if source.format not in GRIDS:
        return parse_table(source)
    grids = parse_grids(source, crs if crs == LOCAL or is_geographic(crs) else None)
    table = grid_table(grids)
    table.attrs |= {"format": source.format, "crs": grids.attrs.get("crs", LOCAL)}
    if len(grids.data_vars) == 1:
        table.attrs["only"] = str(next(iter(grids.data_vars)))
    return table


def write_survey(path: PathLike, survey: Survey | Picks) -> None:
    """Write picks as .sgt; a survey as CSV if the name ends in .csv, and otherwise as UBC observations.

    CSV does not keep the inducing field, and neither keeps the projection.
    """
    suffixes = [suffix.lower() for suffix in Path(path).suffixes[-2:]]
    if isinstance(survey, Picks) != (".sgt" in suffixes):
        raise InputError(f"{path}: picks, and only picks, are written to a name that ends in .sgt")
    if isinstance(survey, Picks):
        write_sgt(path, survey)
    elif ".csv" in suffixes:
        write_table(survey_table(survey), path)
    elif set(suffixes[-1:]) & {".nc", ".tif", ".tiff", ".grd", ".xlsx", ".gz", ".bz2", ".xz", ".zip"}:
        raise InputError(f"{path}: a survey is written as .csv, or as UBC observations (.obs, .grv, .mag)")
    else:
        write_observations(path, survey)


def survey_table(survey: Survey) -> pd.DataFrame:
    axes = ["distance"] if survey.stations.shape[1] == 2 else ["easting", "northing"]
    columns = dict(zip([*axes, "elevation"], survey.stations.T, strict=True))
    columns |= {survey.kind or "values": survey.values, "sigma": survey.sigma}
    return pd.DataFrame({name: column for name, column in columns.items() if column is not None})


def read_topography(
    path: PathLike, *, columns: Mapping[str, str] | None = None, crs: str | None = None
) -> Float[np.ndarray, "n dim"]:
    """Read points on the ground: (easting, northing, elevation), or (distance, elevation), in metres.

    The file is UBC topography, with or without its count, a table, a grid or .sgt.
    `columns` and `crs` are as in `read_survey`; give the survey's `crs` where the file is in degrees.
    """
    source = Source(path)
    if source.format == "sgt":
        picks = parse_sgt(source)
        return picks.stations if picks.topography is None else np.vstack([picks.stations, picks.topography])
    table = as_table(source, crs)
    if not columns and list(table.columns) == [f"column_{n + 1}" for n in range(table.shape[1])]:
        if table.shape[1] > 3:
            raise InputError(
                f"{path} has {table.shape[1]} unnamed columns; give easting, northing and elevation"
            )
        table.columns = pd.Index(["x", "y", "z"] if table.shape[1] == 3 else ["x", "z"])
    found = Columns(table, columns, path)
    ground = [name for name in table if re.match(r"(?i)(dem|dtm|topo(graphy)?|ground|terrain)(\b|_)", name)]
    if table.shape[1] == 2 and not found.find("elevation"):
        ground = [table.columns[1]]
    header = found.given.get("elevation") or table.attrs.pop("only", None) or next(iter(ground), None)
    found.given["elevation"] = header or found.require("elevation")
    return survey_from_table(found, None, crs, readings=False)[0].stations


def write_topography(path: PathLike, points: Float[ArrayLike, "n dim"]) -> None:
    """Write points on the ground as CSV if the name ends in .csv, and otherwise as UBC topography."""
    survey = Survey(as_points(points, "points"))
    if survey.stations.shape[1] == 3 or ".csv" in Path(path).name.lower():
        write_survey(path, survey)
    else:
        write_lines(path, [str(len(survey)), *map(spell, survey.stations)])
