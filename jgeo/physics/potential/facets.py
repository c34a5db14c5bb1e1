"""The sloping faces that take the place of level ones where the ground cuts the cells."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from jgeo.physics.potential.geometry import Geometry
from jgeo.physics.potential.prism import Kernel, namespace
from jgeo.terrain import Terrain

FACET_NODES = 12  # a facet's field takes as long as that of so many nodes
ON_FACE = 1e-6  # metres; a station this near a facet's plane takes the limit from above


class Facets(eqx.Module):
    """Planes across whole columns, in the frame of a `Geometry`.

    First comes the ground of each column. Where that would dip under a cell's base, the base is a facet too:
    it tilts about its centre just enough to stay below, and the cells keep their volumes.

    Twisted ground has no closed form, and its tangent planes at the columns' centres leave small walls
    between them, which a magnetometer beside one would feel. So as a station comes within half a cell of a
    facet, the point of tangency moves from the centre to the place nearest to that station.

    Attributes:
        sides: the column's boundaries, east and north.
        planes: the depth at the column's centre, and its slopes east and north.
        twists: the mixed second derivative of the column's ground.
        levels: the depth of the level face that each replaces.
        below: the cell under each, as an index into the flattened model.
        above: the cell over each of the last facets, which are `buried`.
    """

    sides: Float[np.ndarray, "2 2 n"]
    planes: Float[np.ndarray, "3 n"]
    twists: Float[np.ndarray, " n"]
    levels: Float[np.ndarray, " n"]
    below: Int[np.ndarray, " n"]
    above: Int[np.ndarray, " buried"]

    @classmethod
    def of(cls, terrain: Terrain, geometry: Geometry) -> "Facets":
        (x, y, depths), (layers, rows, columns) = geometry.edges, geometry.shape
        ground = np.atleast_2d(terrain.mesh.origin[-1] - terrain.height)
        slopes = np.zeros((2, rows, columns))
        slopes[: len(terrain.slopes)] = -terrain.slopes.reshape(-1, rows, columns)
        fall = (np.abs(slopes[0]) * np.diff(x) + np.abs(slopes[1]) * np.diff(y)[:, None]) / 2
        twist = -np.atleast_2d(terrain.twist)
        deepest = ground + fall + np.abs(twist) * np.outer(np.diff(y), np.diff(x)) / 4
        reached = np.clip(np.searchsorted(depths, deepest - ON_FACE) - geometry.air, 1, None)
        counts = np.minimum(reached, layers - geometry.air)
        rank, j, i = np.nonzero(np.arange(counts.max())[:, None, None] < counts)
        layer = geometry.air[j, i] + rank
        centre = np.where(rank, depths[layer], ground[j, i])
        tilt = np.maximum(1 - (centre - ground[j, i]) / np.maximum(fall[j, i], ON_FACE), 0)
        below = np.ravel_multi_index((layer, j, i), geometry.shape)
        sides = np.array([[x[i], x[i + 1]], [y[j], y[j + 1]]])
        planes = np.vstack([centre, tilt * slopes[:, j, i]])
        return cls(sides, planes, twist[j, i], depths[layer], below, below[rank > 0] - rows * columns)

    @property
    def buried(self) -> slice:
        return slice(len(self.below) - len(self.above), None)

    def field(self, kernel: Kernel, points: Any, chosen: Any = None) -> Any:
        """What the cell below each `chosen` facet gains, and the cell above it loses: (channels, ...).

        Args:
            points: the stations' three coordinates, each of which broadcasts against those facets.
        """
        xp = namespace(self, points)
        sides, planes, twist, level = self.sides, self.planes, self.twists, self.levels
        if chosen is not None:  # indexing would put the facets' axis first in memory, and the pairs innermost
            sides, planes, twist, level = (x.take(chosen, axis=-1) for x in (sides, planes, twist, level))
        x, y = (sides[axis][:, *(None,) * (points.ndim - 2)] - points[axis] for axis in range(2))
        centre, p, q = planes
        east, north = -(x[0] + x[1]) / 2, -(y[0] + y[1]) / 2  # the station, from the column's centre
        depth = centre - points[2] + p * east + q * north
        if kernel.ndim == 3:
            wide, long = x[1] - x[0], y[1] - y[0]
            a, b = xp.clip(east, -wide / 2, wide / 2), xp.clip(north, -long / 2, long / 2)
            away = ((east - a) ** 2 + (north - b) ** 2 + (depth + twist * a * b) ** 2) / (wide * long)
            nearness = xp.maximum(1 - 4 * away, 0)
            a, b = nearness * a, nearness * b
            depth = depth + twist * (b * east + a * north - a * b)
            p, q = p + twist * b, q + twist * a
        depth = xp.where(xp.abs(depth) < ON_FACE, 0.0, depth)
        return kernel.wedges(x, y, level - points[2], (depth, p, q))
