"""A file of gravity observations in, its rows with their anomalies out."""

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jgeo.errors import InputError, about, warn
from jgeo.geometry.crs import WGS84, is_geographic, label, transform
from jgeo.survey import surface_points
from jgeo.workflow.surveys import File
from jgeo.workflow.terrain import Topography

if TYPE_CHECKING:
    import pandas as pd

    from jgeo.processing import Reduction

ANOMALIES = ("free_air", "bouguer", "complete_bouguer")


def reduce(
    file: File,
    *,
    density: float | Literal["auto"] = 2.67,
    topography: Topography | None = None,
    beyond: float | None = None,
    base: Mapping[str, float] | str | None = None,
    stations: File | None = None,
    relative: bool = False,
    latitude: float | None = None,
    crs: str | None = None,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
) -> "Reduction":
    """What `jgeo reduce` does: the file's rows, in order, with their anomalies in mGal, as `table`.

    Args:
        file: a table of observed gravity or of a meter's readings, or a CG-5 or CG-6 dump.
        density, beyond: as for `processing.reduce_gravity`.
        topography: a file, points or a grid.
        base: as for `processing.tie_readings`. It says that the file holds a meter's readings.
        stations: a table of each station's name, position and elevation, in place of the file's.
        relative: the gravity has no absolute level, and its first free-air anomaly is made 0.
        latitude: of the survey's middle in degrees, for metres in no known projection.
        crs, columns, unit: as in `read_survey`. "station" is a role too.
    """
    from jgeo.io.meaning.gravity import read_gravity
    from jgeo.processing import Reduction, reduce_gravity, tie_readings

    table, rows = read_gravity(file, stations, base, columns or {}, crs, unit)
    if stale := [name for name in ANOMALIES if name in table]:
        warn(f"{file} already has {' and '.join(stale)}, which the result does not keep")
        table = table.drop(columns=stale)
    notes: dict[str, str] = {}
    anchors = np.ones(len(rows), bool) if relative else None  # the rows that may fix the level
    with about(os.fspath(file)):
        rows = _with_degrees(rows, latitude)
        if "reading" in rows:
            tied = tie_readings(rows, rows.attrs["base"])
            rows["gravity"], notes = tied["gravity"], tied.attrs["notes"]
            table = table.assign(**tied.round(6).to_dict("series"))
            first, value = next(iter(tied.attrs["bases"].items()))
            if abs(value) < 900_000:
                anchors = (rows["station"] == first).to_numpy()
            if "elevation" not in rows or not {"latitude", "easting", "distance"} & set(rows):
                warn(f"{file} does not place its stations, so there are no anomalies; give stations=F")
                return Reduction(table, np.nan, np.nan, np.nan, notes)
        for role, remedy in (
            ("elevation", "columns={'elevation': NAME}"),
            ("latitude", "crs=CRS or latitude=DEGREES"),
        ):
            if role not in rows:
                raise InputError(f"the stations have no {role}, which normal gravity needs; give {remedy}")
    ground = None if topography is None else _ground(topography, rows, crs)
    with about(os.fspath(file)):
        zero = None
        if (
            anchors is not None
        ):  # a base of unknown position leaves the level to the first station that has one
            usable = rows[["gravity", "latitude", "elevation"]].notna().all(axis=1).to_numpy()
            zero = int(np.argmax(usable * (1 + anchors)))
        result = reduce_gravity(rows, density=density, topography=ground, beyond=beyond, relative_to=zero)
    added = result.table.filter(ANOMALIES).round(6).to_dict("series")
    return dataclasses.replace(result, table=table.assign(**added), notes=notes | result.notes)


def _with_degrees(rows: "pd.DataFrame", latitude: float | None) -> "pd.DataFrame":
    """Longitude and latitude from the projection, or the latitude from that of the survey's middle."""
    if "latitude" not in rows and rows.attrs["crs"]:
        x, y = rows[["easting", "northing"]].to_numpy().T
        rows["longitude"], rows["latitude"] = transform(x, y, rows.attrs["crs"], WGS84)
    if latitude is not None and "latitude" in rows:
        warn(f"latitude={latitude:g} has no effect, as the stations have their own")
    elif latitude is not None:
        if not abs(latitude) <= 90:
            raise InputError(f"latitude is {latitude}; give degrees within ±90")
        north = 0.0
        if "northing" in rows:
            north = rows["northing"] - (rows["northing"].min() + rows["northing"].max()) / 2
        else:
            warn(
                "all stations were put at one latitude, though normal gravity changes by up to 0.8 mGal a km"
            )
        rows["latitude"] = latitude + north / (111_133 - 560 * np.cos(np.radians(2 * latitude)))
    return rows


def _ground(topography: Topography, rows: "pd.DataFrame", crs: str | None) -> Any:
    """The topography's points. The stations in `rows` move to its projection, so that a grid stays one."""
    from jgeo.io.source import Source
    from jgeo.io.surveys import parse_topography

    if "easting" not in rows:
        raise InputError("the terrain's effect needs a map; give the stations' easting and northing")
    common = rows.attrs["crs"]
    if not isinstance(topography, str | os.PathLike):
        return surface_points(topography, common)
    if topography == "stations":
        return rows[["easting", "northing", "elevation"]].dropna().to_numpy()
    source = Source(topography)
    try:
        points, own = parse_topography(source, None, None)
    except InputError:  # its x and y look like degrees, and `crs` may tell
        if crs is None:
            raise
        points, own = parse_topography(source, None, crs)
    if own and common:
        x, y = rows[["easting", "northing"]].to_numpy().T
        rows["easting"], rows["northing"] = transform(x, y, common, own)
    elif (known := own or common) and (own or crs is None or is_geographic(crs)):
        unplaced = "the stations" if own else os.fspath(topography)
        warn(f"the metres of {unplaced} were taken to be in {label(known)}; if they are not, give crs=CRS")
    return points
