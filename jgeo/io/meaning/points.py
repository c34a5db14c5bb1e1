"""Bare coordinates, such as those of picks, under the same rules as a table's."""

import numpy as np
import pandas as pd

from jgeo.geometry.surfaces import Points
from jgeo.io.meaning.columns import Columns
from jgeo.io.meaning.heights import vertical
from jgeo.io.meaning.positions import read_horizontal
from jgeo.io.text.encoding import PathLike

_SMALLEST = 0.2  # across: sensors that span less may be in degrees


def place_points(
    points: Points, path: PathLike, crs: str | None, own: str | None, converted: bool = False
) -> tuple[Points, str | None]:
    """Map points in ground metres, and their projection. `own` is the file's, and `crs` the user's.

    Args:
        converted: the file stated their unit, and they are in metres already.
    """
    if points.shape[1] == 2 or not (crs or own or np.ptp(points[:, :2], axis=0).max() < _SMALLEST):
        return points, None
    table = pd.DataFrame(points, columns=["x", "y", "z"])
    table.attrs = {"crs": own, "units": dict.fromkeys(table, "m") if converted else {}}
    found = Columns(table, source=path)
    columns, placed = read_horizontal(found, crs)
    return np.c_[columns["easting"], columns["northing"], vertical(found, "elevation", crs)], placed
