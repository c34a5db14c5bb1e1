"""From lines to a grid, and from a grid to a profile."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from jgeo.errors import InputError
from jgeo.geometry.surfaces import line_gap
from jgeo.processing.neighbours import line_spacing
from jgeo.processing.raster import axes
from jgeo.processing.surface import check_size, minimum_curvature
from jgeo.processing.tracks import Channel, Tracks, numbers, positive


def decimate(lines: pd.DataFrame, spacing: float) -> pd.DataFrame:
    """Keep the first row in each `spacing` metres of every line. The rows keep their index and values."""
    positive(spacing=spacing)
    tracks = Tracks.of(lines)
    distance = np.cumsum(tracks.step)
    begun = distance[[run.start for run in tracks.runs]][tracks.run]
    block = np.floor((distance - begun) / spacing + 1e-6)
    return lines.iloc[np.sort(tracks.rows[np.r_[True, (np.diff(block) != 0) | (np.diff(tracks.run) != 0)]])]


def grid_lines(
    lines: pd.DataFrame,
    channel: Channel = "magnetic",
    *,
    cell: float | None = None,
    max_distance: float | None = None,
    tension: float = 0.01,
) -> xr.DataArray:
    """Grid a channel by minimum curvature. Nodes lie on multiples of `cell`.

    Args:
        lines: a table with `easting` and `northing`; without a column `line`, the positions show any lines.
        cell: the grid's spacing in metres. By default a quarter of the distance between lines, or half
            that between stations.
        max_distance: nodes further than this from any reading are NaN. By default that distance.
        tension: the weight of slope beside curvature, both measured in cells. More damps overshoot.
    """
    positive(cell=cell, max_distance=max_distance)
    if not 0 <= tension < np.inf:
        raise InputError(f"tension is {tension}; give zero or a positive number")
    points = np.stack([numbers(lines, c) for c in ("northing", "easting", channel)])
    y, x, values = points[:, np.isfinite(points).all(axis=0)]
    if len(x) < 3 or np.linalg.matrix_rank(np.cov(x, y), rtol=1e-10) < 2:
        raise InputError(f"the {len(x)} usable readings do not span an area; a grid needs more than one line")
    if cell is None or max_distance is None:
        if "line" in lines and 1 < lines["line"].nunique() < len(lines) / 2:
            apart, share = line_spacing(Tracks.of(lines, channel)), 4
        elif gap := line_gap(np.c_[x, y]):
            apart, share = gap, 4
        else:
            apart, share = np.sqrt(np.ptp(x) * np.ptp(y) / len(x)), 2
        cell = cell or float(f"{apart / share:.2g}")
        max_distance = max_distance or max(apart * 4 / share, cell)
    check_size((np.ptp(x) / cell + 3) * (np.ptp(y) / cell + 3), "give a larger cell, or drop stray positions")
    north, east = (np.arange(np.floor(c.min() / cell), np.ceil(c.max() / cell) + 1) for c in (y, x))
    shape = len(north), len(east)
    if min(shape) < 3:
        raise InputError(f"a cell of {cell:g} m gives only {shape[1]}×{shape[0]} nodes; give a smaller one")

    # Averaging within thirds of a cell bounds the work without blurring what the grid can hold.
    row, column = y / cell - north[0], x / cell - east[0]
    block, _ = pd.factorize(np.rint(3 * row) * 3 * shape[1] + np.rint(3 * column))
    row, column, values = (np.bincount(block, c) / np.bincount(block) for c in (row, column, values))
    surface = minimum_curvature(row, column, values, shape, 1.0, tension)
    empty = np.ones(shape, bool)
    empty[np.rint(row).astype(int), np.rint(column).astype(int)] = False
    surface[scipy.ndimage.distance_transform_edt(empty, cell) > max_distance] = np.nan

    name = channel if isinstance(channel, str) else getattr(channel, "name", None)
    known = {"crs": lines.attrs.get("crs"), "units": lines.attrs.get("units", {}).get(name)}
    coords = {"northing": north * cell, "easting": east * cell}
    return xr.DataArray(surface, coords, tuple(coords), name, {k: v for k, v in known.items() if v})


def sample_profile(
    grid: xr.DataArray, start: tuple[float, float], end: tuple[float, float], *, spacing: float | None = None
) -> pd.DataFrame:
    """Interpolate a grid linearly along a straight line between two (easting, northing) points.

    Returns:
        `distance`, `easting`, `northing` and a column named after the grid ("values" if it has no name),
        which is NaN over holes. Points are `spacing` metres apart; by default, one cell.
    """
    positive(spacing=spacing)
    north, east = axes(grid, metres=True)
    grid = grid.transpose(north, east).sortby([north, east])
    y, x = grid[north].to_numpy(), grid[east].to_numpy()
    for a, b in (start, end):
        if not (x[0] <= a <= x[-1] and y[0] <= b <= y[-1]):
            raise InputError(
                f"the profile's end ({a}, {b}) lies outside the grid: "
                f"easting {x[0]} to {x[-1]}, northing {y[0]} to {y[-1]}"
            )
    length = np.hypot(end[0] - start[0], end[1] - start[1])
    if not length:
        raise InputError(f"the profile starts and ends at {start}; give two different points")
    spacing = spacing or min(np.diff(x).min(), np.diff(y).min())
    check_size(length / spacing / 20, "give a larger spacing")
    distance = spacing * np.arange(int(length / spacing + 1e-9) + 1)
    easting, northing = (np.interp(distance, [0, length], ends) for ends in zip(start, end, strict=True))
    values = scipy.interpolate.RegularGridInterpolator(
        (y, x), grid.to_numpy(), bounds_error=False, fill_value=None
    )((northing, easting))
    profile = pd.DataFrame(
        {"distance": distance, "easting": easting, "northing": northing, grid.name or "values": values}
    )
    profile.attrs = {"crs": grid.attrs["crs"]} if "crs" in grid.attrs else {}
    return profile
