"""The ground in which random bodies are drawn: its points, its scales and its dice."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jgeo.mesh import Mesh

Values = Float[np.ndarray, "*points"]
Point = tuple[float, float, float]


@dataclasses.dataclass(frozen=True)
class Site:
    """Points in cell widths from the corner of a mesh's core. A profile is the plane y = 0.

    Attributes:
        x, y, z: east, north, and down from the mean ground. They broadcast against each other.
        buried: depth below the ground overhead.
        extent: the core's lengths east and north, and the mesh's depth.
        corner, cell: the coordinates of (0, 0, 0), and the unit of length, in metres.
        sunk: the share of the depth that barren rock takes, above the buried bodies.
    """

    rng: np.random.Generator
    x: Values
    y: Values
    z: Values
    buried: Values
    extent: Point
    corner: Point
    cell: float
    sunk: float = 0.0

    @classmethod
    def of(cls, rng: np.random.Generator, mesh: Mesh, samples: int) -> "Site":
        """`samples` points along each axis of each cell."""
        cell = max(float(w.min()) for w in mesh.widths[:-1])
        level = float(mesh.surface.mean())
        cores = [np.flatnonzero(w < 1.1 * w.min()) for w in mesh.widths[:-1]]
        spans = [e[[core[0], core[-1] + 1]] for e, core in zip(mesh.edges, cores, strict=False)]
        fine = refined(mesh, samples)
        across = [fine.along(axis, fine.centres[axis] - span[0]) for axis, span in enumerate(spans)]
        if mesh.ndim == 2:
            spans, across = [*spans, np.zeros(2)], [*across, np.zeros(1)]
        elevation = fine.along(-1, fine.centres[-1])
        top = level if mesh.ground is None else fine.surface
        x, y, z, buried = ((a / cell).astype("f4") for a in (*across, level - elevation, top - elevation))
        east, north = (float(np.ptp(span)) / cell for span in spans)
        extent = east, north, float(level - mesh.edges[-1][-1]) / cell
        return cls(rng, x, y, z, buried, extent, (spans[0][0], spans[1][0], level), cell)

    @property
    def profile(self) -> bool:
        return self.extent[1] == 0

    @property
    def depth(self) -> float:
        return self.extent[2]

    @property
    def reach(self) -> float:
        """The width that one group of bodies takes: the core's, unless that is far more than its depth."""
        return min(max(self.extent[:2]), (4.0 if self.profile else 3.0) * self.depth)

    @property
    def groups(self) -> float:
        """How many such groups the core holds."""
        return math.prod(max(1.0, length / self.reach) for length in self.extent[:2])

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.rng.random()

    def spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm; `low` if `high` is less."""
        return low * max(1.0, high / low) ** self.rng.random()

    def place(self, depth: float) -> Point:
        """A point at that depth, most often well inside the core."""
        margin = self.reach * (0.2 if self.chance(0.8) else 0.0)
        x, y = (self.between(min(margin, n / 3), n - min(margin, n / 3)) for n in self.extent[:2])
        return x, y, depth

    def roof(self, deepest: float = 0.45) -> float:
        """The depth of a body's top, down to a share of the mesh's. Some bodies crop out."""
        share = 0.0 if self.chance(0.08) else deepest * self.rng.beta(1.5, 2.5)
        return self.depth * (self.sunk + share * (1 - self.sunk))

    def strike(self, square: float = 0.25) -> float:
        """Degrees east of north. On a profile, and otherwise with the chance `square`, along an axis."""
        if self.profile:
            return 180.0 * int(self.rng.integers(2))
        return 90.0 * int(self.rng.integers(4)) if self.chance(square) else self.between(0, 360)

    def axes(self, centre: Point, strike: float, dip: float = 0.0) -> tuple[Values, Values, Values]:
        """Distances from `centre` along a plane's strike, down its dip, and below it."""
        x, y, z = self.x - centre[0], self.y - centre[1], self.z - centre[2]
        sin, cos = math.sin(math.radians(strike)), math.cos(math.radians(strike))
        along, across = x * sin + y * cos, x * cos - y * sin
        if not dip:
            return along, across, z
        sin, cos = math.sin(math.radians(dip)), math.cos(math.radians(dip))
        return along, across * cos + z * sin, z * cos - across * sin

    def waves(self, length: float, flatness: float = 1.0, count: int = 6) -> Values:
        """A smooth random field of unit variance, with wavelengths near `length`.

        It varies `flatness` times as fast with depth; 0 makes it a map.
        """
        total: Any = 0.0
        for k in self.rng.normal(size=(count, 3)) * (2 * np.pi / length / math.sqrt(2)):
            phase = self.x * float(k[0]) + self.y * float(k[1]) + self.between(0, 2 * np.pi)
            total = total + np.sin(phase + self.z * float(k[2] * flatness) if flatness else phase)
        return total * math.sqrt(2 / count)

    def faulted(self, near: Point) -> "Site":
        """These points as they lay before a fault slipped, close to `near`."""
        strike, dip = self.strike(), self.between(45, 90)
        shift = self.rng.normal(size=2) * self.reach * 0.05
        hanging = self.axes((near[0] + shift.item(0), near[1] + shift.item(1), near[2]), strike, dip)[2] < 0
        throw = self.between(0.08, 0.25) * self.depth * (1 if self.chance(0.7) else -0.6)
        heave = throw / math.tan(math.radians(dip))
        slide = 0.0 if self.profile or self.chance(0.6) else self.between(-0.12, 0.12) * self.reach
        sin, cos = math.sin(math.radians(strike)), math.cos(math.radians(strike))
        moved = hanging.astype("f4")
        x, y = self.x - moved * (heave * cos + slide * sin), self.y - moved * (slide * cos - heave * sin)
        return dataclasses.replace(self, x=x, y=y, z=self.z - moved * throw)


def refined(mesh: Mesh, parts: int) -> Mesh:
    """Each cell cut into `parts` along each axis. The ground follows the steps of `mesh`."""
    ground = None if mesh.ground is None else np.kron(mesh.surface, np.ones((parts,) * (mesh.ndim - 1)))
    return Mesh([np.repeat(w / parts, parts) for w in mesh.widths], mesh.origin, ground)


def coarsened(values: Values, parts: int) -> Values:
    """The mean over the parts of each cell."""
    for axis in range(values.ndim):
        before = (slice(None),) * axis
        values = sum(values[(*before, slice(i, None, parts))] for i in range(parts)) / parts  # type: ignore[assignment]
    return values
