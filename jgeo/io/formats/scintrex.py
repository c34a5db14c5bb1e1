"""The dumps of Scintrex CG-5 and CG-6 gravimeters.

Both give the file's own columns and these: station (text), time (UTC), reading (mGal, as logged), tide (the
meter's own correction in mGal, which is added), tide_applied (whether the reading includes it), and, as far
as the file tells, line, longitude, latitude, elevation, and the tide_longitude and tide_latitude for which
the meter worked out its tide.
"""

import re

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.formats.dumps import Run, add_row, joined, numbered_lines
from jgeo.io.meaning.columns import Columns
from jgeo.io.source import Source
from jgeo.io.text.delimited import records
from jgeo.io.text.encoding import PathLike, warn
from jgeo.io.text.numbers import NUMBER
from jgeo.io.text.times import read_times

_CG5_SETTINGS = ("date", "long", "lat", "gmt diff", "tide correction")
_CG5_COLUMNS = "LINE STATION ALT. GRAV. SD. TILTX TILTY TEMP TIDE DUR REJ TIME DEC.TIME+DATE TERRAIN DATE"
_CG6_COLUMNS = (
    "Station Date Time CorrGrav Line StdErr X Y TideCorr LatUser LonUser ElevUser LatGPS LonGPS ElevGPS"
)


def parse_cg5(source: Source) -> pd.DataFrame:
    path, runs, settings = source.path, list[Run](), dict[str, str]()
    names: list[str] = []
    for number, line in numbered_lines(source.text):
        if re.match(r"(?i)/?-*\w.*-GRAV\.?-", line):
            names = re.findall(r"[^-/\s]+", line.upper())
        elif entry := re.fullmatch(r"/\s*([A-Za-z ]+?)\.?:\s*(.*)", line):
            if entry[1].lower() in _CG5_SETTINGS:
                settings[entry[1].lower()] = entry[2]
        elif mark := re.fullmatch(r"(?i)line\s+(\S+ ?[NSEW]?)", line):
            settings["line"] = mark[1]
        elif not line.startswith(("/", "#")) and (names or re.match(r"[-+\d].*\d:\d\d:\d\d", line)):
            cells = re.sub(r"(?<=\d)([/]) | (?=[NSEW]\s)", r"\1", line).split()
            add_row(runs, names or _CG5_COLUMNS.split()[: len(cells)], settings, (number, cells))
    notes, first_days = list[str](), dict[pd.Timestamp, float]()
    table = joined([_cg5_run(run, first_days, notes, path) for run in runs], path)
    if "ALT." in table:
        heights = table.pop("ALT.")
        table = table.assign(elevation=heights) if heights.any() else table
    if "TERRAIN" in table and table["TERRAIN"].any():
        notes.append("its readings include the meter's own terrain correction, the column TERRAIN")
    for note in dict.fromkeys(notes):
        warn(f"{path}: {note}")
    table.attrs = _attrs("CG-5", gravity="GRAV.")
    return table


def _cg5_run(
    run: Run, first_days: dict[pd.Timestamp, float], notes: list[str], path: PathLike
) -> pd.DataFrame:
    """`first_days` keeps the meter's count of days at the first reading under each header's date."""
    table, settings = run.table(path), run.settings
    found = Columns(table, source=path)
    standard: dict[str, object] = {}
    if "LAT" in table:  # the meter was set to name its stations by their positions
        standard["station"] = run.written("LAT") + " " + run.written("LONG")
        standard["longitude"], standard["latitude"] = (
            table[name].map(lambda cell: _signed(str(cell), path)) for name in ("LONG", "LAT")
        )
    else:
        standard["station"] = run.written(found.require("STATION")).map(_label)
    if "LINE" in table or "line" in settings:
        standard["line"] = run.written("LINE").map(_label) if "LINE" in table else _label(settings["line"])

    if "DATE" not in table:
        day = pd.to_datetime(re.sub(r"\s", "", settings.get("date", "")), format="%Y/%m/%d", errors="coerce")
        if pd.isna(day):
            raise InputError(f"{path} has no dates; add a line such as '/ Date: 2019/8/16' to its header")
        days = np.floor(found.numbers("DEC.TIME+DATE"))
        first = first_days.setdefault(day, days[0])
        table["DATE"] = (day + pd.to_timedelta(days - first, unit="D")).strftime("%Y-%m-%d")
        notes.append("it has no column of dates, so days were counted from the date in its header")
    if "gmt diff" not in settings:
        notes.append("its header has no GMT DIFF., so its clock was taken as UTC")
    behind = pd.Timedelta(hours=_signed(settings.get("gmt diff", "0"), path))  # negative east of Greenwich
    standard["time"] = _times(table, "DATE", "TIME", path) + behind

    standard["reading"], standard["tide"] = found.numbers("GRAV."), (tide := found.numbers("TIDE"))
    if "tide correction" not in settings and tide.any():
        notes.append("its header does not say whether the column TIDE was applied; it was taken to be")
    standard["tide_applied"] = settings.get("tide correction", "yes" * bool(tide.any())).lower() == "yes"
    if {"long", "lat"} <= set(settings):
        standard["tide_longitude"] = _signed(settings["long"], path)
        standard["tide_latitude"] = _signed(settings["lat"], path)
    return _with(table, standard, ["STATION", "LINE", "LAT", "LONG", "DATE", "TIME", "TIDE"])


