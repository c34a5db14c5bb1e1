"""How high a table's rows lie: an elevation, or a height above the ground; and the ground itself."""

import re
from typing import NamedTuple

import numpy as np

from jgeo.errors import InputError
from jgeo.geometry.crs import horizontal_unit, is_projected, vertical_unit
from jgeo.io.meaning.columns import Columns, split_header, unit_size
from jgeo.io.text.encoding import warn


class Heights(NamedTuple):
    """In metres. With `above_ground`, `sensor` counts from a ground that the table does not give."""

    sensor: np.ndarray
    ground: np.ndarray | None = None
    above_ground: bool = False


def read_heights(
    found: Columns, crs: str | None, elevation: float | None = None, clearance: float | None = None
) -> Heights:
    """The given elevation or clearance for every row, or else the table's, or else zero."""
    path, count = found.source, len(found.table)
    for name, value in (("elevation", elevation), ("clearance", clearance)):
        if value is not None and not np.isfinite(value):
            raise InputError(f"{name} is {value}; give a finite number of metres")
    if elevation is not None:
        if clearance is not None:
            raise InputError(f"{path} is given an elevation and a clearance; keep one")
        return Heights(np.full(count, float(elevation)))
    by_clearance = clearance is not None or ("clearance" in found.given and "elevation" not in found.given)
    ground = _extra(found, "ground", crs)
    above = _extra(found, "clearance", crs) if clearance is None else np.full(count, float(clearance))
    if not by_clearance and (header := found.choose("elevation")):
        sensor = vertical(found, "elevation", crs)
        if ground is None or _share(sensor < ground - 1, sensor + ground) <= 0.5:
            return Heights(sensor, sensor - above if ground is None and above is not None else ground)
        if above is not None or not re.search("height|alt|hg?t|^h$", split_header(header)[0]):
            warn(
                f"{path}: {header!r} lies below {found.given['ground']!r}, which was not taken as the ground"
            )
            return Heights(sensor)
        above, found.given["clearance"] = sensor, found.given.pop("elevation")
    if above is not None:
        return _above(found, above, ground)
    if ground is not None:
        warn(
            f"{path} has no elevation of its sensors: they were put on the ground, {found.given['ground']!r}"
        )
        return Heights(ground, ground)
    if depth := next((name for name in found.table if split_header(name)[0] == "depth"), None):
        raise InputError(f"{path} has {depth!r} but no elevation; give elevations, positive upward")
    warn(f"{path} has no elevation among {found.listing}: its stations were put at 0 m; give elevation")
    return Heights(np.zeros(count))


def vertical(found: Columns, role: str, crs: str | None) -> np.ndarray:
    """A column of heights in metres: from the unit that it states, or else that of its crs."""
    values, attrs = found.numbers(role), found.table.attrs
    system = attrs.get("crs") if is_projected(attrs.get("crs")) or crs is None else crs
    size = attrs.get("vertical_unit") or vertical_unit(system)
    if size and size < 0 and role != "clearance":  # the crs counts depths
        values = -values
    if unit_size(found.unit(role) or "", "elevation"):
        return values
    across = attrs.get("horizontal_unit") or (horizontal_unit(str(system)) if is_projected(system) else 1)
    if "easting" in found.given:
        across = unit_size(found.unit("easting") or "", "easting") or across
    if size is None and across < 1:
        warn(
            f"{found.source}: its positions are not in metres, but {found.require(role)!r} states no unit "
            "and was taken to be; if it is in feet, add (ft) to its name"
        )
    return values * abs(size or 1.0)


def _extra(found: Columns, role: str, crs: str | None) -> np.ndarray | None:
    """A column that may be absent or empty, or have equals, as two altimeters are."""
    for name in (name for group in found.candidates(role) for name in group):
        column = found.table[name]
        if role in found.given or (column.dtype.kind in "if" and column.notna().any()):
            found.given[role] = name
            return vertical(found, role, crs)
    return None


def _share(holds: np.ndarray, values: np.ndarray) -> float:
    return holds.sum() / max(np.isfinite(values).sum(), 1)


def _above(found: Columns, clearance: np.ndarray, ground: np.ndarray | None) -> Heights:
    if (clearance < 0).any():
        raise InputError(
            f"{found.source}: a height above the ground is {np.nanmin(clearance):g} m; it must be 0 or more"
        )
    if "clearance" in found.given:
        base = "the topography" if ground is None else repr(found.given["ground"])
        warn(
            f"{found.source}: took {found.given['clearance']!r} as a height above the ground, "
            f"to add to {base}"
        )
    return Heights(clearance, None, True) if ground is None else Heights(ground + clearance, ground)
