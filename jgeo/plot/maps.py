"""Shaded maps of grids, with flight lines."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LightSource, Normalize
from matplotlib.figure import Figure

from jgeo.errors import InputError
from jgeo.plot.colours import checked_limits
from jgeo.plot.page import new_figure

if TYPE_CHECKING:
    import xarray as xr


def shaded_map(
    grid: "xr.DataArray",
    lines: pd.DataFrame | None = None,
    *,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str = "viridis",
    azimuth: float = 45.0,
    ax: Axes | None = None,
) -> Figure:
    """Draw a grid as lit relief, at true aspect.

    Args:
        lines: a table with `line`, `easting` and `northing`, whose flight paths are drawn on top.
        limits: the ends of the colour scale. By default the 1st and 99th percentiles.
        azimuth: the light's bearing, in degrees east of north. Light across the lines shows level errors.
        ax: the axes to draw in. By default a new figure's.
    """
    from jgeo.processing.raster import axes, in_degrees  # late, as a result's figures need no xarray
    from jgeo.processing.tracks import Tracks

    north, east = axes(grid, metres=lines is not None)
    grid = grid.transpose(north, east).sortby([north, east])
    values = np.ma.masked_invalid(grid.to_numpy().astype(float))
    if not values.count():
        raise InputError("the grid has no values to draw")
    degrees = in_degrees(grid)
    y, x = (grid[name].to_numpy() / (1 if degrees else 1000) for name in (north, east))
    aspect = 1 / np.cos(np.radians(y.mean())) if degrees else 1.0

    ends = np.percentile(values.compressed(), [1, 99]) if limits is None else checked_limits(limits)
    scale = ScalarMappable(Normalize(*ends), cmap)
    colours = scale.to_rgba(values)
    slopes = np.nan_to_num(np.gradient(values.filled(np.nan), y * aspect, x))
    slopes /= np.max(np.percentile(np.hypot(*slopes), [90, 99]) * [1.5, 0.6]) or 1
    normals = np.stack([-slopes[1], -slopes[0], np.ones(values.shape)], axis=-1)
    light = normals @ LightSource(azimuth, 45).direction / np.linalg.norm(normals, axis=-1)
    # Zero on flat ground, which keeps its true colour.
    relief = 0.6 * (light[..., None].clip(0) - np.sqrt(0.5))
    colours[..., :3] += relief * np.where(relief > 0, 1 - colours[..., :3], colours[..., :3])

    if ax is None:
        ax = new_figure(figsize=(7, 6), layout="compressed").subplots()
    ax.pcolormesh(x, y, colours.clip(0, 1), rasterized=True)
    if lines is not None:
        tracks = Tracks.of(lines)
        points = np.c_[tracks.x, tracks.y] / 1000
        paths = [
            np.r_[points[run][:: 1 + (run.stop - run.start) // 300], points[run][-1:]] for run in tracks.runs
        ]
        width = float(np.clip(15 / len(paths), 0.1, 0.5))
        ax.add_collection(LineCollection(paths, colors="k", linewidths=width, alpha=0.6), autolim=False)
    ax.set_aspect(aspect)
    ax.set_xlabel("longitude (°)" if degrees else "easting (km)")
    ax.set_ylabel("latitude (°)" if degrees else "northing (km)")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    ax.set_title(str(grid.name or "") if title is None else title, parse_math=False)
    bar = ax.figure.colorbar(scale, ax=ax, extend="both")
    bar.set_label(str(grid.attrs.get("units", "")), parse_math=False)
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure
