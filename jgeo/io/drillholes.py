"""Reading a table of drill samples: points, or collars with directions and depths."""

import re

import numpy as np
import pandas as pd

from jgeo.errors import InputError, about, warn
from jgeo.io.meaning.columns import SIGMA, Columns, unit_size
from jgeo.io.meaning.positions import read_horizontal
from jgeo.io.meaning.properties import PROPERTIES, measured, numbers, recognised, word
from jgeo.io.tables import read_table
from jgeo.io.text.encoding import PathLike
from jgeo.objective.drillholes import Drillholes

HEADERS = PROPERTIES | {
    "hole": "(drill_?|bore_?)?(hole|well)(_?(id|name|no|number))?|bhid|dhid",
    "azimuth": "azimuth|azi?m?|bearing|brg",
    "dip": "dip|plunge",
    "from": "(depth_?)?from(_?depth)?",
    "to": "(depth_?)?to(_?depth)?",
    "depth": "(measured_|sample_|downhole_)?depth|md",
    "rock": "rock(_?(name|type|unit))?|lith(o|ology)?(_?code)?|formation",
    "sigma": SIGMA,
}
HEADERS |= {f"{name}_sigma": f"({p})_({SIGMA})|({SIGMA})_({p})" for name, p in PROPERTIES.items()}
_COLLAR = re.compile(r"^collar[\s_]*|[\s_]*collar(?=$|[\s_(\[])", re.IGNORECASE)


def read_drillholes(
    path: PathLike, *, host_density: float | None = None, crs: str | None = None, azimuth: float = 0.0
) -> Drillholes:
    """Read samples or rock names down holes, from any table that `read_table` reads.

    A row is a point, by easting, northing and elevation (or distance and elevation). With `depth`, or
    `from` and `to`, those give its hole's collar instead, and `azimuth` and `dip` the hole's direction at
    that row; without them it is vertical. A column `hole` lets later rows leave these blank.
    It holds `density`, `susceptibility` or `velocity`, each with a σ such as `density_sigma`; or a `rock`.

    Args:
        host_density: in g/cm³, to subtract from measured densities, which makes them contrasts.
        crs: as for `read_survey`.
        azimuth: a profile's bearing, on which slanted holes are projected.
    """
    table = read_table(path)
    if table.empty:
        raise InputError(f"{path} has no rows; give one for each sample")
    named = recognised(table, path, HEADERS)
    others = table.drop(columns=list(named.values())).rename(columns=lambda h: _COLLAR.sub("", str(h)) or h)
    places, found = Columns(others, source=path), Columns(table, source=path)
    horizontal, _ = read_horizontal(places, crs)
    if not places.choose("elevation"):
        raise InputError(f"{path} has no elevation among {found.listing}; give that of each collar or point")
    axes = [horizontal[name] for name in ("easting", "northing", "distance") if name in horizontal]
    points = np.column_stack([*axes, places.numbers("elevation")])
    tops, bases = _ends(points, found, named, azimuth)
    if (gaps := np.flatnonzero(~np.isfinite(tops + bases).all(axis=1))).size:
        raise InputError(f"{path}: data row {gaps[0] + 1} lacks a coordinate, depth or direction; fill it in")

    values = {name: measured(found, named[name], name) for name in PROPERTIES if name in named}
    if host_density is not None:
        if not 0 < host_density < 10:
            raise InputError(f"host_density={host_density:g} is no rock's; give g/cm³, such as 2.67")
        if "density" in values:
            values["density"] = values["density"] - host_density
        else:
            warn(f"the host's density has no effect, since {path} has no column of densities")
    rocks = [] if "rock" not in named else list(map(word, table[named["rock"]]))
    if not (values or any(rocks)):
        raise InputError(f"{path} has no {', '.join(PROPERTIES)} or rock among {found.listing}; name one so")
    with about(str(path)):
        return Drillholes(tops, bases, values=values, sigma=_sigmas(found, named), rocks=rocks)


