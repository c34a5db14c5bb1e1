"""Where a table's rows lie: easting and northing, or distance, in metres."""

import numpy as np

from jgeo.errors import InputError, about
from jgeo.geometry import crs as systems
from jgeo.geometry.crs import LOCAL, MAX_DISTORTION, is_geographic, is_projected
from jgeo.geometry.profiles import Line, line_through
from jgeo.io.meaning import coordinates
from jgeo.io.meaning.columns import Columns, split_header, unit_size
from jgeo.io.text.encoding import warn

METRES, DEGREES, PROFILE = ("easting", "northing"), ("longitude", "latitude"), ("distance",)


def has_positions(found: Columns) -> bool:
    return any(map(found.candidates, METRES + DEGREES + PROFILE))


def read_horizontal(found: Columns, crs: str | None) -> tuple[dict[str, np.ndarray], str | None]:
    """Easting and northing, with the degrees that they came from, or distance; and the projection.

    The table's own system is `attrs["crs"]`. `crs` serves where there is none, and if it is a projection,
    it is the one to work in. One whose metres are not the ground's is left for a local one.
    The columns used are left in `found.given`.
    """
    roles, path = _roles(found, crs), found.source
    found.given |= {role: found.require(role) for role in roles}
    if found.given[roles[0]] == "sensor_easting":
        warn(
            f"{path}: took the positions from 'sensor_easting' and 'sensor_northing', corrected for parallax"
        )
    if roles == PROFILE:
        return {"distance": found.numbers("distance")}, None
    own, unit = found.table.attrs.get("crs"), found.unit(roles[0]) or ""
    labelled = bool(unit_size(unit, "easting"))
    datum = next(filter(is_geographic, (own, crs)), None)
    x, y = (found.numbers(role) for role in roles)
    degrees: dict[str, np.ndarray] = {}
    placed: str | None = None
    if roles == DEGREES or (datum and not labelled and own in (None, datum)):
        degrees = {"longitude": x, "latitude": y}
    elif system := next(filter(is_projected, (own, crs)), None):
        _refuse_degrees(x, y, path, unless=labelled or bool(own))
        x, y, placed = _projected(x, y, system, labelled, crs, found)
        if crs == LOCAL:
            return {"easting": x, "northing": y}, None
    else:
        _refuse_degrees(x, y, path, unless=labelled or bool(own) or crs == LOCAL)
        placed, degrees = (None, {}) if crs == LOCAL else _by_degrees_beside(found, x, y)
    if degrees:
        with about(str(path)):
            x, y, placed = coordinates.to_metres(degrees["longitude"], degrees["latitude"], datum, crs)
    if placed:
        x, y, placed = coordinates.on_the_ground(x, y, placed, path)
    return {"easting": x, "northing": y} | degrees, placed


def read_line(found: Columns, crs: str | None) -> tuple[Line | None, str | None]:
    """Where a profile lies, if its table also has map positions on a straight line; and their projection."""
    pairs = [pair for pair in (METRES, DEGREES) if all(len(found.candidates(role)) == 1 for role in pair)]
    if (
        not pairs
        or any(len(found.candidates(role)[0]) > 1 for role in pairs[0])
        or not _is_straight(found, pairs[0])
    ):
        return None, None
    on_map = Columns(found.table, {role: found.find(role) for role in pairs[0]}, found.source)
    try:
        columns, crs = read_horizontal(on_map, crs)
    except InputError:  # the profile can do without them
        return None, None
    rows = np.c_[found.numbers("distance"), columns["easting"], columns["northing"]]
    rows = rows[np.isfinite(rows).all(axis=1)]
    return (line_through(rows[:, 0], rows[:, 1:]), crs) if np.ptp(rows[:, 1:], axis=0).any() else (None, None)


