"""Coordinate reference systems: their units, their north, and moving points from one to another."""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jgeo.errors import InputError, warn

if TYPE_CHECKING:
    import pyproj

Column = Float[np.ndarray, "*n"]

LOCAL = "local"  # the crs that says: these are metres, however small
WGS84 = "EPSG:4326"
MAX_DISTORTION = 0.01  # of distances, beyond which a projection's metres do not count as the ground's


class Frame(NamedTuple):
    """How a projection's axes lie on the ground under some points.

    Attributes:
        scale: ground metres in one metre of easting and of northing, at the centre.
        north: the bearing of grid north at the centre, in degrees east of true north.
        distortion: the largest relative error of a distance. Infinite if the map is mirrored.
        astray: the points lie far from where the projection is meant for, as local coordinates would.
    """

    scale: tuple[float, float]
    north: float
    distortion: float
    astray: bool = False


@lru_cache(64)
def parse(crs: str) -> "pyproj.CRS":
    import pyproj

    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"crs {str(crs)[:80]!r} is not known; give one such as 'EPSG:32754', or 'local'"
        ) from error
    if not (parsed.is_geographic or parsed.is_projected):
        raise InputError(
            f"crs {parsed.name!r} is no map of the Earth; give one such as 'EPSG:32754', or 'local'"
        )
    return parsed


def label(crs: str) -> str:
    """A name short enough for a message."""
    return crs if len(crs) <= 90 else parse(crs).name


def is_geographic(crs: str | None) -> bool:
    return crs is not None and crs != LOCAL and parse(crs).is_geographic


def is_projected(crs: str | None) -> bool:
    return crs is not None and crs != LOCAL and parse(crs).is_projected


def horizontal_unit(crs: str) -> float:
    """Metres in a projection's unit; radians in a geographic system's."""
    return parse(crs).axis_info[0].unit_conversion_factor


def vertical_unit(crs: str | None) -> float | None:
    """Metres of elevation in the unit of the vertical axis, if there is one. Negative for depths."""
    axes = [] if crs is None or crs == LOCAL else parse(crs).axis_info[2:]
    return axes[0].unit_conversion_factor * (-1 if axes[0].direction == "down" else 1) if axes else None


def in_metres(crs: str) -> str:
    """The same projection with its axes in metres, and no vertical axis in any other unit."""
    if horizontal_unit(crs) == 1 and vertical_unit(crs) in (None, 1):
        return crs
    import pyproj

    flat = parse(crs).to_2d()
    if flat.axis_info[0].unit_conversion_factor != 1:
        definition = flat.to_json_dict()
        projection = definition.get("source_crs", definition)  # the former where a datum shift is attached
        projection.pop("id", None)
        projection["name"] += ", in metres"
        for axis in projection["coordinate_system"]["axis"]:
            axis["unit"] = "metre"
        flat = pyproj.CRS.from_json_dict(definition)
    return flat.to_wkt()


def transform(x: Column, y: Column, old: str, new: str) -> tuple[Column, Column]:
    """Points from one system to another, with the shift between their datums. A missing point stays NaN."""
    if parse(old) == parse(new):
        return x, y
    known, (u, v) = np.isfinite(x + y), (x, y)
    for step in _steps(old, new):
        u, v = map(np.asarray, step.transform(u, v))
    if (lost := known & ~np.isfinite(u + v)).any():
        raise InputError(
            f"the position {x[lost].flat[0]:g}, {y[lost].flat[0]:g} in {label(old)} has no place in "
            f"{label(new)}; check the crs and the order of the coordinates"
        )
    return np.where(known, u, np.nan), np.where(known, v, np.nan)


def _steps(old: str, new: str) -> list["pyproj.Transformer"]:
    if known := _transformer(old, new, False):
        return [known]
    for crs in (old, new):
        shape = parse(crs).ellipsoid
        modern = shape is None or not shape.inverse_flattening or abs(shape.semi_major_metre - 6378137) < 1
        if not (modern or _transformer(crs, WGS84, False)):
            warn(
                f"the datum of {label(crs)} has no known tie to WGS 84: "
                "positions may be off by 100s of metres"
            )
    steps = [_transformer(old, WGS84, True), _transformer(WGS84, new, True)]
    if None in steps:
        raise InputError(f"no transformation leads from {label(old)} to {label(new)}; check both")
    return steps  # type: ignore[return-value]


@lru_cache(64)
def _transformer(old: str, new: str, guess_datum: bool) -> "pyproj.Transformer | None":
    import pyproj

    try:
        return pyproj.Transformer.from_crs(
            parse(old).to_2d(), parse(new).to_2d(), always_xy=True, allow_ballpark=guess_datum
        )
    except pyproj.exceptions.ProjError:
        return None


def frame(easting: Column, northing: Column, crs: str) -> Frame:
    """Measure the projection with geodesics, at the points' centre and at the outermost ones."""
    import pyproj

    points = (easting + 1j * northing)[np.isfinite(easting + northing)]
    rim = points[[pick(part) for part in (points.real, points.imag) for pick in (np.argmin, np.argmax)]]
    probes = np.r_[rim[:2].real.mean() + 1j * rim[2:].imag.mean(), rim] + np.array([[0], [1], [1j]])
    inverse = _transformer(crs, WGS84, True)
    lon, lat = inverse.transform(probes.real, probes.imag) if inverse else np.full((2, 1), np.nan)
    if not np.isfinite(lon + lat).all():
        raise InputError(
            f"positions such as {rim[0].real:g}, {rim[0].imag:g} lie outside {label(crs)}; "
            "check the crs, and the order and unit of the coordinates"
        )
    bearings, _, lengths = pyproj.Geod(ellps="WGS84").inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])
    corner = np.radians(bearings[0] - bearings[1])
    error = max(np.abs(lengths - 1).max(), np.abs(np.cos(corner)).max() / 2)
    distortion = float(error) if (np.sin(corner) > 0).all() else np.inf
    return Frame(
        (float(lengths[0, 0]), float(lengths[1, 0])),
        float(bearings[1, 0]),
        distortion,
        _astray(lon[0, 0], lat[0, 0], crs),
    )


def _astray(longitude: float, latitude: float, crs: str, margin: float = 15.0) -> bool:
    if (area := parse(crs).area_of_use) is None:
        return False
    width = (area.east - area.west) % 360 or 360
    beside = (longitude - area.west + margin) % 360 > width + 2 * margin
    return bool(beside or not area.south - margin <= latitude <= area.north + margin)


def turn_to_grid(ground: Frame, crs: str | None) -> float:
    """The degrees to add to a declination from true north. It says so where that matters."""
    if ground.astray:
        warn(
            f"the positions lie far outside the area of {label(str(crs))}, so the declination was not turned"
        )
        return 0.0
    turn = -ground.north
    if abs(turn) >= 0.05:
        warn(f"the declination was turned by {turn:+.2f}°, from true north to that of {label(str(crs))}")
    return turn


def unwrapped(longitude: Column) -> Column:
    """Longitudes without a jump, where the points straddle 180° or, counted from 0 to 360, Greenwich."""
    known = np.unique(longitude[np.isfinite(longitude)])
    if known.size < 2 or (gaps := np.diff(known)).max() <= 180:
        return longitude
    return np.where(longitude <= known[gaps.argmax()], longitude + 360, longitude) - 360 * (known[-1] > 180)
