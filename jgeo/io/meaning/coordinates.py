"""Telling degrees from metres, and bringing either into one projection."""

import numpy as np

from jgeo.errors import InputError
from jgeo.io.text.encoding import PathLike, warn
from jgeo.processing.projection import project, unproject

LOCAL = "local"  # the crs that says: these are metres, however small
_MAX_DISTORTION = 0.01


def is_geographic(crs: str | None) -> bool:
    if crs is None or crs == LOCAL:
        return False
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs).is_geographic
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"crs {crs[:80]!r} is not known; give one such as 'EPSG:32754', or 'local'"
        ) from error


def look_like_degrees(x: np.ndarray, y: np.ndarray, path: PathLike) -> bool:
    """Whether unlabelled positions fit the globe, lie away from the origin, and are too fine for metres."""
    if np.abs(x).max() > 360 or np.abs(y).max() > 90:
        return False
    span, both = max(np.ptp(x), np.ptp(y)), np.r_[x, y]
    away = max(np.abs(x).min(), np.abs(y).min()) > span / 2
    dense = span > 1e-6 and max(np.sqrt(np.ptp(x) * np.ptp(y) / x.size), span / x.size) < 0.4
    precise = span < 20 and not np.allclose(both, both.round(2), rtol=0, atol=1e-5)
    few_and_round = x.size < 9 and np.allclose(both, (both * 4).round() / 4, rtol=0, atol=1e-5)
    if not (dense or (away and precise)):
        return False
    if away and span and not few_and_round:
        return True
    warn(f"{path}: positions only {span:g} across were taken as metres; if degrees, give crs='EPSG:4326'")
    return False


def to_metres(
    longitude: np.ndarray, latitude: np.ndarray, crs: str | None
) -> tuple[np.ndarray, np.ndarray, str]:
    """Project degrees. Unless `crs` says otherwise, a small regular grid stays regular."""
    if crs == LOCAL:
        raise InputError(
            "longitude and latitude cannot join positions in local metres; give a projection as crs"
        )
    if crs is None or is_geographic(crs):
        crs = _regular_crs(longitude, latitude)
    return project(longitude, latitude, crs)


def reproject(x: np.ndarray, y: np.ndarray, old: str, new: str) -> tuple[np.ndarray, np.ndarray, str]:
    import pyproj

    return (x, y, new) if pyproj.CRS(old) == pyproj.CRS(new) else project(*unproject(x, y, old), new)


def _regular_crs(longitude: np.ndarray, latitude: np.ndarray) -> str | None:
    """An equidistant cylindrical projection, true at the centre of gridded points, if it distorts little."""
    columns, rows = (np.unique(axis[np.isfinite(axis)]) for axis in (longitude, latitude))
    if min(len(columns), len(rows)) < 4 or len(columns) * len(rows) > 10 * longitude.size:
        return None
    if any(np.ptp(np.diff(axis)) > 0.01 * np.diff(axis).min() for axis in (columns, rows)):
        return None
    lon, lat = (columns[0] + columns[-1]) / 2, (rows[0] + rows[-1]) / 2
    phi, e2 = np.radians([lat, rows[0], rows[-1]]), 0.00669438
    normal = 6378137 / np.sqrt(1 - e2 * np.sin(phi) ** 2)
    parallel, meridian = normal * np.cos(phi), normal**3 * (1 - e2) / 6378137**2
    radius = max(meridian[0], parallel[0])
    stretch = max(np.abs(parallel / parallel[0] - 1).max(), np.abs(meridian / radius - 1).max())
    shear = np.radians(np.ptp(columns)) / 2 * np.abs(np.sin(phi)).max()
    if not max(stretch, shear) <= _MAX_DISTORTION:
        return None
    true_at = np.degrees(np.arccos(parallel[0] / radius))
    return f"+proj=eqc +lon_0={lon:.6f} +lat_0={lat:.6f} +lat_ts={true_at:.6f} +R={radius:.1f} +units=m"