def _refuse_degrees(x: np.ndarray, y: np.ndarray, path: object, unless: bool) -> None:
    known = np.isfinite(x + y)
    if not unless and known.any() and coordinates.look_like_degrees(x[known], y[known], str(path)):
        raise InputError(
            f"{path}: positions such as {x[known][0]:g}, {y[known][0]:g} look like degrees, not metres. "
            "If they are, name the columns longitude and latitude, or give crs='EPSG:4326'; "
            "if they are metres, add (m) to the names, or give crs='local'"
        )


def _projected(
    x: np.ndarray, y: np.ndarray, system: str, converted: bool, crs: str | None, found: Columns
) -> coordinates.Placed:
    """Positions in the projection `system`, in metres, and in `crs` if that is another projection."""
    if not converted and (size := systems.horizontal_unit(system)) != 1:
        unit = systems.parse(system).axis_info[0].unit_name
        warn(f"{found.source}: its positions were converted to metres from the unit of its crs, the {unit}")
        x, y = x * size, y * size
    system = systems.in_metres(system)
    target = systems.in_metres(str(crs)) if is_projected(crs) else system
    with about(str(found.source)):
        return *systems.transform(x, y, system, target), target


def _by_degrees_beside(
    found: Columns, x: np.ndarray, y: np.ndarray
) -> tuple[str | None, dict[str, np.ndarray]]:
    """What a table's degrees tell of its metres: their UTM zone, or that the degrees must serve instead."""
    groups = [found.candidates(role) for role in DEGREES]
    if not all(groups) or any(found.table[group[0][0]].dtype.kind != "f" for group in groups):
        return None, {}
    lon, lat = (found.table[group[0][0]].to_numpy(np.float64) for group in groups)
    rows = np.c_[x, y, lon, lat][np.isfinite(x + y) & (np.abs(lon) <= 360) & (np.abs(lat) <= 90)]
    if not len(rows):
        return None, {}
    sample = rows[:: len(rows) // 1000 + 1].T
    try:
        if zone := coordinates.matching_zone(*sample):
            return zone, {}
        scale = coordinates.ground_scale(*sample)
    except InputError:  # degrees that no one projection covers
        return None, {}
    if abs(scale - 1) <= 2 * MAX_DISTORTION:
        return None, {}
    warn(
        f"{found.source}: by its longitudes and latitudes, a unit of {found.given['easting']!r} is "
        f"{scale:.4g} m on the ground, so those were used instead; to keep it, give crs='local'"
    )
    found.given |= {role: group[0][0] for role, group in zip(DEGREES, groups, strict=True)}
    return None, {"longitude": lon, "latitude": lat}


def _roles(found: Columns, crs: str | None) -> tuple[str, ...]:
    """Degrees come before metres if a crs is given, unless the table says what its metres are in."""
    own = found.table.attrs.get("crs")
    degrees_first = (crs not in (None, LOCAL) or is_geographic(own)) and not is_projected(own)
    choices = [DEGREES, METRES, PROFILE] if degrees_first else [METRES, DEGREES, PROFILE]
    if named := [roles for roles in choices if set(roles) & set(found.given)]:
        return named[0]
    if whole := [roles for roles in choices if all(map(found.candidates, roles))]:
        return PROFILE if PROFILE in whole[1:] and _is_straight(found, whole[0]) else whole[0]
    x = found.find("easting")
    if x and split_header(x)[0] == "x" and found.candidates("elevation") and not found.spare():
        found.given["distance"] = x
        return PROFILE
    if half := [roles for roles in choices if any(map(found.candidates, roles))]:
        return half[0]
    raise InputError(
        f"{found.source} has no positions among its columns {found.listing}; name them easting and northing, "
        "longitude and latitude, or distance, or say which they are: columns={'easting': NAME, ...}"
    )


def _is_straight(found: Columns, roles: tuple[str, ...]) -> bool:
    """Whether the map positions lie along one line, which the distances pass along once."""
    points = np.column_stack([found.numbers(role) for role in roles + PROFILE])
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 3:
        return False
    length, width = np.linalg.svd(points[:, :2] - points[:, :2].mean(axis=0), compute_uv=False)
    return bool(width <= 0.02 * length and len(np.unique(points[:, 2])) > len(points) / 2)
