"""From longitude and latitude to metres, and back."""

from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jgeo.errors import InputError

Column = Float[np.ndarray, "*n"]


def project(longitude: ArrayLike, latitude: ArrayLike, crs: str | None = None) -> tuple[Column, Column, str]:
    """Project WGS 84 degrees to (easting, northing, crs), in metres. A missing position stays NaN.

    Args:
        longitude, latitude: degrees east and north, of shapes that broadcast.
        crs: a projection in metres, such as "EPSG:28354". By default the UTM zone of the points' centre,
            or the polar stereographic projection beyond 84° N and 80° S.
    """
    lon, lat = np.broadcast_arrays(np.asarray(longitude, np.float64), np.asarray(latitude, np.float64))
    check_degrees(lon, lat)
    known = np.isfinite(lon) & np.isfinite(lat)
    crs = _local_crs(lon[known], lat[known]) if crs is None else str(crs)
    easting, northing = map(np.asarray, _transformer(crs).transform(lon, lat))
    if (lost := known & ~np.isfinite(easting + northing)).any():
        raise InputError(
            f"longitude {lon[lost].flat[0]:g}, latitude {lat[lost].flat[0]:g} lies outside {crs}; "
            "give a crs that covers every point"
        )
    return np.where(known, easting, np.nan), np.where(known, northing, np.nan), crs


def unproject(easting: ArrayLike, northing: ArrayLike, crs: str) -> tuple[Column, Column]:
    """WGS 84 (longitude, latitude) in degrees of points given in metres in the projection `crs`."""
    x, y = np.broadcast_arrays(np.asarray(easting, np.float64), np.asarray(northing, np.float64))
    lon, lat = map(np.asarray, _transformer(crs).transform(x, y, direction="INVERSE"))
    known = np.isfinite(x) & np.isfinite(y)
    if (lost := known & ~np.isfinite(lon + lat)).any():
        raise InputError(f"easting {x[lost].flat[0]:g}, northing {y[lost].flat[0]:g} lies outside {crs}")
    return np.where(known, lon, np.nan), np.where(known, lat, np.nan)


def check_degrees(lon: np.ndarray, lat: np.ndarray) -> None:
    for name, values, limit in (("longitude", lon, 360), ("latitude", lat, 90)):
        if (beyond := np.abs(values) > limit).any():
            raise InputError(
                f"a {name} is {values[beyond].flat[0]:g}, but must lie within ±{limit}°; "
                "check for swapped columns, a dummy value, or coordinates that are already in metres"
            )


def _local_crs(lon: np.ndarray, lat: np.ndarray) -> str:
    if not lon.size:
        raise InputError("no point has both a longitude and a latitude; there is nothing to project")
    middle = (lat.min() + lat.max()) / 2
    if not -80 <= middle <= 84:
        return "EPSG:32661" if middle > 0 else "EPSG:32761"
    around = (lon - lon[0] + 180) % 360 - 180  # continuous across the antimeridian
    centre = lon[0] + (around.min() + around.max()) / 2
    zone = int((centre + 180) % 360 // 6) + 1
    return f"EPSG:{(32600 if middle >= 0 else 32700) + zone}"


def _transformer(crs: str) -> Any:
    import pyproj

    try:
        target = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"crs {crs!r} is not known; give a projection such as 'EPSG:32754'") from error
    if not target.is_projected or target.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"crs {crs!r} is not in metres; give a projection such as 'EPSG:32754'")
    return pyproj.Transformer.from_crs("EPSG:4326", target, always_xy=True)
