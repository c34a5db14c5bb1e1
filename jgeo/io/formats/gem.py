"""The dumps of GEM Systems' GSM-19 magnetometers, as rovers and as base stations."""

import re
from itertools import groupby

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.formats.dumps import Run, add_row, joined, numbered_lines
from jgeo.io.meaning.columns import Columns
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike, warn
from jgeo.io.text.numbers import NUMBER, parse_column
from jgeo.io.text.times import read_times

_DAY = 86_400
_MONTHS = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]
_RAW, _CORRECTED = ("nT", "rawmag", "diurnal"), ("cor-nT", "cormag")
_SPELT = {name.lower(): name for name in ("X", "Y", "time", "sq", "sat", "elevation", *_RAW, *_CORRECTED)}
# The date on the first line is the firmware's; the survey's follows the name of its file.
_SETTINGS = {
    "date": r".*\bfile\b.*\.[a-z]+ +(\d\d? *[IVX]+ *\d\d(?:\d\d)?)",
    "utc": r"UTC *([-+]? *\d\d?(?:[.:]\d+)?)",
    "zone": r"(\d\d?[C-X])",
    "line": r"line\s+(\S+)",
}


def parse_gsm19(source: Source) -> pd.DataFrame:
    """The file's columns, with time in UTC (in seconds if it has no date), and line from its marks.

    Where X and Y are degrees, X is the latitude, and they are named so. What the instrument left unfilled
    is NaN. `attrs["roles"]` names the readings, and `attrs["crs"]` the UTM zone if the header does.
    """
    path, runs = source.path, _runs(source)
    dumps = groupby(runs, lambda run: {key: text for key, text in run.settings.items() if key != "line"})
    table = joined([_dump(list(same), settings, path) for settings, same in dumps], path)
    found, roles, units = Columns(table, source=path), {}, {}
    if "time" in table and not all("utc" in run.settings for run in runs):
        warn(f"{path} states no time zone, so its clock was taken as UTC; if not, add a line like /UTC+02")
    if "time" in table and len({"date" in run.settings for run in runs}) > 1:
        raise InputError(f"{path} joins dumps with and without a date; give each its own file")
    if any("line" in run.settings for run in runs) and "line" in table:
        table["line"] = parse_column(table["line"], ".", path)

    for name in table.columns.intersection([*_RAW, *_CORRECTED]):
        values = found.numbers(name)
        lost = (values == 0) | (table.get("sq", 99) == 0)
        table[name], units[name] = np.where(lost, np.nan, values), "nT"
        if name in _RAW:
            roles["magnetic"] = name
            if lost.any():
                warn(f"{path}: {lost.sum():,} readings without a signal were taken as missing")
    for name in table.columns.intersection(_CORRECTED):
        if table[name].isna().all():
            del table[name], units[name]
        elif table[name].count() > len(table) / 2:
            roles["magnetic"] = name
            warn(f"{path}: the readings default to {name!r}, which a base station has already corrected")

    attrs: dict[str, object] = {"roles": roles, "units": units}
    if {"X", "Y"} <= set(table):
        table = _placed(table, path)
    if "X" in table:
        units |= {"X": "m", "Y": "m"}
        zones = {run.settings.get("zone", "").upper() for run in runs} - {""}
        if len(zones) == 1 and table["X"].dropna().between(1e5, 9e5).all():
            (zone,) = zones
            attrs["crs"] = f"EPSG:{(32600 if zone[-1] >= 'N' else 32700) + int(zone[:-1])}"
    if "time" in table and table["time"].dtype.kind == "f":
        units["time"] = "s"
    table.attrs = attrs
    return table


def _runs(source: Source) -> list[Run]:
    runs, settings, names = list[Run](), dict[str, str](), list[str]()
    for number, line in numbered_lines(source.text):
        text = line.lstrip("/ ")
        cells = re.split(r"[\s;]+" if re.search(r"\d[ \t]+\d", text) else r"\s*;\s*|\s+|,", text)
        if re.match(r"(?i)gem systems", text):  # another dump follows
            settings, names = {"start": str(number)}, []
        if found := {key: m[1] for key, form in _SETTINGS.items() if (m := re.fullmatch(form, text, re.I))}:
            settings |= found
        elif defined := re.match(r"= *([^:\s]+):", text):
            names = [*names, _SPELT.get(defined[1].lower(), defined[1])]
        elif {cell.lower() for cell in cells} & {"nt", "rawmag"} and not any(map(NUMBER.fullmatch, cells)):
            names = [_SPELT.get(cell.lower(), cell) for cell in cells]
        elif re.match(r"[-+.\d*]", line) and len(cells) > 1:
            if not names:  # older firmware names no columns
                names = ["time", "nT", "sq"] if len(cells) == 3 else [""] * len(cells)
            if all(name.lower().startswith("picket") for name in names[len(cells) :]):
                cells += ["*"] * (len(names) - len(cells))
            add_row(runs, names, settings, (number, cells))
    return runs


def _dump(runs: list[Run], settings: dict[str, str], path: PathLike) -> pd.DataFrame:
    """The lines under one header."""
    rows = [
        Run(names, settings, [row for run in same for row in run.rows])
        for names, same in groupby(runs, lambda run: run.names)
    ]
    table = pd.concat([run.table(path) for run in rows])
    if lines := {run.rows[0][0]: run.settings["line"] for run in runs if "line" in run.settings}:
        table["line"] = pd.Series(lines, dtype=object).reindex(table.index, method="ffill")
    if "time" in table:
        clock = table[["time"]].rename(columns={"time": "time (hhmmss)"})
        table["time"] = _in_utc(read_times(Columns(clock, source=path)), settings, path)
    return table


def _in_utc(seconds: pd.Series, settings: dict[str, str], path: PathLike) -> pd.Series:
    """One dump's times of day, counted on through midnight."""
    seconds = seconds + _DAY * (seconds.ffill().diff() < -_DAY / 2).cumsum()
    hours, _, minutes = settings.get("utc", "0").replace(" ", "").partition(":")
    seconds -= np.copysign(abs(float(hours)) * 3600 + float(minutes or 0) * 60, float(hours))
    if "date" not in settings:
        return seconds
    day, month, year = re.findall(r"\d+|[IVX]+", settings["date"].upper())
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 80 else 1900
        start = pd.Timestamp(century + int(year), _MONTHS.index(month) + 1, int(day))
    except ValueError:
        raise InputError(f"{path}: {settings['date']!r} is no date; expected one like 05 IX 18") from None
    return start + pd.to_timedelta(seconds.round(6), unit="s")


def _placed(table: pd.DataFrame, path: PathLike) -> pd.DataFrame:
    found = Columns(table, source=path)
    x, y = found.numbers("X"), found.numbers("Y")
    unset = (x == 0) & (y == 0)
    if unset.all():
        warn(f"{path} has no positions: X and Y are zero throughout")
        return table.drop(columns=["X", "Y"])
    if "sat" in table and unset.any():  # without GPS, X and Y are a local grid, which has an origin
        warn(f"{path}: {unset.sum():,} readings have no GPS fix, and so no position")
        for name in table.columns.intersection(["X", "Y", "elevation", "elev"]):
            table[name] = table[name].mask(unset)
    both = np.r_[x, y]
    finer_than_cm = np.nanmax(np.abs(both - both.round(2))) > 1e-8
    if np.nanmax(np.abs(x)) <= 90 and np.nanmax(np.abs(y)) <= 360 and finer_than_cm:
        return table.rename(columns={"X": "latitude", "Y": "longitude"})
    return table
