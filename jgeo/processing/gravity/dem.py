"""Any topography as a full, even grid of flat-topped cells."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jgeo.errors import InputError, require_memory, warn
from jgeo.processing.tracks import ProcessingWarning

MOST_TRIANGULATED = 300_000  # points; more are averaged in cells
FEWEST_ACROSS = 300  # cells, for points that are no grid


class Dem(NamedTuple):
    """Cell boundaries from west to east and south to north, and each cell's elevation."""

    east: np.ndarray
    north: np.ndarray
    heights: Float[np.ndarray, "north east"]

    @classmethod
    def of(cls, points: Float[np.ndarray, "n 3"]) -> "Dem":
        """A grid's nodes become the centres of its cells. Other points are resampled."""
        if points.shape[1] != 3 or len(points) < 4 or not np.ptp(points[:, :2], axis=0).all():
            raise InputError("the topography covers no area; give a grid, or points on a map with elevations")
        low, extent = points[:, :2].min(axis=0), np.ptp(points[:, :2], axis=0)
        places, heights = points[:, :2] - low, points[:, 2]
        counts = _lattice(places)
        if counts is not None:
            grid = _averaged(places / extent * (counts - 1), heights, counts)[0]
        else:
            spacing = np.sqrt(extent.prod() / len(points))
            dense = len(points) > MOST_TRIANGULATED
            cell = 1.2 * spacing if dense else min(spacing, extent.max() / FEWEST_ACROSS)
            counts = np.ceil(extent / cell).astype(int) + 1
            size = extent / (counts - 1)
            grid = (
                _binned(places / size, heights, counts) if dense else _linear(places, heights, counts, size)
            )
        if (holes := np.isnan(grid)).any():
            distance, nearest = scipy.ndimage.distance_transform_edt(holes, return_indices=True)
            grid = grid[*nearest]
            if (share := np.mean(distance > 1.5)) > 0:
                message = f"{share:.1%} of the topography's rectangle has no elevation, and took the nearest"
                warn(message, ProcessingWarning)
        axes = zip(low, extent / (counts - 1), counts, strict=True)
        east, north = (start + size * (np.arange(count + 1) - 0.5) for start, size, count in axes)
        return cls(east, north, grid)

    @property
    def rim(self) -> np.ndarray:
        """The elevations of the outermost cells."""
        return np.concatenate([self.heights[[0, -1]].ravel(), self.heights[1:-1, [0, -1]].ravel()])

    def margin(self, points: np.ndarray) -> np.ndarray:
        """How far each point lies inside the nearest side; negative outside."""
        x, y = points[:, 0], points[:, 1]
        return np.min([x - self.east[0], self.east[-1] - x, y - self.north[0], self.north[-1] - y], axis=0)

    def under(self, points: np.ndarray) -> np.ndarray:
        row, column = (
            np.searchsorted(self.north[1:-1], points[:, 1]),
            np.searchsorted(self.east[1:-1], points[:, 0]),
        )
        return self.heights[row, column]


def _lattice(places: np.ndarray) -> np.ndarray | None:
    """The counts of nodes east and north, if the places lie on an even grid and fill a fair part of it."""
    counts = []
    for x in places.T:
        gaps = np.diff(np.unique(x))
        count = round(x.max() / np.median(gaps[gaps > 1e-3 * gaps.max()]))
        steps = x / x.max() * count
        if np.abs(steps - steps.round()).max() > 0.02:
            return None
        counts.append(count + 1)
    return np.array(counts) if counts[0] * counts[1] <= 5 * len(places) else None


def _averaged(steps: np.ndarray, heights: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    """In each cell the points' mean height, and their mean offsets from its centre, in cells."""
    require_memory(100.0 * counts.prod(), f"a topography of {counts.prod():,} cells", "give a coarser one")
    nodes = steps.round().astype(int)
    index = nodes[:, 1] * counts[0] + nodes[:, 0]
    number = np.bincount(index, minlength=counts.prod())
    sums = (np.bincount(index, values, len(number)) for values in (heights, *(steps - nodes).T))
    return [(total / np.where(number, number, np.nan)).reshape(counts[::-1]) for total in sums]


def _binned(steps: np.ndarray, heights: np.ndarray, counts: np.ndarray) -> np.ndarray:
    mean, east, north = _averaged(steps, heights, counts)
    rise_north, rise_east = np.nan_to_num(np.gradient(mean))
    return mean - east * rise_east - north * rise_north


def _linear(places: np.ndarray, heights: np.ndarray, counts: np.ndarray, size: np.ndarray) -> np.ndarray:
    nodes = np.meshgrid(*(np.arange(count) * step for count, step in zip(counts, size, strict=True)))
    try:
        return scipy.interpolate.LinearNDInterpolator(places, heights)(*nodes)
    except scipy.spatial.QhullError as error:
        raise InputError("the topography's points lie on one line; give a grid or a map of them") from error