def _label(cell: str) -> str:
    """A station or a line without the meter's padding: 12.5000000 is 12.5."""
    return re.sub(r"\.0*(?=\D*$)|(\.\d*?[1-9])0*(?=\D*$)", r"\1", cell.replace(",", ".").replace(" ", ""))


def _signed(text: str, path: PathLike) -> float:
    """A number, which a letter for the south or the west makes negative."""
    if not (found := re.fullmatch(r"(?i)([-+]?\d*[.,]?\d+)\s*([NSEW]?)", text.strip())):
        raise InputError(f"{path}: {text[:40]!r} is not a position or a time difference, such as 25.6 S")
    return float(found[1].replace(",", ".")) * (-1 if found[2].upper() in ("S", "W") else 1)


def parse_cg6(source: Source) -> pd.DataFrame:
    """The CG-6 keeps its clock in UTC. Its X and Y are tilts, and become TiltX and TiltY."""
    path, runs = source.path, list[Run]()
    names: list[str] = []
    spelt = {name.lower(): name for name in _CG6_COLUMNS.split()}
    header = next(re.finditer(r"(?im)^.*Corr ?Grav.*", source.text))[0]
    for number, cells in records(source.text, next((s for s in "\t;|," if s in header), " "), path):
        keys = [re.sub(r"[/\s]", "", cell).lower() for cell in cells]
        if "corrgrav" in keys:
            names = [spelt.get(key, cell.strip(" /")) for key, cell in zip(keys, cells, strict=True) if key]
        elif names and any(map(NUMBER.fullmatch, keys)) and not cells[0].lstrip().startswith("/"):
            add_row(runs, names, {}, (number, cells))
    table = joined([run.table(path).assign(Station=run.written("Station")) for run in runs], path)
    found = Columns(table, source=path)
    tide = found.numbers("TideCorr") if "TideCorr" in table else np.zeros(len(table))
    standard = {"station": table["Station"], **({"line": table["Line"]} if "Line" in table else {})}
    standard |= {"time": _times(table, "Date", "Time", path), "reading": found.numbers("CorrGrav")}
    standard |= {"tide": tide, "tide_applied": _cg6_tide_applied(found), **_cg6_positions(found)}
    table = _with(table, standard, ["Station", "Line", "Date", "Time"]).dropna(axis=1, how="all")
    table = table.rename(columns={"X": "TiltX", "Y": "TiltY"})
    table.attrs = _attrs("CG-6", gravity="CorrGrav", sigma="StdErr")
    return table


def _cg6_tide_applied(found: Columns) -> np.ndarray | bool:
    """The last column has one digit for each correction that its name lists, and 1 means applied."""
    for name in found.table:
        listed = re.fullmatch(r"corrections ?\[.*tide(.*)\]", name.lower())
        if listed and found.table[name].notna().all():
            return found.numbers(name) // 10 ** len(re.findall("[a-z]+", listed[1])) % 10 == 1
    warn(f"{found.source} does not say whether CorrGrav includes the tide correction; it was taken to")
    return True


def _cg6_positions(found: Columns) -> dict[str, np.ndarray]:
    """The positions that the operator entered, unless they were left the same at different stations."""
    table, columns = found.table, {}
    for role, short in (("longitude", "Lon"), ("latitude", "Lat"), ("elevation", "Elev")):
        for origin in ("User", "GPS"):
            known = short + origin in table
            columns[role, origin] = found.numbers(short + origin) if known else np.full(len(table), np.nan)
    for origin in ("User", "GPS"):
        unset = (columns["longitude", origin] == 0) & (columns["latitude", origin] == 0)
        for role in ("longitude", "latitude"):
            columns[role, origin] = np.where(unset, np.nan, columns[role, origin])
    entered = pd.DataFrame({role: columns[role, "User"] for role in ("longitude", "latitude")})
    places, stations = len(entered.dropna().drop_duplicates()), table["Station"].nunique()
    origin = "User" if places > stations / 2 else "GPS"
    if origin == "GPS":
        fixed = np.isfinite(columns["latitude", "GPS"]).any()
        outcome = "the meter's GPS was used, whose heights are rough" if fixed else "they have no positions"
        warn(f"{found.source}: LatUser and LonUser do not tell its {stations} stations apart, so {outcome}")
    standard = {role: columns[role, origin] for role in ("longitude", "latitude", "elevation")}
    return standard | {f"tide_{role}": columns[role, "User"] for role in ("longitude", "latitude")}


def _times(table: pd.DataFrame, date: str, time: str, path: PathLike) -> pd.Series:
    times = read_times(Columns(table, {"date": date, "time": time}, path))
    if times is None or times.dtype.kind != "M":
        raise InputError(f"{path}: its column {time} does not hold times of day, such as 17:14:42")
    return times


def _with(table: pd.DataFrame, standard: dict, replaced: list[str]) -> pd.DataFrame:
    others = table.drop(columns=replaced, errors="ignore")
    return others.assign(**standard)[[*standard, *others]]


def _attrs(meter: str, **roles: str) -> dict[str, object]:
    return {
        "meter": meter,
        "roles": roles,
        "units": dict.fromkeys(("reading", "tide", roles["gravity"]), "mGal"),
    }
