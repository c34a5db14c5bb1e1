"""Where a table's rows lie: easting, northing and elevation, or distance and elevation, in metres."""

import numpy as np

from jgeo.errors import InputError
from jgeo.io.meaning.columns import Columns, split_header, unit_size
from jgeo.io.meaning.coordinates import LOCAL, is_geographic, look_like_degrees, reproject, to_metres
from jgeo.io.text.encoding import warn

METRES, DEGREES, PROFILE = ("easting", "northing"), ("longitude", "latitude"), ("distance",)


def has_positions(found: Columns) -> bool:
    return any(map(found.candidates, METRES + DEGREES + PROFILE))


def read_horizontal(found: Columns, crs: str | None) -> tuple[dict[str, np.ndarray], str | None]:
    """Easting and northing, with the degrees that they came from, or distance; and the projection.

    The columns used are left in `found.given`.
    """
    roles = _roles(found, crs)
    found.given |= {role: found.require(role) for role in roles}
    columns = {role: found.numbers(role) for role in roles}
    if roles == PROFILE:
        return columns, None
    path, own, (x, y) = found.source, found.table.attrs.get("crs"), columns.values()
    labelled = own or unit_size(found.unit(roles[0]) or "", "easting")
    known = np.isfinite(x + y)
    if roles == DEGREES or (is_geographic(crs) and not labelled):
        try:
            easting, northing, crs = to_metres(x, y, crs)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        return {"easting": easting, "northing": northing, "longitude": x, "latitude": y}, crs
    if not labelled and crs != LOCAL and known.any() and look_like_degrees(x[known], y[known], path):
        raise InputError(
            f"{path}: positions such as {x[known][0]:g}, {y[known][0]:g} look like degrees, not metres. "
            "If they are, name the columns longitude and latitude, or give crs='EPSG:4326'; "
            "if they are metres, add (m) to the names, or give crs='local'"
        )
    if own in (None, LOCAL):
        return columns, None
    if crs not in (None, LOCAL) and not is_geographic(crs):
        x, y, own = reproject(x, y, own, str(crs))
    return {"easting": x, "northing": y}, own


def _roles(found: Columns, crs: str | None) -> tuple[str, ...]:
    choices = [DEGREES, METRES, PROFILE] if crs not in (None, LOCAL) else [METRES, DEGREES, PROFILE]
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


def read_elevations(found: Columns, elevation: float | None) -> np.ndarray:
    """The given elevation for every row, or else the table's, or else zero."""
    path = found.source
    if elevation is None:
        if found.choose("elevation"):
            return found.numbers("elevation")
        if depth := next((name for name in found.table if split_header(name)[0] == "depth"), None):
            raise InputError(f"{path} has {depth!r} but no elevation; give elevations, positive upward")
        warn(f"{path} has no elevation among {found.listing}: its stations were put at 0 m; give elevation")
    elif not np.isfinite(elevation):
        raise InputError(f"elevation is {elevation}; give a finite number of metres")
    return np.full(len(found.table), elevation or 0.0, np.float64)
