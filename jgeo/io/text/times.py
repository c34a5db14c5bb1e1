"""Dates and times of day, as loggers and spreadsheets write them."""

import re

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.meaning.columns import Columns, split_header
from jgeo.io.text.encoding import warn

_DAY = 86_400
_SECONDS = {"s|secs?|seconds?": 1, "ms": 1e-3, "min|minutes?": 60, "h|hrs?|(decimal )?hours?": 3600}
_CLOCK = r"(?i)^(\d+):([0-5]\d)(?::([0-6]\d(?:[.,]\d*)?))? ?(?:([ap])\.?m\.?|z|utc)?$"


def read_times(found: Columns) -> pd.Series | None:
    """Each row's time: in UTC where the table has dates, else in seconds. None if it has no times."""
    header = found.find("time") or found.find("date")
    if header is None:
        return None
    column = found.table[header]
    if column.dtype.kind == "M":
        return column
    example = str(next(iter(column.dropna()), ""))
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:.]+ ?(Z|[-+][\d:]+)?$", example):
        stamps = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
        return _checked(stamps, column, found, "a time like 2021-01-20 17:14:42")
    if re.match(r"\S+[-/.]\S+[ T]+\d+:", example):
        parts = column.str.extract(r"^([^\sT]+)[ T]*(.*)")
        days, seconds = _dates(parts[0].rename(header), found), _clock(parts[1].rename(header), found)
    elif not found.find("time"):
        return None
    else:
        seconds = _seconds(column, found) if column.dtype.kind in "if" else _clock(column, found)
        if seconds.max() > 2 * _DAY or (days := read_dates(found)) is None:  # not a time of day, or no date
            return seconds
    return days + pd.to_timedelta(seconds.round(6), unit="s")


def read_dates(found: Columns) -> pd.Series | None:
    """Each row's day, from a column of dates or from columns of the year and the day of the year."""
    if header := found.find("date"):
        return _dates(found.table[header], found)
    named = {split_header(name)[0]: name for name in found.table}
    if not {"year", "doy"} <= set(named):
        return None
    stamp = pd.Series(found.numbers(named["year"]) * 1000 + found.numbers(named["doy"]), found.table.index)
    days = pd.to_datetime(stamp.astype("Int64").astype(str), format="%Y%j", errors="coerce")
    return _checked(days, found.table[named["doy"]], found, "a day of a four-digit year")


def _checked(parsed: pd.Series, column: pd.Series, found: Columns, expected: str) -> pd.Series:
    if (bad := np.flatnonzero(parsed.isna() & column.notna())).size:
        raise InputError(
            f"{found.source}: {str(column.iloc[bad[0]])[:40]!r} in column {column.name!r}, "
            f"data row {bad[0] + 1}, is not {expected}"
        )
    return parsed


def _dates(column: pd.Series, found: Columns) -> pd.Series:
    distinct = column.dropna().unique()
    spelt = (
        pd.Series(distinct, distinct)
        .astype(str)
        .str.replace(r"^(\d{8})\.0$| 00:00(:00)?$", r"\1", regex=True)
    )
    spelt = spelt.str.replace(r"[-/., ]+", "-", regex=True).str.replace(
        r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True
    )
    hint = (found.unit(str(column.name)) or "").lower()[:2]
    orders = {"dd": ["%d-%m-%Y", "%d-%m-%y"], "mm": ["%m-%d-%Y", "%m-%d-%y"], "yy": ["%y-%m-%d"]}
    forms = ["%Y-%m-%d", "%d-%b-%Y", "%d-%b-%y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y"]
    forms += orders.get(hint) or [form for order in orders.values() for form in order]
    readings = [pd.to_datetime(spelt, format=form, errors="coerce") for form in forms]
    readings = [days.where(days.dt.year >= 1900) for days in readings]
    best = max(readings, key=pd.Series.count)
    if any(days.count() == len(spelt) and (days != best).any() for days in readings):
        raise InputError(
            f"{found.source}: dates such as {distinct[0]!r} can be read in more than one order; write them "
            f"like 2021-01-20, or state the order in the header, as in '{column.name} (dd/mm/yyyy)'"
        )
    return _checked(best.reindex(column).set_axis(column.index), column, found, "a date like 2021-01-20")


def _clock(column: pd.Series, found: Columns) -> pd.Series:
    distinct = column.dropna().unique()
    parts = pd.Series(distinct, distinct).astype(str).replace("", "0:00").str.extract(_CLOCK)
    hours, half = parts[0].astype(float), parts[3].fillna("").str.lower()
    hours = hours.where(half == "", hours % 12 + 12 * (half == "p"))
    seconds = (
        hours * 3600 + parts[1].astype(float) * 60 + parts[2].fillna("0").str.replace(",", ".").astype(float)
    )
    return _checked(seconds.reindex(column).set_axis(column.index), column, found, "a time like 17:14:42")


def _seconds(column: pd.Series, found: Columns) -> pd.Series:
    """Numbers are seconds, unless the header or their own steps show hhmmss or decimal hours."""
    unit, values = (found.unit(str(column.name)) or "").lower(), column.astype(float)
    if size := next((size for known, size in _SECONDS.items() if re.fullmatch(known, unit)), None):
        return values * size
    known = np.unique(values.dropna())
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    fits = hours.max() < 48 and minutes.max() < 60 and seconds.max() < 60 and values.min() >= 0
    if unit.startswith("hhmmss") or (
        fits and len(np.unique(known // 100)) > 1 and len(np.unique(known % 100 // 10)) > 3
    ):
        if not unit.startswith("hhmmss"):
            warn(
                f"{found.source}: column {column.name!r} was read as hhmmss; if seconds, add (s) to its name"
            )
        return hours * 3600 + minutes * 60 + seconds
    if len(known) > 9 and 0 <= known[0] < known[-1] <= 48 and np.median(np.diff(known)) < 0.02:
        warn(f"{found.source}: column {column.name!r} was read as hours; if seconds, add (s) to its name")
        return values * 3600
    return values
