"""The cells that the page holds: the mesh without its padding, thinned until the page stays small."""

import math
from typing import Any, NamedTuple

import numpy as np

from jgeo.io.exports.placed import Layer, ground_of
from jgeo.mesh import Mesh
from jgeo.plot.cuts import core, core_edges
from jgeo.report.markup import packed

MOST_CELLS, MOST_VALUES = 400_000, 3_000_000  # in one array, and in all


class Cells(NamedTuple):
    """Blocks of a mesh's cells. Along each coordinate, `bounds` are the indices at which blocks part."""

    full: Mesh
    bounds: list[np.ndarray]

    @classmethod
    def of(cls, mesh: Mesh, arrays: int) -> "Cells":
        kept, merged = core(mesh), np.ones(mesh.ndim, int)
        counts = np.array([cells.stop - cells.start for cells in kept])
        while math.prod(blocks := -(-counts // merged)) > min(MOST_CELLS, MOST_VALUES / arrays):
            merged[blocks.argmax()] += 1
        return cls(mesh, [np.r_[c.start : c.stop : n, c.stop] for c, n in zip(kept, merged, strict=True)])

    @property
    def mesh(self) -> Mesh:
        edges = [edges[bounds] for edges, bounds in zip(self.full.edges, self.bounds, strict=True)]
        return Mesh([np.abs(np.diff(e)) for e in edges], [e[0] for e in edges])

    @property
    def unit(self) -> tuple[str, float]:
        """That of the coordinates shown, and its size in metres."""
        return core_edges(self.full)[1:]

    @property
    def edges(self) -> list[np.ndarray]:
        """In that unit. On the page every coordinate ascends."""
        return [np.sort(edges) / self.unit[1] for edges in self.mesh.edges]

    @property
    def ground(self) -> np.ndarray:
        return ground_of(self.full)[self._middles[1:]][0] / self.unit[1]

    @property
    def _middles(self) -> tuple[np.ndarray, ...]:
        return np.ix_(*((bounds[:-1] + bounds[1:]) // 2 for bounds in self.bounds[::-1]))

    def values(self, layer: Layer) -> np.ndarray:
        """The mean of each block's rock, by volume; of classes, that of the block's middle cell."""
        values = layer.values(self.full)
        if layer.classes or self.merged == [1] * self.full.ndim:
            return values[self._middles]
        sums = [np.nan_to_num(values), np.isfinite(values)]
        for axis, (bounds, widths) in enumerate(zip(self.bounds, self.full.widths, strict=True)):
            weights = self.full.along(axis, widths * (np.arange(len(widths)) < bounds[-1]))
            sums = [np.add.reduceat(part * weights, bounds[:-1], -1 - axis) for part in sums]
        return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)

    @property
    def merged(self) -> list[int]:
        return [int(bounds[1] - bounds[0]) for bounds in self.bounds]

    def notes(self) -> list[str]:
        notes, kept = [], math.prod(int(bounds[-1] - bounds[0]) for bounds in self.bounds)
        if kept < self.full.size:
            notes.append(f"{self.full.size - kept:,} wide cells at the mesh's sides are not shown.")
        if max(self.merged) > 1:
            notes.append(
                f"To keep this page small, {kept:,} cells were thinned to {self.mesh.size:,}: each shows the "
                f"mean of {' × '.join(map(str, self.merged))}. Peaks are lower here than in the result."
            )
        return notes

    def for_script(self) -> dict[str, Any]:
        return {
            "edges": [edges.tolist() for edges in self.edges],
            "axes": self.full.coordinates,
            "unit": self.unit[0],
            "ground": packed(self.ground),
        }
