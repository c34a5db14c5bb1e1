"""Depths to sources from a grid: the radial spectrum and Euler deconvolution."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from jgeo.errors import InputError
from jgeo.processing import fourier
from jgeo.processing.filters import gradient
from jgeo.processing.raster import Raster, axes, in_degrees, require_true_scale
from jgeo.processing.tracks import positive


def radial_spectrum(grid: xr.DataArray) -> pd.DataFrame:
    """Power averaged over rings of wavenumber, after removing a plane and tapering the edges.

    Sources at a depth h make ln(power) fall along a line of slope -2h.

    Returns:
        `wavenumber` in rad/m; `power`, a density in (grid's unit)² m²; and `count`, the waves in each ring.
    """

    raster = Raster.of(grid)
    (rows, columns), (dx, dy) = raster.values.shape, raster.spacing
    taper = np.outer(scipy.signal.windows.tukey(rows, 0.5), scipy.signal.windows.tukey(columns, 0.5))
    values = raster.values - fourier.border_plane(raster.values)[0]
    power = np.abs(np.fft.fft2(values * taper)) ** 2 * dx * dy / np.sum(taper**2)
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(rows, dy)[:, None], np.fft.fftfreq(columns, dx))
    ring = np.rint(k * min(rows * dy, columns * dx) / (2 * np.pi))
    inside = (ring > 0) & (k <= np.pi / max(dx, dy))
    rings = pd.DataFrame({"wavenumber": k[inside], "power": power[inside]}).groupby(ring[inside])
    return rings.mean().assign(count=rings.size()).reset_index(drop=True)


def euler_deconvolution(
    grid: xr.DataArray, structural_index: float, *, window: float | None = None, tolerance: float = 0.1
) -> pd.DataFrame:
    """Source positions from Euler's equation, solved in windows that overlap by three quarters.

    Args:
        structural_index: how fast the field falls off. Magnetic: 0 a contact, 1 a dyke, 2 a pipe, 3 a sphere.
            Gravity: one less.
        window: the windows' width in metres; by default ten cells. About twice the depth works well.
        tolerance: keep solutions whose depth has a relative standard error below this. Solutions outside
            their window or above the grid, and windows that touch a hole, are always dropped.

    Returns:
        `easting` and `northing` (`longitude` and `latitude` for a grid in degrees), `depth` in metres below
        the grid, `depth_error`, and `background` (the field's base level; NaN for an index of 0). The best
        solution is first.
    """
    positive(window=window, tolerance=tolerance)
    if not 0 <= structural_index <= 4:
        raise InputError(f"structural_index is {structural_index}; give a number from 0 to 4")
    axes(grid)
    require_true_scale(grid)
    raster = Raster.of(grid)
    steps = np.array(raster.spacing[::-1])
    size = np.minimum(11, raster.values.shape) if window is None else np.rint(window / steps).astype(int) + 1
    if size.min() < 3 or (size > raster.values.shape).any():
        raise InputError(f"window is {window} m; it must span at least 2 cells and fit inside the grid")
    stride = np.maximum(size // 4, 1)
    y, x = (np.indices(tuple(size)).reshape(2, -1) - (size[:, None] - 1) / 2) * steps[:, None]
    layers = np.stack([*gradient(raster.values, raster.spacing), raster.values, raster.known])
    views = sliding_window_view(layers, tuple(size), axis=(1, 2))[:, :: stride[0], :: stride[1]]

    found = []
    for row in range(views.shape[1]):
        east, north, down, values, known = views[:, row].reshape(5, -1, size.prod())
        # The unknown constant is removed by centring each window's equations.
        design, right = np.stack([east, north, down], -1), x * east + y * north + structural_index * values
        means, mean = design.mean(axis=1), right.mean(axis=1)
        design, right = design - means[:, None], right - mean[:, None]
        inverse = np.linalg.pinv(design.mT @ design, hermitian=True)
        source = (inverse @ (design.mT @ right[..., None]))[..., 0]
        variance = np.sum((right - (design @ source[..., None])[..., 0]) ** 2, axis=1) / (size.prod() - 4)
        error = np.sqrt(variance * np.abs(inverse[:, 2, 2]))
        background = (mean - np.sum(means * source, axis=1)) / (structural_index or np.nan)
        good = known.all(axis=1) & (error < tolerance * source[:, 2])
        good &= (np.abs(source[:, 0]) <= x.max()) & (np.abs(source[:, 1]) <= y.max())
        columns = np.arange(len(source)) * stride[1] + (x.max() + source[:, 0]) / steps[1]
        rows = row * stride[0] + (y.max() + source[:, 1]) / steps[0]
        place = [
            np.interp(i, np.arange(len(n)), n)
            for i, n in zip((columns, rows), raster.nodes[::-1], strict=True)
        ]
        found.append(np.column_stack([*place, source[:, 2], error, background])[good])
    names = ["longitude", "latitude"] if in_degrees(grid) else ["easting", "northing"]
    table = pd.DataFrame(np.concatenate(found), columns=[*names, "depth", "depth_error", "background"])
    return table.iloc[np.argsort(table.depth_error / table.depth)].reset_index(drop=True)
