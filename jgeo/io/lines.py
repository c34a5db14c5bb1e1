"""Flight lines and base records under the column names that `jgeo.processing` works with."""

from collections.abc import Collection, Mapping

import pandas as pd

from jgeo.errors import InputError
from jgeo.geometry.crs import is_geographic
from jgeo.io.meaning.columns import Columns
from jgeo.io.meaning.corrected import corrected_columns
from jgeo.io.meaning.heights import vertical
from jgeo.io.meaning.positions import DEGREES, has_positions, read_horizontal
from jgeo.io.meaning.readings import choose_readings
from jgeo.io.tables import read_table
from jgeo.io.text.encoding import PathLike, warn
from jgeo.io.text.times import read_dates, read_times


def read_lines(
    path: PathLike, *, columns: Mapping[str, str] | None = None, crs: str | None = None
) -> pd.DataFrame:
    """Read line data or a base record: every row and column of the file, plus the standard columns.

    These are, as far as the file holds them: line, tie, easting, northing and elevation (m), longitude
    and latitude (degrees), time (UTC, or seconds where there are no dates), date (where the times lack it)
    and magnetic (nT). `attrs["sources"]` names the column that each came from, and `attrs["crs"]` is the
    projection, if known.

    Args:
        columns, crs: as in `read_survey`.
    """
    return standard_lines(read_table(path), columns=columns, crs=crs, source=path)


def standard_lines(
    table: pd.DataFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    crs: str | None = None,
    source: PathLike = "the table",
) -> pd.DataFrame:
    """A copy of `table`, row for row, with the standard columns of `read_lines`."""
    found = Columns(table, columns, source)
    standard: dict[str, object] = {}
    placed = None
    if header := found.choose("line"):
        standard["line"] = table[header]
    if header := found.choose("tie"):
        flags = table[header].astype(str).str.lower()
        standard["tie"] = flags.isin(["true", "1", "1.0", "yes", "y", "t", "tie"])
    if has_positions(found):
        horizontal, placed = read_horizontal(found, crs)
        standard |= horizontal
        if "longitude" not in horizontal and all(map(found.find, DEGREES)):
            standard |= {role: found.numbers(role) for role in DEGREES if found.choose(role)}
    if found.choose("elevation"):
        standard["elevation"] = vertical(found, "elevation", crs)
    try:
        standard |= _when(found)
    except InputError as error:
        if {"time", "date"} & set(found.given):
            raise
        warn(f"{error}. The times were left out")
        table = table.rename(columns={"time": "time_as_written", "date": "date_as_written"})
    choose_readings(found, "magnetic")
    if header := found.given.pop("values", None):
        found.given["magnetic"] = header
        standard["magnetic"] = found.numbers("magnetic")

    lines = table.assign(**standard)
    units = {name: unit for name, unit in table.attrs.get("units", {}).items() if name not in standard}
    lines.attrs = {"units": units, "sources": found.given}
    if placed:
        lines.attrs["crs"] = placed
    return lines


def before(table: pd.DataFrame, making: Collection[str], keep: Collection[str]) -> pd.DataFrame:
    """The table as it was before the columns `making` were last made, so that no step is applied twice."""
    steps = corrected_columns(Columns(table))
    first = next((n for n, name in enumerate(steps) if name in making), len(steps))
    stale = [name for name in table if name in (*making, *steps[first:]) and name not in keep]
    earlier = table.drop(columns=stale)
    has_readings = first > 0 or any(map(Columns(earlier).candidates, ("magnetic", "values")))
    return earlier if has_readings or keep else table


def own_crs(table: pd.DataFrame, lines: pd.DataFrame, crs: str | None) -> str | None:
    """The system of the table's own position columns, from which `lines` was made with `crs`."""
    by_metres = "easting" in lines.attrs["sources"]
    return table.attrs.get("crs") or (crs if by_metres or is_geographic(crs) else None)


def _when(found: Columns) -> dict[str, pd.Series]:
    times = read_times(found)
    dates = read_dates(found) if times is None or times.dtype.kind != "M" else None
    return {name: column for name, column in (("time", times), ("date", dates)) if column is not None}
