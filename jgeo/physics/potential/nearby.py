"""Exact values for the cells near each station, where interpolating from a lattice fails."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jgeo.physics.potential.geometry import Geometry
from jgeo.physics.potential.interpolation import Axis, Stencil
from jgeo.physics.potential.prism import Kernel
from jgeo.physics.potential.product import CHUNK, aligned, in_parallel, slices, tabulate
from jgeo.physics.potential.windows import Windows


class Boxes(NamedTuple):
    """A box of cells for each station. Both fields run (layer, row, column)."""

    corners: list[np.ndarray]
    shape: tuple[int, ...]

    @classmethod
    def covering(cls, geometry: Geometry, low: np.ndarray, high: np.ndarray) -> "Boxes":
        """The smallest equal boxes that hold all rock between the points `low` and `high`."""
        corners: list[np.ndarray] = []
        shape: list[int] = []
        air = geometry.air
        for axis, edges in enumerate(geometry.edges):
            cells = len(edges) - 1
            start = np.clip(np.searchsorted(edges, low[:, axis] + 1e-6, "right") - 1, 0, cells)
            stop = np.clip(np.searchsorted(edges, high[:, axis] - 1e-6), 0, cells)
            if axis == 2:
                start = np.maximum(start, air[corners[0], corners[1]])
            size = int((stop - start).max(initial=0 if axis == 2 else 1))
            if axis < 2:
                air = sliding_window_view(air, size, axis=1 - axis).min(axis=-1)
            corners.insert(0, np.minimum(start, cells - size))
            shape.insert(0, size)
        return cls(corners, tuple(shape))

    def edges(self, geometry: Geometry, chosen: Any) -> list[np.ndarray]:
        """The cell boundaries in the `chosen` stations' boxes, as (x, y, z)."""
        axes = zip(geometry.edges, self.corners[::-1], self.shape[::-1], strict=True)
        return [edges[corner[chosen, None] + np.arange(size + 1)] for edges, corner, size in axes]

    def exact(self, geometry: Geometry, kernel: Kernel, chosen: Any) -> np.ndarray:
        axes = zip(self.edges(geometry, chosen), geometry.points[chosen].T, strict=True)
        return kernel.cells(*(edges - at[:, None] for edges, at in axes))

    @property
    def nodes(self) -> int:
        return math.prod(size + 1 for size in self.shape)


class _Coupling:
    """Along one horizontal axis: how a box's cells reach its station through the lattice.

    An offset is a lattice cell's index less a node's. `low` and `high` bound each station's offsets.
    """

    def __init__(self, axis: Axis, stencil: Stencil, corners: np.ndarray, size: int, order: int) -> None:
        self.stencil, self.corners, self.size = stencil, corners, size
        matrix = axis.spread(axis.edges, order)
        used, count = matrix != 0, len(matrix)
        boxed = sliding_window_view(used, size, axis=1).max(axis=-1)
        self.low = boxed.argmax(axis=0)[corners] - stencil.first - stencil.weights.shape[1] + 1
        self.high = count - boxed[::-1].argmax(axis=0)[corners] - stencil.first
        self.least = int(self.low.min())
        self.edges = axis.lattice[0] - axis.nodes[0] + axis.width * np.arange(self.least, self.high.max() + 1)
        self.matrix = np.pad(matrix, ((1, 1), (0, 0)))

    def __call__(self, chosen: np.ndarray) -> tuple[slice, np.ndarray]:
        """The offsets that the `chosen` stations use, and their weights as (station, offset, cell)."""
        low, high = self.low[chosen].min(), self.high[chosen].max()
        weights = self.stencil.weights[chosen]
        rows = self.stencil.first[chosen, None] + np.arange(low, high + weights.shape[1] - 1)
        rows = np.clip(rows + 1, 0, len(self.matrix) - 1)
        boxes = sliding_window_view(self.matrix, self.size, axis=1)
        shifted = sliding_window_view(boxes[rows, self.corners[chosen, None]], high - low, 1)
        return slice(low - self.least, high - self.least), np.einsum("si,sico->soc", weights, shifted)


