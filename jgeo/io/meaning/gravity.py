"""Which columns hold observed gravity or a meter's readings, and where their stations lie."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from jgeo.errors import InputError, warn
from jgeo.geometry.crs import is_geographic
from jgeo.io.meaning.columns import Columns, role_rank, split_header, unit_size
from jgeo.io.meaning.heights import vertical
from jgeo.io.meaning.positions import DEGREES, has_positions, read_horizontal
from jgeo.io.meaning.readings import choose_readings
from jgeo.io.tables import read_table
from jgeo.io.text.encoding import PathLike
from jgeo.io.text.times import read_times

Base = Mapping[str, float] | str | None
_STATION = (r"(station|stn|sta)(_?(id|no|num|number|name))?", r"site|point|name|id")
_READING = r"(meter_)?readings?"
_HEIGHT = r"instr(ument)?_?height"
_TIDE = ("tide", "tide_applied")
_PLACE = ["easting", "northing", "distance", "longitude", "latitude", "elevation"]


class _Places(NamedTuple):
    """Positions in the projection `crs`; and the table's own columns of them, by role, with their system."""

    rows: pd.DataFrame
    crs: str | None
    roles: list[str]
    own_crs: str | None


def read_gravity(
    path: PathLike,
    stations: PathLike | None,
    base: Base,
    columns: Mapping[str, str],
    crs: str | None,
    unit: str | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The file's table, fit to be written again, and its rows under the names that the reductions take.

    The latter hold `gravity`, or else a meter's `reading`; their `attrs` hold `crs` and `base`.
    """
    table = read_table(path)
    elsewhere = ["station", *(_PLACE if stations else ())]
    found = Columns(table, {role: header for role, header in columns.items() if role not in elsewhere}, path)
    meter = table.attrs.get("meter")
    rows, placed, own_roles, own_crs = (
        _places(found, crs) if stations is None else _listed(found, columns, stations, crs)
    )
    if stations is not None:
        table = table.drop(
            columns=[name for name in table if any(role_rank(name, r) is not None for r in _PLACE)]
        )
        table = table.assign(**rows.filter(own_roles).to_dict("series"))
    header = "reading" if meter else _readings(found, base)
    values = found.numbers(header) * _size(unit or found.unit(header), path)
    if meter or base is not None or re.fullmatch(_READING, split_header(header)[0]):
        rows["station"], base = _identities(found, columns, base)
        rows = rows.assign(reading=values, **_meter_columns(found))
        # The meter's own corrections and scatter must not pass for the result's.
        own_columns = (
            name for name in table if name in _TIDE or (meter and role_rank(name, "sigma") is not None)
        )
        if "meter_tide" not in table and "drift" not in table:
            table = table.rename(columns={name: f"meter_{name}" for name in own_columns})
        if header == "gravity":
            table = table.rename(columns={"gravity": "reading"})
    else:
        rows["gravity"] = values
    table.attrs = {key: found.table.attrs[key] for key in ("units", "digits") if key in found.table.attrs}
    table.attrs["crs"], rows.attrs = own_crs, {"crs": placed, "base": base}
    return table, rows


def _places(found: Columns, crs: str | None) -> _Places:
    columns, placed = (
        read_horizontal(found, crs) if has_positions(found) and not _only_degrees(found) else ({}, None)
    )
    columns |= {role: found.numbers(role) for role in DEGREES if role not in columns and found.choose(role)}
    if found.choose("elevation"):
        columns["elevation"] = vertical(found, "elevation", crs)
    roles = [role for role in _PLACE if role in found.given]
    own = found.table.attrs.get("crs") or (crs if "easting" in roles or is_geographic(crs) else None)
    return _Places(pd.DataFrame(columns, found.table.index), placed, roles, own)


def _only_degrees(found: Columns) -> bool:
    """Whether there is a latitude and no map, which is enough for normal gravity."""
    return not any(map(found.candidates, ("longitude", "easting", "northing", "distance")))


def _listed(found: Columns, columns: Mapping[str, str], path: PathLike, crs: str | None) -> _Places:
    """The place of each row of `found`, from the list of stations in another file."""
    table = read_table(path)
    listed = Columns(table, {role: header for role, header in columns.items() if role in _PLACE}, path)
    places, placed, roles, own = _places(listed, crs)
    names, wanted = _names(listed, columns), _names(found, columns)
    if names.duplicated().any() and listed.find("line") and found.find("line"):
        names, wanted = (
            _labels(c.table[c.require("line")]) + "/" + n for c, n in ((listed, names), (found, wanted))
        )
    places = places.assign(name=names).dropna(subset="name").drop_duplicates().set_index("name")
    if places.index.has_duplicates:
        raise InputError(
            f"{path} gives {places.index[places.index.duplicated()][0]!r} two positions; keep one"
        )
    if len(missing := wanted[~wanted.isin(places.index)].dropna().unique()):
        lack = f"{path} lacks {len(missing):,} stations of {found.source}, such as {missing[0]!r}"
        if not wanted.isin(places.index).any():
            raise InputError(f"{lack}, and has none of the others; name them alike in both")
        warn(lack)
    rows = places.reindex(wanted).set_axis(found.table.index)
    return _Places(rows, placed, roles, placed if "easting" in roles else own)


def _readings(found: Columns, base: Base) -> str:
    """The header of the readings: the one named, observed gravity, a meter's readings, or any gravity."""
    if header := found.given.get("gravity") or found.given.get("values"):
        return header
    table = found.table
    free = [name for name in table if name not in found.given.values() and table[name].dtype.kind in "if"]
    free = [name for name in free if all(role_rank(name, role) is None for role in ("easting", "northing"))]
    size = {name: unit_size(found.unit(name) or "", "gravity") or 1.0 for name in free}
    observed = [name for name in free if 970_000 < table[name].dropna().median() * size[name] < 985_000]
    readings = [name for name in free if re.fullmatch(_READING, split_header(name)[0])]
    if choices := (readings + observed if base is not None else observed + readings):
        if len(observed) > 1:
            warn(f"{found.source}: took {choices[0]!r} as gravity; if not, give columns={{'gravity': NAME}}")
        return choices[0]
    if not found.choose("gravity"):
        choose_readings(found, "gravity")
    return found.given.get("values") or found.require("gravity")


def _size(unit: str | None, path: PathLike) -> float:
    if unit and not unit_size(unit, "gravity"):
        raise InputError(f"{path}: {unit!r} is no unit of gravity; give the gravity's unit='mGal'")
    return unit_size(unit or "mGal", "gravity") or 1.0


def _label(name: object) -> str:
    """12, 012 and 12.0 name one station."""
    text = str(name).strip()
    return f"{float(text):.15g}" if re.fullmatch(r"[-+]?\d+\.?\d*", text) else text


def _labels(column: pd.Series) -> pd.Series:
    return column.map(_label, na_action="ignore").astype(object)


def _names(found: Columns, columns: Mapping[str, str]) -> pd.Series:
    named = [columns["station"]] if columns.get("station") in found.table else []
    for pattern in _STATION:
        named += [name for name in found.table if re.fullmatch(pattern, split_header(name)[0])]
    if not named:
        raise InputError(
            f"{found.source} names no stations among {found.listing}; "
            f"say which column does: columns={{'station': NAME}}"
        )
    return _labels(found.table[named[0]])


def _identities(found: Columns, columns: Mapping[str, str], base: Base) -> tuple[pd.Series, Base]:
    """The stations' names and the base's. Where a CG-5's recur between lines, they become LINE/STATION."""
    names = _names(found, columns)
    if isinstance(base, Mapping):
        base = {_label(name): value for name, value in base.items()}
    elif base is not None:
        base = _label(base)
    if found.table.attrs.get("meter") == "CG-5" and "line" in found.table:
        lines = _labels(found.table["line"])
        shared = lines.groupby(names).transform("nunique") > 1
        shared &= ~names.isin([base] if isinstance(base, str) else list(base or ()))
        if shared.any():
            names = names.where(~shared, lines + "/" + names)
            warn(
                f"{found.source}: stations of one number on two lines, such as {names[shared].iloc[0]}, "
                "were taken to differ, unless that number is given as a base"
            )
    return names, base


def _meter_columns(found: Columns) -> dict[str, object]:
    table = found.table
    if (time := read_times(found)) is None:
        raise InputError(f"{found.source} has no times, which the drift needs; give columns={{'time': NAME}}")
    own = {name: next((n for n in (f"meter_{name}", name) if n in table), None) for name in _TIDE}
    own |= {name: name for name in ("tide_longitude", "tide_latitude") if name in table}
    columns: dict[str, object] = {"time": time} | {
        name: table[header] for name, header in own.items() if header
    }
    if header := next((name for name in table if re.fullmatch(_HEIGHT, split_header(name)[0])), None):
        columns["instrument_height"] = found.numbers(header) * (
            unit_size(found.unit(header) or "m", "elevation") or 1
        )
    return columns
