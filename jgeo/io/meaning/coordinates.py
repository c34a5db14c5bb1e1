"""Telling degrees from metres, and bringing either into one projection."""

import numpy as np

from jgeo.errors import InputError
from jgeo.geometry import crs as systems
from jgeo.geometry.crs import LOCAL, MAX_DISTORTION, WGS84, is_projected
from jgeo.geometry.projection import check_degrees, project
from jgeo.io.text.encoding import PathLike, warn

Placed = tuple[np.ndarray, np.ndarray, str]  # easting, northing and their projection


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


def to_metres(longitude: np.ndarray, latitude: np.ndarray, datum: str | None, crs: str | None) -> Placed:
    """Project degrees of the geographic system `datum`, by default WGS 84.

    Unless `crs` is a projection to use, a local one is chosen, in which a small regular grid stays regular.
    """
    if crs == LOCAL:
        raise InputError(
            "longitude and latitude cannot join positions in local metres; give a projection as crs"
        )
    target = systems.in_metres(str(crs)) if is_projected(crs) else None
    if datum is not None:
        check_degrees(longitude, latitude)
        if target:
            return *systems.transform(longitude, latitude, datum, target), target
        longitude, latitude = _on_wgs84(longitude, latitude, datum)
    return project(longitude, latitude, target or _regular_crs(systems.unwrapped(longitude), latitude))


def on_the_ground(x: np.ndarray, y: np.ndarray, crs: str, path: PathLike) -> Placed:
    """Projected points, moved to a local projection if their own metres are not the ground's."""
    if not np.isfinite(x + y).any() or (error := systems.frame(x, y, crs).distortion) <= MAX_DISTORTION:
        return x, y, crs
    longitude, latitude = systems.transform(x, y, crs, WGS84)
    local = _regular_crs(systems.unwrapped(longitude), latitude)
    easting, northing, local = project(longitude, latitude, local)
    fault = f"{path}: {systems.label(crs)} " + (
        f"distorts distances here by up to {error:.1%}" if np.isfinite(error) else "is a mirrored map"
    )
    if systems.frame(easting, northing, local).distortion > error / 2:
        warn(f"{fault}; over so large an area, the Earth is not flat")
        return x, y, crs
    warn(f"{fault}, so the positions were moved to {local}; to keep a file's own, give crs='local'")
    return easting, northing, local


def matching_zone(x: np.ndarray, y: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> str | None:
    """The UTM zone in which these degrees give these metres, if there is one."""
    for shift in (0, -6, 6):
        zone = project((longitude[0] + shift + 180) % 360 - 180, latitude[0])[2]
        easting, northing, _ = project(longitude, latitude, zone)
        if np.median(np.hypot(easting - x, northing - y)) < 5:
            return zone
    return None


def ground_scale(x: np.ndarray, y: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> float:
    """Ground metres in a unit of x and y, as the degrees beside them show it; 1 if they do not."""
    easting, northing, _ = project(longitude, latitude)
    given, true = (z - z.mean() for z in (x + 1j * y, easting + 1j * northing))
    if not (np.abs(given).max() and np.abs(true).max()):
        return 1.0
    factor = np.vdot(given, true) / np.vdot(given, given)
    fits = np.linalg.norm(true - factor * given) < 0.01 * np.linalg.norm(true)
    return float(abs(factor)) if fits else 1.0


def _on_wgs84(longitude: np.ndarray, latitude: np.ndarray, datum: str) -> tuple[np.ndarray, np.ndarray]:
    """Shift the datum. A grid moves as one, where that errs by under 2 m, so that it stays regular."""
    moved = systems.transform(longitude, latitude, datum, WGS84)
    shifts = (moved[0] - longitude + 180) % 360 - 180, moved[1] - latitude
    if _regular_crs(systems.unwrapped(longitude), latitude) and max(map(np.ptp, shifts)) < 3e-5:
        return longitude + shifts[0].mean(), latitude + shifts[1].mean()
    return moved


def _regular_crs(longitude: np.ndarray, latitude: np.ndarray) -> str | None:
    """An equidistant cylindrical projection, true at the centre of gridded points, if it distorts little."""
    columns, rows = (np.unique(axis[np.isfinite(axis)].round(10)) for axis in (longitude, latitude))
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
    if not max(stretch, shear) <= MAX_DISTORTION:
        return None
    true_at = np.degrees(np.arccos(parallel[0] / radius))
    return f"+proj=eqc +lon_0={lon:.6f} +lat_0={lat:.6f} +lat_ts={true_at:.6f} +R={radius:.1f} +units=m"