def corrections(
    geometry: Geometry,
    kernel: Kernel,
    boxes: Boxes,
    axes: list[Axis],
    planes: np.ndarray,
    stencils: list[Stencil],
    order: int,
    dtype: Any,
) -> Windows:
    """For the cells in `boxes`, the exact field less what `stencils` (z, y, x) take from the lattice."""
    east = _Coupling(axes[0], stencils[2], boxes.corners[2], boxes.shape[2], order)
    north = _Coupling(axes[1], stencils[1], boxes.corners[1], boxes.shape[1], order)
    vertical, top, layers = stencils[0], boxes.corners[0], boxes.shape[0]
    # Stations that use the same planes and layers share one block of the lattice's kernel.
    group = vertical.first * len(geometry.edges[2]) + top
    ranked = np.lexsort((east.high, east.low, north.high, north.low, group))
    groups = np.split(ranked, np.flatnonzero(np.diff(group[ranked])) + 1)
    jobs = [members[part] for members in groups for part in slices(len(members), 2 * CHUNK // boxes.nodes)]

    def fill(kernel: Kernel) -> np.ndarray:
        table = aligned((kernel.channels, len(top), *boxes.shape), dtype)
        depths = geometry.edges[2][: top.max() + layers + 1]
        local = np.stack([kernel.cells(east.edges, north.edges, depths - z) for z in planes], axis=1)

        def work(chosen: np.ndarray) -> None:
            (xs, x), (ys, y), z = east(chosen), north(chosen), vertical.weights[chosen]
            plane, layer = vertical.first[chosen[0]], top[chosen[0]]
            block = local[:, plane : plane + z.shape[1], layer : layer + layers, ys, xs]
            field = np.einsum("sp,cpk->csk", z, block.reshape(*block.shape[:2], -1))
            field = field.reshape(*field.shape[:2], -1, x.shape[1]) @ x
            field = y.swapaxes(1, 2)[:, None] @ field.reshape(*field.shape[:2], layers, y.shape[1], -1)
            table[:, chosen] = boxes.exact(geometry, kernel, chosen) - field

        in_parallel(work, jobs)
        return table

    return Windows.of(boxes.corners, tabulate(kernel, fill))


class Hole(NamedTuple):
    """The cells around a lattice node in which its squared kernel gives way to each station's own.

    Squares are interpolated linearly, which keeps them positive but is poor close to a cell.

    Attributes:
        spans: for each of (x, y, z), the hole's two ends for every node along that axis.
    """

    spans: list[np.ndarray]

    @classmethod
    def around(cls, axes: list[Axis], planes: np.ndarray, depths: np.ndarray, reach: float) -> "Hole":
        spans = []
        for axis in axes:
            cells = min(round(reach / axis.width), len(axis.lattice) - 2)
            home = np.floor((axis.nodes[0] - axis.lattice[0]) / axis.width) + np.arange(len(axis.nodes))
            spans.append(axis.lattice[0] + axis.width * np.stack([home - cells, home + cells + 1]))
        centres = (depths[1:] + depths[:-1]) / 2
        return cls([*spans, depths[np.searchsorted(centres, [planes - 1.25 * reach, planes + 1.25 * reach])]])

    def masks(self, axes: list[Axis], depths: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """The hole in the layout of a `Convolution` whose spectra have `shape`."""
        pairs, planes, *sizes = shape
        centres = np.r_[(depths[1:] + depths[:-1]) / 2, np.inf][: 2 * pairs, None]
        masks = [((self.spans[2][0] < centres) & (centres < self.spans[2][1])).reshape(pairs, 2, planes)]
        for axis, span, size in zip(axes, self.spans, sizes, strict=False):
            seen = axis.lattice[-1] - axis.width * (np.arange(size) + 0.5)  # from the first node
            masks.append((span[0, 0] < seen) & (seen < span[1, 0]))
        return tuple(masks)

    def boxes(self, geometry: Geometry, stencils: list[Stencil]) -> Boxes:
        pairs = list(zip(self.spans, stencils[::-1], strict=True))
        low = np.stack([span[0, s.first] for span, s in pairs], axis=1)
        high = np.stack([span[1, s.first + s.weights.shape[1] - 1] for span, s in pairs], axis=1)
        return Boxes.covering(geometry, low, high)

    def filling(
        self, geometry: Geometry, kernel: Kernel, stencils: list[Stencil], dtype: Any
    ) -> Windows | None:
        """Exact values, scaled so that their squares make up what the holes leave out."""
        boxes = self.boxes(geometry, stencils)
        if not boxes.shape[0]:
            return None

        def share(edges: np.ndarray, span: np.ndarray, stencil: Stencil, part: slice) -> np.ndarray:
            low, high = span[:, stencil.first[part, None] + np.arange(stencil.weights.shape[1]), None]
            overlap = np.diff(np.clip(edges[:, None], low, high)) / np.maximum(np.diff(edges), 1e-30)[:, None]
            return np.sqrt(np.einsum("si,sic->sc", np.clip(stencil.weights[part], 0, 1), overlap))

        def fill(kernel: Kernel) -> np.ndarray:
            table = aligned((kernel.channels, len(geometry.points), *boxes.shape), dtype)

            def work(part: slice) -> None:
                axes = zip(boxes.edges(geometry, part), self.spans, stencils[::-1], strict=True)
                x, y, z = (share(*axis, part) for axis in axes)
                scale = z[:, :, None, None] * y[:, None, :, None] * x[:, None, None]
                table[:, part] = scale * boxes.exact(geometry, kernel, part)

            in_parallel(work, slices(len(geometry.points), CHUNK // boxes.nodes))
            return table

        return Windows.of(boxes.corners, tabulate(kernel, fill))
