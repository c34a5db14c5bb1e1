"""Surveys and topography from any file that holds them."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError
from jgeo.geometry.crs import LOCAL, is_geographic
from jgeo.io.formats.picks import holds_picks, picks_from_table
from jgeo.io.formats.sgt import parse_sgt, write_sgt
from jgeo.io.formats.ubc_observations import write_observations
from jgeo.io.meaning.columns import Columns
from jgeo.io.meaning.heights import read_heights, vertical
from jgeo.io.meaning.points import place_points
from jgeo.io.meaning.positions import read_horizontal, read_line
from jgeo.io.meaning.readings import KINDS, choose_readings, read_readings
from jgeo.io.meaning.sidecar import read_sidecar
from jgeo.io.source import GRIDS, Source
from jgeo.io.tables import parse_table, write_table
from jgeo.io.text.encoding import PathLike, spell, warn, write_lines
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
    clearance: float | None = None,
) -> Survey | Picks:
    """Read a table, UBC observations, a grid or .sgt picks, in metres and in mGal, Eötvös, nT or seconds.

    Rows keep their order. Those that lack a position or a reading are dropped, with a warning.
    A file of positions alone gives a survey whose `values` are None.

    Args:
        kind: "gravity", "gzz", "magnetic" or "traveltime". By default the file tells.
        columns: {role: header} where the headers do not tell, as in {"easting": "X2", "values": "CBA"}.
        crs: the projection to work in, and that of x and y where the file states none; pass one survey's
            `crs` to put the next in the same. A geographic one, such as "EPSG:4326", says that x and y are
            degrees of its datum, and "local" that they are metres, to be used as they are.
        elevation: of every station in metres, in place of the file's. A file without any is put at zero.
        unit: of the readings, such as "um/s2", in place of the file's.
        clearance: the height of every station above the ground, in metres: see `Survey.over`.
    """
    if kind is not None and kind not in DATA_UNITS:
        raise InputError(f"kind is {kind!r}; choose from {', '.join(DATA_UNITS)}")
    source = Source(path)
    if source.format == "sgt" and kind in KINDS:
        raise InputError(f"{path} holds traveltime picks, not {kind} data")
    if source.format == "sgt" or (kind == "traveltime" and not source.has_named_columns):
        return _placed_picks(source, crs)
    table = as_table(source, crs)
    if kind == "traveltime" or (kind is None and holds_picks(table)):
        return picks_from_table(table, path, columns, crs)
    if (angle := table.attrs.get("off_field", 0)) > _MAX_DEGREES_OFF_FIELD:
        raise InputError(
            f"{path} measures a component up to {angle:.0f}° off the inducing field, but a survey holds "
            "total-field anomalies; correct the file's second line, or take its columns with read_table"
        )
    if (meter := table.attrs.get("meter")) and not {"values", "gravity"} & set(columns or {}):
        raise InputError(
            f"{path} holds a {meter}'s own readings, not an anomaly; make that with `jgeo reduce`"
        )
    found = Columns(table, columns, path)
    if only := table.attrs.get("only"):  # a grid's one variable is its readings, even if named z
        found.given.setdefault("values", only)
    return survey_from_table(found, kind, crs, elevation, unit, clearance)[0]


def _placed_picks(source: Source, crs: str | None) -> Picks:
    picks, own = parse_sgt(source), read_sidecar(source.path)
    points, placed = place_points(_every_point(picks), source.path, crs, own)
    stations, ground = np.split(points, [len(picks.stations)])
    return dataclasses.replace(
        picks, stations=stations, topography=ground if len(ground) else None, crs=placed
    )


def _every_point(picks: Picks) -> np.ndarray:
    return np.vstack([points for points in (picks.stations, picks.topography) if points is not None])


def survey_from_table(
    found: Columns,
    kind: str | None,
    crs: str | None,
    elevation: float | None = None,
    unit: str | None = None,
    clearance: float | None = None,
) -> tuple[Survey, pd.DataFrame]:
    """The survey, and its rows by role, under the table's index."""
    columns, placed = read_horizontal(found, crs)
    line, placed = read_line(found, crs) if "distance" in columns else (None, placed)
    heights = read_heights(found, crs, elevation, clearance)
    columns["elevation"] = heights.sensor
    kind = choose_readings(found, kind)
    rows = _complete(found, columns | read_readings(found, kind, unit))
    ground = None
    if heights.ground is not None:
        ground = _stations(pd.DataFrame(columns | {"elevation": heights.ground}).dropna())
    return Survey(
        _stations(rows),
        rows.get("values"),
        rows.get("sigma"),
        kind,
        found.table.attrs.get("field"),
        placed,
        topography=ground if ground is not None and len(ground) else None,
        line=line,
        above_ground=heights.above_ground,
    ), rows