def _sigmas(found: Columns, named: dict[str, str]) -> dict[str, np.ndarray]:
    headers = {name: named[f"{name}_sigma"] for name in PROPERTIES if f"{name}_sigma" in named}
    if "sigma" in named:
        if len(lacking := [name for name in PROPERTIES if name in named and name not in headers]) != 1:
            raise InputError(
                f"{found.source}: say whose σ {named['sigma']!r} is, by a name such as density_sigma"
            )
        headers[lacking[0]] = named["sigma"]
    units = {name: found.unit(named[name]) if name in named else None for name in headers}
    return {name: measured(found, header, name, units[name]) for name, header in headers.items()}


def _metres(found: Columns, header: str) -> np.ndarray:
    if (size := unit_size(found.unit(header) or "m", "elevation")) is None:
        raise InputError(f"{found.source}: column {header!r} is in {found.unit(header)}, which is no length")
    return numbers(found, header) * size


def _ends(
    points: np.ndarray, found: Columns, named: dict[str, str], bearing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Where each row's interval starts and ends."""
    path = found.source
    if ("from" in named) != ("to" in named):
        raise InputError(f"{path} has only one of the columns from and to; give both, or one called depth")
    if "from" not in named and "depth" not in named:
        if "dip" in named:
            raise InputError(f"{path} has a dip, but no depth down the hole; give depth, or from and to")
        return points, points
    start, end = (_metres(found, named.get(role) or named["depth"]) for role in ("from", "to"))
    if (wrong := np.flatnonzero((start < 0) | (end < start))).size:
        raise InputError(
            f"{path}: data row {wrong[0] + 1} runs from {start[wrong[0]]:g} to {end[wrong[0]]:g} m; "
            "depths down a hole start at 0 and grow"
        )
    angles = [
        numbers(found, named[r]) if r in named else np.full(len(start), np.nan) for r in ("azimuth", "dip")
    ]
    rows = pd.DataFrame(np.column_stack([points, *angles]))
    if "hole" in named:
        holes = found.table[named["hole"]].ffill().factorize()[0]
        rows = rows.groupby(holes).ffill()
    else:
        holes = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    collars, (azimuths, dips) = rows.to_numpy()[:, :-2], rows.to_numpy()[:, -2:].T
    directions = _directions(azimuths, dips if "dip" in named else np.full(len(dips), 90.0), path)
    if points.shape[1] == 2:
        along = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
        directions = np.c_[directions[:, :2] @ along, directions[:, 2]]

    middles = np.empty_like(collars)
    for hole in np.unique(holes):
        at = np.flatnonzero(holes == hole)
        if np.ptp(collars[at], axis=0).max() > 0.01:
            raise InputError(
                f"{path}: the hole of data row {at[0] + 1} has several positions. With depths, give its "
                "collar's; if they are the samples' own, rename or drop the depth columns"
            )
        at = at[np.argsort(start[at] + end[at], kind="stable")]
        # Between two rows, the hole follows the mean of their directions: the balanced tangential method.
        headings = (directions[at] + directions[np.r_[at[0], at[:-1]]]) / 2
        middles[at] = collars[at] + np.cumsum(
            np.diff((start + end)[at] / 2, prepend=0)[:, None] * headings, 0
        )
    half = (end - start)[:, None] / 2 * directions
    return middles - half, middles + half


def _directions(azimuths: np.ndarray, dips: np.ndarray, path: PathLike) -> np.ndarray:
    """Unit vectors down the holes, as (east, north, up)."""
    if (np.abs(dips) > 90).any():
        raise InputError(
            f"{path} has a dip of {np.nanmax(np.abs(dips)):g}°; give degrees from the horizontal"
        )
    if (dips < 0).any() and (dips > 0).any():
        warn(f"{path} has dips of both signs: negative ones were taken to point down, and positive ones up")
    else:
        dips = -np.abs(dips)
    turn, tilt = np.radians(np.where(np.abs(dips) == 90, 0, azimuths)), np.radians(dips)
    return np.column_stack([np.cos(tilt) * np.sin(turn), np.cos(tilt) * np.cos(turn), np.sin(tilt)])
