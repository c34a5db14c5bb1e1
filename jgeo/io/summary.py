"""What a file holds, in a few numbers."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jgeo.io.formats.netcdf import open_netcdf
from jgeo.io.formats.picks import holds_picks, picks_from_table
from jgeo.io.formats.sgt import parse_sgt
from jgeo.io.formats.ubc_meshes import is_air, parse_mesh, parse_model
from jgeo.io.grids import east_and_north, parse_grids
from jgeo.io.meaning.columns import Columns
from jgeo.io.meaning.positions import has_positions
from jgeo.io.meaning.readings import KINDS
from jgeo.io.results import check_result, is_result
from jgeo.io.source import GRIDS, Source
from jgeo.io.surveys import survey_from_table, survey_table
from jgeo.io.tables import parse_table
from jgeo.io.text.encoding import PathLike, refusing_damage
from jgeo.survey import Picks, Survey

Summary = dict[str, Any]


def summarise(path: PathLike, *, columns: dict[str, str] | None = None, crs: str | None = None) -> Summary:
    """The file's `kind`, `format` and `count`, and the range of each of its `columns`, fit for JSON."""
    source = Source(path)
    if source.format == "sgt":
        summary = _picks(parse_sgt(source))
    elif source.format == "UBC mesh":
        summary = _mesh(source)
    elif source.format == "UBC model":
        summary = _model(source)
    elif source.format in GRIDS:
        summary = _result(source) or _grid(source, crs)
    elif holds_picks(table := parse_table(source)):
        summary = _picks(picks_from_table(table, path, columns, crs))
    else:
        summary = _table(Columns(table, columns, path), crs)
    ranges = {str(name): _range(values) for name, values in summary.pop("columns").items()}
    return {"kind": summary.pop("kind"), "format": source.format, **summary, "columns": ranges}


def _range(values: Any) -> list[Any] | None:
    column = pd.Series(np.ravel(values)).dropna()
    if column.empty:
        return None
    if column.dtype.kind not in "iufb":
        column = column.astype(str)
    return column.agg(["min", "max"]).tolist()


def _picks(picks: Picks) -> Summary:
    data = {"traveltime": picks.values, "sigma": picks.sigma}
    return {
        "kind": "traveltime",
        "count": len(picks),
        "positions": len(picks.stations),
        "shots": len(np.unique(picks.shots)),
        "columns": dict(survey_table(Survey(picks.stations)))
        | {n: c for n, c in data.items() if c is not None},
    }


def _mesh(source: Source) -> Summary:
    mesh = parse_mesh(source)
    edges = dict(zip(mesh.coordinates, mesh.edges, strict=True))
    return {"kind": "mesh", "count": mesh.size, "cells": list(mesh.shape[::-1]), "columns": edges}


def _model(source: Source) -> Summary:
    values, _ = parse_model(source)
    air = is_air(values)
    values = np.where(air, np.nan, values)
    return {
        "kind": "model",
        "count": len(values),
        "air": int(air.sum()),
        "columns": dict(zip(("east", "north", "down"), values.T, strict=True))
        if values.ndim == 2
        else {"values": values},
    }


def _result(source: Source) -> Summary | None:
    if source.format != "netCDF":
        return None
    with refusing_damage(source.path, source.format), open_netcdf(source) as file:
        if not is_result(file):
            return None
        check_result(file, source.path)
        axes = [name for name in ("distance", "easting", "northing", "elevation") if name in file.dims]
        roles = ("model", "separate", "guide", "observed", "sigma", "predicted")
        shown = [*axes, *(name for name in file.data_vars if file[name].attrs.get("role") in roles)]
        words = ("inversion", "status", "scheme", "coupling", "crs")
        return {
            "kind": "result",
            "count": math.prod(file.sizes[name] for name in axes),
            "format_version": int(file.attrs["format_version"]),
            **{key: str(file.attrs[key]) for key in words if key in file.attrs},
            "columns": {name: file[name].values[np.isfinite(file[name].values)] for name in shown},
        }


def _grid(source: Source, crs: str | None) -> Summary:
    grids = parse_grids(source, crs)
    first = next(iter(grids.data_vars.values()))
    return {
        "kind": "grid",
        "count": int(first.count()),
        "holes": int(first.isnull().sum()),
        "shape": dict(first.sizes),
        **grids.attrs,
        "units": {name: str(v.attrs["units"]) for name, v in grids.data_vars.items() if "units" in v.attrs},
        "columns": {name: grids[name].values for name in (*east_and_north(grids), *grids.data_vars)},
    }


def _table(found: Columns, crs: str | None) -> Summary:
    table = found.table
    summary: Summary = {"kind": "table", "count": len(table)}
    columns = dict(table)
    if has_positions(found):
        kinds = [kind for kind in KINDS if found.candidates(kind)]
        survey, rows = survey_from_table(found, kinds[0] if kinds[1:] and not found.given else None, crs)
        rows = rows.rename(columns={"values": survey.kind or "values"})
        others = [name for name in table if name not in found.given.values() and name not in rows]
        columns = dict(rows) | dict(table.loc[rows.index, others])
        summary = {
            "kind": survey.kind or ("points" if survey.values is None else "survey"),
            "count": len(survey),
            "dropped": len(table) - len(survey),
            "roles": found.given,
        }
        if survey.field:
            summary["field"] = survey.field._asdict()
            summary["degrees_off_field"] = round(table.attrs["off_field"], 2)
        if survey.crs:
            summary["crs"] = survey.crs
    if lines := found.candidates("line"):
        summary["lines"] = table[lines[0][0]].nunique()
    return summary | {"columns": columns}
