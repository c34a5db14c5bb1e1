"""The terrain's gravity, by a tree code: exact prisms near a station, and blocks' moments further off."""

from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError
from jgeo.physics.potential.operators import GRAVITATIONAL_CONSTANT
from jgeo.physics.potential.prism import Kernel
from jgeo.physics.potential.product import in_parallel, slices
from jgeo.processing.gravity.dem import Dem
from jgeo.survey import as_points, surface_points

MGAL = GRAVITATIONAL_CONSTANT * 1e8  # a metre, at 1 g/cm³
SLAB = 2 * np.pi * MGAL
CRUST = 2.67  # g/cm³
OPENING = 0.4  # a block counts as one if its diagonal is under this share of its distance
BATCH = 100  # stations
PRISM = Kernel(np.ones((1, 1)), ("z",), 3)


def terrain_effect(
    stations: ArrayLike, topography: ArrayLike, density: float = CRUST, *, beyond: float | None = None
) -> Float[np.ndarray, " n"]:
    """The attraction in mGal of the rock between elevation 0 and the ground, on a flat Earth.

    Each cell of the topography is a flat-topped prism. Ground below 0 is missing rock.

    Args:
        stations: rows of (easting, northing, elevation) in metres.
        topography: an xarray grid over easting and northing, or rows like the stations'.
        density: in g/cm³.
        beyond: the elevation of the level ground that surrounds the topography; by default its rim's mean.
    """
    points = as_points(stations)
    if points.shape[1] != 3:
        raise InputError("the stations are a profile; give their easting, northing and elevation")
    if not np.isfinite([density, beyond or 0]).all():
        raise InputError(f"density is {density} and beyond {beyond}; give finite numbers")
    return density * unit_effect(points, Dem.of(surface_points(topography)), beyond)


def unit_effect(points: Float[np.ndarray, "n 3"], dem: Dem, beyond: float | None) -> Float[np.ndarray, " n"]:
    """At 1 g/cm³: a slab, a plate on it up to the station as wide as the grid, and the relief about that."""
    level = float(dem.rim.mean()) if beyond is None else beyond
    x, y, z = points.T
    slab = SLAB * (np.abs(z) - np.abs(z - level))
    plate = _prisms(dem.east[[0, -1]] - x[:, None], dem.north[[0, -1]] - y[:, None], 0 * z, z - level)
    tree, relief = _tree(dem), np.zeros(len(points))

    def work(part: slice) -> None:
        relief[part] = _relief(points[part], dem, tree)

    in_parallel(work, slices(len(points), BATCH))
    return slab + MGAL * (plate + relief)


def _prisms(x: np.ndarray, y: np.ndarray, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return PRISM.cells(x, y, np.stack([top, bottom], axis=1)).ravel()


class _Level(NamedTuple):
    """Blocks of cells: their boundaries, mean height, and its covariances with (east, north, itself)."""

    east: np.ndarray
    north: np.ndarray
    mean: Float[np.ndarray, "north east"]
    covariances: Float[np.ndarray, "3 north east"]


def _tree(dem: Dem) -> list[_Level]:
    """Blocks of 2×2 cells, 4×4 and so on, from the one that holds all down."""

    def centres(east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (east[1:] + east[:-1]) / 2 - east[0], (north[1:] + north[:-1])[:, None] / 2 - north[0]

    def paired(values: np.ndarray) -> np.ndarray:
        for axis, count in enumerate(values.shape):
            values = np.add.reduceat(values, np.arange(0, count, 2), axis)
        return values

    east, north, heights = dem
    volume = heights * np.outer(np.diff(north), np.diff(east))
    sums = [paired(volume * factor) for factor in (1, *centres(east, north), heights)]
    levels: list[_Level] = []
    while not levels or levels[0].mean.size > 1:
        east, north = np.r_[east[:-1:2], east[-1]], np.r_[north[:-1:2], north[-1]]
        mean, *products = sums / np.outer(np.diff(north), np.diff(east))
        pairs = zip(products, (*centres(east, north), mean), strict=True)
        levels.insert(0, _Level(east, north, mean, np.stack([both - mean * one for both, one in pairs])))
        sums = [paired(values) for values in sums]
    return levels


def _relief(points: np.ndarray, dem: Dem, tree: list[_Level]) -> np.ndarray:
    """∫(1/r to the ground − 1/r to the station's own level) over the grid."""
    total, station = np.zeros(len(points)), np.arange(len(points))
    row = column = np.zeros(len(points), int)
    shapes = [level.mean.shape for level in tree[1:]] + [dem.heights.shape]
    for level, (rows, columns) in zip(tree, shapes, strict=True):
        wide, long = np.diff(level.east)[column], np.diff(level.north)[row]
        x, y = (
            level.east[column] + wide / 2 - points[station, 0],
            level.north[row] + long / 2 - points[station, 1],
        )
        far = wide**2 + long**2 + 12 * level.covariances[2, row, column] < OPENING**2 * (x * x + y * y)
        block = row[far], column[far]
        flat = x[far], y[far], wide[far] ** 2 / 12, long[far] ** 2 / 12
        z = level.mean[block] - points[station[far], 2]
        gain = _mean_nearness(*flat, z, *level.covariances[:, *block]) - _mean_nearness(*flat, 0, 0, 0, 0)
        total += np.bincount(station[far], wide[far] * long[far] * gain, len(points))

        row, column = 2 * row[~far, None] + [0, 0, 1, 1], 2 * column[~far, None] + [0, 1, 0, 1]
        inside = (row < rows) & (column < columns)
        station, row, column = station[~far].repeat(4)[inside.ravel()], row[inside], column[inside]
    x, y, z = points[station].T
    sides = dem.east[column[:, None] + [0, 1]] - x[:, None], dem.north[row[:, None] + [0, 1]] - y[:, None]
    return total + np.bincount(station, _prisms(*sides, z - dem.heights[row, column], 0 * z), len(points))


def _mean_nearness(*moments: np.ndarray | float) -> np.ndarray:
    """The mean of 1/r over a surface, to second order, from its centre's offsets and its covariances."""
    x, y, xx, yy, z, xz, yz, zz = moments
    squared = x * x + y * y + z * z
    along = xx * x * x + yy * y * y + z * (zz * z + 2 * (xz * x + yz * y))
    return (1 + (3 * along / squared - xx - yy - zz) / (2 * squared)) / np.sqrt(squared)
