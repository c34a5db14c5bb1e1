"""Points along one straight line of a map, as a profile."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jgeo.geometry.surfaces import Places, Points, heights_at

WIDEST = 0.02  # how far a profile's points may stray from its line, as a share of its length


class Line(NamedTuple):
    """Where a profile lies: the map position of distance 0, and the bearing in degrees east of grid north."""

    easting: float
    northing: float
    azimuth: float

    def __str__(self) -> str:
        bearing = round(self.azimuth, 1) % 360
        return f"azimuth {bearing:.1f}°, from easting {self.easting:.1f} and northing {self.northing:.1f}"

    @property
    def _axes(self) -> Float[np.ndarray, "2 2"]:
        sin, cos = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        return np.array([[sin, cos], [cos, -sin]])

    def coordinates(self, points: Points) -> Float[np.ndarray, "2 n"]:
        """The distance of each point along the line, and its offset to the right."""
        return self._axes @ (points[:, :2] - self[:2]).T

    def flatten(self, points: Points) -> Points:
        """Map points as (distance, elevation)."""
        return np.c_[self.coordinates(points)[0], points[:, 2]]

    def places(self, distance: Float[np.ndarray, " n"]) -> Places:
        """(easting, northing) at each distance."""
        return distance[:, None] * self._axes[0] + self[:2]

    def holds(self, points: Points) -> bool:
        """Whether the points follow this line, and not several that run beside each other."""
        along, across = self.coordinates(points)
        size, stray = max(np.ptp(along), np.ptp(points[:, 2])), np.abs(across).max()
        weaving = np.abs(np.diff(across[np.argsort(along)])).sum() > 3 * size
        return bool(stray <= WIDEST * size / (4 if weaving else 1))

    def section(self, surface: Points, distance: Float[np.ndarray, " n"]) -> Points:
        """A surface on the map as (distance, elevation), over these distances and some way beyond."""
        if len(surface) > 1 and self.holds(surface):
            return self.flatten(surface)
        along = distance.min() + np.ptp(distance) * np.linspace(-0.5, 1.5, 2001)
        return np.c_[along, heights_at(surface, self.places(along))]


def straight_line(points: Points) -> Line | None:
    """The line that map points follow, if they do. It starts at the end that is nearer to the first."""
    if points.shape[1] != 3 or not np.ptp(points[:, :2], axis=0).any():
        return None
    centre = points[:, :2].mean(0)
    direction = np.linalg.eigh(np.cov(points[:, :2].T))[1][:, -1]
    along = (points[:, :2] - centre) @ direction
    if along[0] - along.min() > along.max() - along[0]:
        direction, along = -direction, -along
    line = _line(centre + along.min() * direction, direction)
    return line if line.holds(points) else None


def line_through(distance: Float[np.ndarray, " n"], places: Places) -> Line:
    """The line on which these distances come nearest to these map positions."""
    direction = (distance - distance.mean()) @ (places - places.mean(0))
    direction = direction / np.linalg.norm(direction)
    return _line(places.mean(0) - distance.mean() * direction, direction)


def _line(start: Places, direction: Places) -> Line:
    return Line(float(start[0]), float(start[1]), round(float(np.degrees(np.arctan2(*direction))), 9) % 360)
