"""First-arrival picks as a plain table: one row a pick, with the positions of its shot and its receiver."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.meaning.columns import ROLES, SIGMA, Columns, split_header, unit_size
from jgeo.io.meaning.points import place_points
from jgeo.io.meaning.positions import read_horizontal
from jgeo.io.text.encoding import PathLike, warn
from jgeo.survey import Picks

_ENDS = {"shot": "shot(_?point)?|source|src|sou|sp|tx|s", "receiver": "receiver|geophone|geo|rec|rcv|rx|[rg]"}
_AXES = {
    "x": "x|easting|east|distance|dist|position|pos|location|loc|chainage",
    "y": "y|northing|north",
    "z": "z|elevation|elev|height|altitude",
    "depth": "depth",
    "longitude": "longitude|long?",
    "latitude": "latitude|lat",
}
# For each role, patterns for its header, the surest first.
_ROLES = {
    **{
        f"{end}_{axis}": (f"({who})_?({what})|({what})_?({who})",)
        for end, who in _ENDS.items()
        for axis, what in _AXES.items()
    },
    "time": (
        "travel_?time|tt|t_?obs|observed(_time)?|(first_?)?(break|arrival|pick)s?(_?time)?|fb(_?time)?",
        "time|t",
        "predicted",
    ),
    "sigma": (f"((travel_?)?time_|t_?|pick_)?{SIGMA}",),
}
_HIGHEST = 9000.0  # m: no ground is higher
_SLOWEST = 20.0  # m/s: no wave in the ground is slower, and none is 1,000 times as fast


def holds_picks(table: pd.DataFrame) -> bool:
    """Whether the columns place both a shot and a receiver."""
    return all(_matches(table, f"{end}_x") or _matches(table, f"{end}_longitude") for end in _ENDS)


def picks_from_table(
    table: pd.DataFrame, path: PathLike, columns: Mapping[str, str] | None = None, crs: str | None = None
) -> Picks:
    """Picks in metres and seconds. Equal positions become one station."""
    found = Columns(table, source=path)
    headers = _headers(found, columns or {})
    ends, crs = _positions(found, headers, crs)
    times, sigma = _times(found, headers, np.linalg.norm(ends[0] - ends[1], axis=1))
    keep = np.isfinite(ends).all(axis=(0, 2))
    for column in (times, sigma):
        keep &= True if column is None else column >= 0
    if not keep.any():
        raise InputError(f"{path} holds no valid pick")
    if not keep.all():
        warn(f"{path}: dropped {np.sum(~keep):,} of {keep.size:,} picks: missing or negative")
    stations, index = np.unique(np.vstack(list(ends[:, keep])), axis=0, return_inverse=True)
    shots, receivers = index.reshape(2, -1)
    times, sigma = (None if column is None else column[keep] for column in (times, sigma))
    return Picks(stations, shots, receivers, times, sigma, crs=crs)


def _matches(table: pd.DataFrame, role: str) -> list[str]:
    groups = ([n for n in table if re.fullmatch(p, split_header(n)[0])] for p in _ROLES[role])
    return next(filter(None, groups), [])


def _headers(found: Columns, columns: Mapping[str, str]) -> dict[str, str]:
    """The header of each role that the table has. Roles of other kinds of survey are passed over."""
    given = {"time" if role == "values" else role: header for role, header in columns.items()}
    if unknown := set(given) - set(_ROLES) - set(ROLES):
        raise InputError(
            f"{min(unknown)!r} is not a role in a table of picks; choose from {', '.join(_ROLES)}"
        )
    headers = {}
    for role in _ROLES:
        names = [found.require(given[role])] if role in given else _matches(found.table, role)
        if len(names) > 1:
            raise InputError(
                f"{found.source}: the columns {' and '.join(map(repr, names))} could each be the {role}; "
                f"rename one, or say which: columns={{{role!r}: {names[0]!r}}}"
            )
        if names:
            headers[role] = names[0]
    return headers


def _column(found: Columns, header: str) -> tuple[np.ndarray, str | None]:
    one = Columns(found.table, {"values": header}, found.source)
    return one.numbers("values"), one.unit("values")


def _positions(found: Columns, headers: dict[str, str], crs: str | None) -> tuple[np.ndarray, str | None]:
    """The shots' and the receivers' positions, in an array of shape (2, picks, dim); and their projection."""
    path, count = found.source, len(found.table)

    def both(axis: str) -> np.ndarray | None:
        """The shots' column above the receivers', in metres or degrees; zero for an end that has none."""
        parts = []
        for end in _ENDS:
            header = headers.get(f"{end}_{axis}")
            values, unit = _column(found, header) if header else (np.zeros(count), None)
            size = unit_size(unit, axis if axis in ("longitude", "latitude") else "distance") if unit else 1
            if size is None:
                raise InputError(f"{path}: column {header!r} is in {unit}, which is no unit of position")
            parts.append(values * size)
        named = [f"{end}_{axis}" in headers for end in _ENDS]
        if any(named) and not all(named) and axis != "depth":
            raise InputError(f"{path} needs both shot_{axis} and receiver_{axis}, among {found.listing}")
        return np.concatenate(parts) if any(named) else None

    x, y, z, depth, longitude, latitude = map(both, _AXES)
    own, placed = found.table.attrs.get("crs"), None
    if x is None and longitude is not None and latitude is not None:
        degrees = Columns(pd.DataFrame({"longitude": longitude, "latitude": latitude}), source=path)
        degrees.table.attrs["crs"] = own
        projected, placed = read_horizontal(degrees, crs)
        x, y = projected["easting"], projected["northing"]
    if x is None:
        raise InputError(
            f"{path} has no positions of shots and receivers among {found.listing}; name them shot_x, "
            "shot_z, receiver_x and receiver_z, or say which they are: columns={'shot_x': NAME, ...}"
        )
    if (
        y is not None
        and z is None
        and depth is None
        and placed is None
        and _is_vertical(x, y, headers["shot_y"])
    ):
        warn(f"{path} has x and y but no z, so y was taken as elevation; if it is northing, add z")
        y, z = None, y
    if z is None:
        warn(f"{path} has no elevations: the ground was put at 0 m; give shot_z and receiver_z")
    z = (np.zeros(2 * count) if z is None else z) - (0 if depth is None else depth)
    axes = [x, z] if y is None or np.nanmax(y) == np.nanmin(y) else [x, y, z]
    points = np.column_stack(axes)
    if placed is None:
        points, placed = place_points(points, path, crs, own, converted=bool(found.unit(headers["shot_x"])))
    return points.reshape(2, count, -1), placed if len(axes) == 3 else None


def _is_vertical(x: np.ndarray, y: np.ndarray, header: str) -> bool:
    """Whether a column called y could be the elevation along a profile, or in a pair of boreholes."""
    if "north" in header.lower() or np.nanmax(np.abs(y)) > _HIGHEST:
        return False
    x, y = np.unique(np.c_[x, y][np.isfinite(x + y)], axis=0).T
    steep = np.abs(np.diff(y)) > 2 * np.diff(x)
    return bool(2 * steep.sum() <= steep.size or y.max() <= 0 or len(np.unique(x)) <= 2)


def _times(
    found: Columns, headers: dict[str, str], offsets: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The times and their deviations, in seconds."""
    path = found.source
    if "time" not in headers:
        return None, None

    def seconds(role: str, unit: str) -> float:
        if (size := unit_size(re.sub(r"(?i)^milli.*", "ms", unit), "traveltime")) is None:
            raise InputError(f"{path}: column {headers[role]!r} is in {unit}; use s, ms or us")
        return size

    times, unit = _column(found, headers["time"])
    size, valid = seconds("time", unit or "s"), (times > 0) & (offsets > 0)
    if valid.any() and (speed := np.median(offsets[valid] / times[valid]) / size) < _SLOWEST:
        if unit or speed < _SLOWEST / 1000:
            raise InputError(
                f"{path}: the picks imply {speed:.2g} m/s; put their true unit in the header, as in time_ms"
            )
        size = 1e-3
        warn(f"{path}: column {headers['time']!r} was read as milliseconds; seconds imply {speed:.2g} m/s")
    if "sigma" not in headers:
        return times * size, None
    sigma, own = _column(found, headers["sigma"])
    sigma = sigma * (times * size / 100 if own == "%" else seconds("sigma", own) if own else size)
    return times * size, sigma if (sigma > 0).any() else None
