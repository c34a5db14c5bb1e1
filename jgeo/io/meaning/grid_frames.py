"""Where a grid's nodes lie: degrees told from metres, and other units brought to metres."""

import numpy as np
import xarray as xr

from jgeo.errors import InputError
from jgeo.geometry import crs as systems
from jgeo.geometry.crs import LOCAL, MAX_DISTORTION
from jgeo.io.meaning.coordinates import look_like_degrees
from jgeo.io.meaning.positions import DEGREES, METRES
from jgeo.io.text.encoding import PathLike, warn


def referenced(grids: xr.Dataset, crs: str | None, path: PathLike) -> xr.Dataset:
    """Name the coordinates for what they are, in metres or degrees, with the crs that then describes them."""
    try:
        degrees = systems.is_geographic(crs)
    except InputError as error:
        warn(f"{path}: {error}. Its coordinates were taken as they are")
        crs, degrees = None, False
    if set(DEGREES) <= set(grids.coords) and not set(METRES) <= set(grids.coords):
        return _in_degrees(grids, crs if degrees else None, path)
    if crs is None:
        x, y = (c.values for c in xr.broadcast(grids.easting, grids.northing))
        if degrees := look_like_degrees(x, y, path):
            warn(f"{path}: its coordinates were taken as longitude and latitude; if metres, give crs='local'")
    if degrees:
        return _in_degrees(grids.rename(dict(zip(METRES, DEGREES, strict=True))), crs, path)
    if crs is None or crs == LOCAL:
        return grids
    size = systems.horizontal_unit(crs)
    if size != 1:  # a coordinate that states its unit has been converted
        grids = grids.assign_coords({n: grids[n] * size for n in METRES if "units" not in grids[n].attrs})
    if (vertical := systems.vertical_unit(crs)) not in (None, 1):
        grids = grids.assign_attrs(vertical_unit=vertical)
    elif size != 1 and vertical is None:
        grids = grids.assign_attrs(horizontal_unit=size)
    return grids.assign_attrs(crs=systems.in_metres(crs))


def _in_degrees(grids: xr.Dataset, crs: str | None, path: PathLike) -> xr.Dataset:
    if crs and not np.isclose(systems.horizontal_unit(crs), np.radians(1)):
        raise InputError(f"{path}: the angles of {systems.label(crs)} are not degrees; reproject the grid")
    if (farthest := float(abs(grids.latitude).max())) > 90.5:  # a world grid's nodes may overhang
        raise InputError(
            f"{path}: its y reaches {farthest:g}, which is no latitude, but its crs is in degrees; "
            "check the crs, and any .prj file beside it"
        )
    longitude = grids.longitude.variable
    grids = grids.assign_coords(longitude=longitude.copy(data=systems.unwrapped(longitude.values)))
    return (grids.sortby("longitude") if longitude.ndim == 1 else grids).assign_attrs(
        {"crs": crs} if crs else {}
    )


def warn_if_distorted(grids: xr.Dataset, path: PathLike) -> None:
    """Say so if a projected grid's metres are not the ground's, as those of Web Mercator are not."""
    if systems.is_projected(crs := grids.attrs.get("crs")) and "easting" in grids.coords:
        x, y = (c.values for c in xr.broadcast(grids.easting, grids.northing))
        if (frame := systems.frame(x, y, str(crs))).distortion > MAX_DISTORTION:
            warn(
                f"{path}: a metre of {systems.label(str(crs))} is {frame.scale[0]:.3g} m on the ground at "
                "its centre. The coordinates were kept; filters and read_survey allow for it"
            )
