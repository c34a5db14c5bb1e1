"""Line data and base-station records, under the column names that `jgeo.processing` uses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.columns import Columns, has_role, split_header, unit_size
from jgeo.io.coordinates import LOCAL, is_geographic, look_like_degrees
from jgeo.io.tables import read_table
from jgeo.io.text import PathLike, warn
from jgeo.processing.projection import project

_SECONDS = {"h": 3600, "hr": 3600, "hours": 3600, "min": 60, "minutes": 60, "ms": 1e-3}


def read_lines(
    path: PathLike, *, columns: Mapping[str, str] | None = None, crs: str | None = None
) -> pd.DataFrame:
    """Read flight lines: every row of the file in order, with its own columns and the standard ones.

    The standard columns are `line`, `easting`, `northing` and `magnetic` and, where the file has them,
    `elevation`, `longitude`, `latitude`, `tie` and `time`. Times are UTC dates with times, or seconds if the
    file has no date; a date with no time goes into `date`. `attrs["crs"]` holds the projection, if known.

    Args:
        columns: {role: header}, for columns whose role is not clear from their names.
        crs: the projection that longitudes and latitudes are brought into (by default the local UTM zone) or
            that eastings are already in; "EPSG:4326" if x and y are degrees; "local" if they are metres.
    """
    found = Columns(read_table(path), columns, path)
    return with_times(standard_lines(found, crs), found)


def read_base(path: PathLike, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Read a base station's record, a table or an IAGA-2002 file, as the columns `time` and `magnetic`."""
    found = Columns(read_table(path), columns, path)
    found.require("time")
    return with_times(pd.DataFrame({"magnetic": _readings(found)}), found)


def standard_lines(found: Columns, crs: str | None) -> pd.DataFrame:
    """The table with all its standard columns but the times."""
    table, standard = found.table, {}
    metric = bool(found.candidates("easting") and found.candidates("northing"))
    if all(map(found.candidates, ("longitude", "latitude"))):
        standard = {role: found.numbers(role) for role in ("longitude", "latitude")}
        metric &= "longitude" not in found.given
    if metric or not standard:
        x, y = found.numbers("easting"), found.numbers("northing")
        known, labelled = np.isfinite(x + y), unit_size(found.unit("easting") or "", "easting")
        if is_geographic(crs) and not labelled:
            standard, metric = {"longitude": x, "latitude": y}, False
        elif (
            not labelled
            and crs != LOCAL
            and known.any()
            and look_like_degrees(x[known], y[known], found.source)
        ):
            raise InputError(
                f"{found.source}: positions such as {x[known][0]:g}, {y[known][0]:g} look like degrees; name "
                "the columns longitude and latitude or give crs='EPSG:4326'; if metres, give crs='local'"
            )
    crs = None if crs == LOCAL or is_geographic(crs) else crs
    if not metric:
        x, y, crs = project(standard["longitude"], standard["latitude"], crs)
    standard |= {"line": table[found.require("line")], "easting": x, "northing": y}
    if found.find("elevation"):
        standard["elevation"] = found.numbers("elevation")
    if (header := found.find("tie")) and table[header].dtype.kind in "biuf":
        standard["tie"] = table[header] > 0
    lines = table.assign(**standard, magnetic=_readings(found))
    units = {name: unit for name, unit in table.attrs.get("units", {}).items() if name not in standard}
    lines.attrs = {"units": units | {"magnetic": "nT"}} | ({"crs": crs} if crs else {})
    return lines


def _readings(found: Columns) -> np.ndarray:
    """The magnetic column, or else the only one that could be it."""
    table, path = found.table, found.source
    if "values" in found.given or (not found.candidates("magnetic") and found.candidates("values")):
        found.given.setdefault("magnetic", found.require("values"))
    if not found.candidates("magnetic"):
        spare = [
            n
            for n in table
            if table[n].dtype.kind in "if" and not has_role(n) and n not in found.given.values()
        ]
        likely = [n for n in spare if unit_size(found.unit(n) or "", "magnetic") or "mag" in n.lower()]
        counters = ("fid", "fiducial", "flight", "id", "index")
        likely = likely or [n for n in spare if split_header(n)[0] not in counters]
        if len(likely) == 1:
            found.given["magnetic"] = likely[0]
            warn(f"{path}: took column {likely[0]!r} as the magnetic readings")
    header = found.require("magnetic")
    if others := [name for group in found.candidates("magnetic")[1:] for name in group]:
        warn(f"{path}: took column {header!r} as the magnetic readings, not {' or '.join(map(repr, others))}")
    return found.numbers("magnetic")


def with_times(lines: pd.DataFrame, found: Columns) -> pd.DataFrame:
    """Add `time`, or `date`, from the file's dates and times."""
    clock, calendar = found.find("time"), found.find("date")
    if clock is None:
        if calendar is None:
            return lines
        dates = _dates(found, calendar)
        return lines.assign(**{"date" if dates.dt.normalize().equals(dates) else "time": dates})
    cells = found.table[clock]
    if cells.dtype.kind in "iuf":
        seconds = found.numbers(clock) * _SECONDS.get((found.unit("time") or "s").lower(), 1)
    elif cells.dtype.kind == "M" or cells.dropna().astype(str).str.contains(r"\d[-/]\d|\dT\d").any():
        return lines.assign(time=_dates(found, clock))
    else:
        text = cells.astype("string").str.strip().str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True)
        spans = pd.to_timedelta(text.where(text.str.contains(":")), errors="coerce")
        _refuse_unread(found, clock, spans, "a time such as 17:14:42")
        seconds = spans.dt.total_seconds().to_numpy()
    if calendar is None:
        return lines.assign(time=seconds)
    if np.any(seconds > 2 * 86_400):
        warn(f"{found.source}: {clock!r} is not seconds of the day, so it was not joined to {calendar!r}")
        return lines.assign(time=seconds, date=_dates(found, calendar))
    return lines.assign(time=_dates(found, calendar).dt.normalize() + pd.to_timedelta(seconds, unit="s"))


def _dates(found: Columns, header: str) -> pd.Series:
    cells = found.table[header]
    if cells.dtype.kind != "M":
        text = cells.astype("string").str.strip().str.replace(r"^(\d{8})\.0$", r"\1", regex=True)
        cells = text.where(text.str.match(r"\d{4}[-/.]\d|\d{8}"))
    dates = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
    _refuse_unread(found, header, dates, "a date with its year first, such as 2021-01-20")
    return dates


def _refuse_unread(found: Columns, header: str, parsed: pd.Series, expected: str) -> None:
    cells = found.table[header]
    if (bad := np.flatnonzero(parsed.isna() & cells.notna())).size:
        raise InputError(
            f"{found.source}: {str(cells.iloc[bad[0]])[:40]!r} in column {header!r}, data row {bad[0] + 1}, "
            f"is not {expected}; rewrite the column"
        )