def _complete(found: Columns, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = pd.DataFrame(columns, found.table.index)
    kept = rows.dropna()
    if len(kept) < len(rows):
        gaps = ", ".join(found.given[role] for role in rows if role in found.given and rows[role].hasnans)
        gaps = gaps or "the heights"
        if kept.empty:
            raise InputError(f"{found.source} has no complete row: each lacks a value in {gaps}")
        warn(
            f"{found.source}: dropped {len(rows) - len(kept):,} of {len(rows):,} rows with no value in {gaps}"
        )
    return kept


def _stations(rows: pd.DataFrame) -> np.ndarray:
    return rows.filter(["distance", "easting", "northing", "elevation"]).to_numpy()


def as_table(source: Source, crs: str | None = None) -> pd.DataFrame:
    """The file's rows, or its grid's nodes."""
    if source.format not in GRIDS:
        return parse_table(source)
    from jgeo.io.grids import grid_table, parse_grids  # late, as a table needs no xarray

    grids = parse_grids(source, crs if crs == LOCAL or is_geographic(crs) else None)
    table = grid_table(grids)
    table.attrs |= {"crs": LOCAL, **grids.attrs, "format": source.format}
    if len(grids.data_vars) == 1:
        table.attrs["only"] = str(next(iter(grids.data_vars)))
    return table


def write_survey(path: PathLike, survey: Survey | Picks) -> None:
    """Write picks as .sgt; a survey as CSV if the name ends in .csv, and otherwise as UBC observations.

    CSV does not keep the inducing field, and UBC's format not the projection.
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
    elif survey.above_ground:
        raise InputError(f"{path}: UBC observations need elevations; add the ground with survey.over")
    else:
        write_observations(path, survey)


def survey_table(survey: Survey) -> pd.DataFrame:
    axes = ["distance"] if survey.stations.shape[1] == 2 else ["easting", "northing"]
    columns = dict(
        zip([*axes, "clearance" if survey.above_ground else "elevation"], survey.stations.T, strict=True)
    )
    columns |= {survey.kind or "values": survey.values, "sigma": survey.sigma}
    table = pd.DataFrame({name: column for name, column in columns.items() if column is not None})
    table.attrs["crs"] = survey.crs if len(axes) == 2 else None
    return table


def read_topography(
    path: PathLike, *, columns: Mapping[str, str] | None = None, crs: str | None = None
) -> Float[np.ndarray, "n dim"]:
    """Read points on the ground: (easting, northing, elevation), or (distance, elevation), in metres.

    The file is UBC topography, with or without its count, a table, a grid or .sgt.
    `columns` and `crs` are as in `read_survey`; give the survey's `crs` where the file is in degrees.
    """
    return parse_topography(Source(path), columns, crs)[0]


def parse_topography(
    source: Source, columns: Mapping[str, str] | None, crs: str | None
) -> tuple[np.ndarray, str | None]:
    """The points, and their projection if it is known."""
    path = source.path
    if source.format == "sgt":
        picks = _placed_picks(source, crs)
        return _every_point(picks), picks.crs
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
    header = found.given.get("elevation") or table.attrs.get("only") or next(iter(ground), None)
    found.given["elevation"] = header or found.require("elevation")
    horizontal, placed = read_horizontal(found, crs)
    return _stations(
        _complete(found, horizontal | {"elevation": vertical(found, "elevation", crs)})
    ).copy(), placed


def write_topography(path: PathLike, points: Float[ArrayLike, "n dim"]) -> None:
    """Write points on the ground as CSV if the name ends in .csv, and otherwise as UBC topography."""
    survey = Survey(as_points(points, "points"))
    if survey.stations.shape[1] == 3 or ".csv" in Path(path).name.lower():
        write_survey(path, survey)
    else:
        write_lines(path, [str(len(survey)), *map(spell, survey.stations)])
