"""The International Geomagnetic Reference Field at each reading."""

import datetime

import numpy as np
import pandas as pd
import scipy

from jgeo.errors import InputError
from jgeo.geometry.projection import unproject
from jgeo.processing.tracks import Channel, numbers

Date = str | datetime.date | np.datetime64
EPOCHS = pd.date_range("1900", "2030", freq="5YS")
LATTICE = (0.05, 0.05, 500.0)
"""Steps in degrees and metres over which the field is linear to about 0.01 nT."""


def igrf(lines: pd.DataFrame, *, date: Date | None = None, crs: str | None = None) -> pd.DataFrame:
    """IGRF-14 at each row: `inclination` and `declination` in degrees, `strength` in nT.

    Args:
        lines: a table with `elevation` in metres, and `longitude` and `latitude` or projected coordinates.
        date: the survey's date, from 1900 to 2030. By default each row's own, from a column `time` or `date`.
        crs: the projection of `easting` and `northing`, if there is no longitude. By default
            `lines.attrs["crs"]`.
    """
    if "longitude" in lines and "latitude" in lines:
        lon, lat = numbers(lines, "longitude"), numbers(lines, "latitude")
    elif crs := crs or lines.attrs.get("crs"):
        lon, lat = unproject(numbers(lines, "easting"), numbers(lines, "northing"), crs)
    else:
        raise InputError("the IGRF needs the columns longitude and latitude, or the crs of the coordinates")
    if (np.abs(lat) > 90).any() or (np.abs(lon) > 360).any():
        raise InputError(
            f"longitudes reach {np.nanmax(np.abs(lon)):g} and latitudes {np.nanmax(np.abs(lat)):g}; "
            "give degrees, within ±360 and ±90"
        )
    when = _dates(lines, date)
    places = np.c_[lon, lat, numbers(lines, "elevation")]
    known = np.isfinite(places).all(axis=1) & when.notna()
    if not known.any():
        raise InputError("no row has a position, an elevation and a date; the IGRF needs all three")
    first, last = when[known].min(), when[known].max()
    if first < EPOCHS[0] or last > EPOCHS[-1]:
        raise InputError(f"the dates run from {first} to {last}, but IGRF-14 covers 1900 to 1 January 2030")

    # The field is linear in time between epochs.
    knots = EPOCHS[(first < EPOCHS) & (last > EPOCHS)].union([first, last])
    days, knot_days = ((t - first) / pd.Timedelta(days=1) for t in (when[known], knots))
    shares = np.stack([np.interp(days, knot_days, unit) for unit in np.eye(len(knots))], axis=1)
    field = np.full((len(lines), 3), np.nan)
    field[known] = np.einsum("nk,nkc->nc", shares, _components(places[known], knots))
    east, north, up = field.T
    return pd.DataFrame(
        {
            "inclination": np.degrees(np.arctan2(-up, np.hypot(east, north))),
            "declination": np.degrees(np.arctan2(east, north)),
            "strength": np.linalg.norm(field, axis=1),
        },
        lines.index,
    )


def remove_igrf(
    lines: pd.DataFrame, channel: Channel = "magnetic", *, date: Date | None = None, crs: str | None = None
) -> pd.Series:
    """The total-field anomaly in nT: the readings less the strength of `igrf` at each."""
    return (numbers(lines, channel) - igrf(lines, date=date, crs=crs).strength).rename("anomaly")


def _dates(lines: pd.DataFrame, date: Date | None) -> pd.DatetimeIndex:
    if date is None:
        dated = [c for c in ("time", "date") if c in lines and lines[c].dtype.kind == "M"]
        if not dated:
            raise InputError("the IGRF needs a date; give one, or put dates in the column 'time'")
        return pd.DatetimeIndex(pd.to_datetime(lines[dated[0]], utc=True)).tz_localize(None)
    try:
        stamp = pd.to_datetime(str(date), utc=True, format="ISO8601")
    except ValueError as error:
        raise InputError(f"date is {date!r}; write it like 2021-01-20") from error
    return pd.DatetimeIndex([stamp.tz_localize(None)]).repeat(len(lines))


def _components(places: np.ndarray, dates: pd.DatetimeIndex) -> np.ndarray:
    """(place, date, east/north/up), through a lattice when that has fewer nodes than there are places."""
    low, high = places.min(axis=0), places.max(axis=0) + 1e-6
    counts = np.ceil((high - low) / LATTICE) + 1
    if counts.prod() >= len(places):
        return _evaluate(places, dates)
    axes = [np.linspace(a, b, int(n)) for a, b, n in zip(low, high, counts, strict=True)]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = _evaluate(nodes.reshape(-1, 3), dates).reshape(*nodes.shape[:3], len(dates), 3)
    return scipy.interpolate.RegularGridInterpolator(axes, values)(places)


def _evaluate(places: np.ndarray, dates: pd.DatetimeIndex) -> np.ndarray:
    import ppigrf

    parts = []
    for lon, lat, height in (chunk.T for chunk in np.array_split(places, len(places) // 10_000 + 1)):
        off_pole = lat.clip(-89.99999, 89.99999)
        parts.append(np.transpose(ppigrf.igrf(lon, off_pole, height / 1000, list(dates.to_pydatetime()))))
    return np.concatenate(parts)
