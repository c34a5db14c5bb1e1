"""Between a lattice and what does not lie on it: stations on one side, unequal cells on the other."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jgeo.physics.potential.product import aligned
from jgeo.physics.potential.windows import Windows


class Stencil(NamedTuple):
    """Polynomial interpolation along one axis: each station's first node, and its weights from there on."""

    first: Int[np.ndarray, " n"]
    weights: Float[np.ndarray, "n order"]

    @classmethod
    def lagrange(cls, nodes: np.ndarray, x: np.ndarray, order: int) -> "Stencil":
        """From the `order` nearest of the ascending `nodes`. It never extrapolates with an order of 2."""
        order = min(order, len(nodes))
        x = np.clip(x, nodes[0], nodes[-1]) if order == 2 < len(nodes) else x
        first = np.clip(np.searchsorted(nodes, x) - (order + 1) // 2, 0, len(nodes) - order)
        near = [nodes[first + i] for i in range(order)]
        weights = np.ones((len(x), order))
        for i in range(order):
            for j in set(range(order)) - {i}:
                weights[:, i] *= (x - near[j]) / (near[i] - near[j])
        return cls(first, weights)


def interpolating(stencils: list[Stencil], dtype: Any) -> Windows:
    """The matrix from a lattice's nodes to the stations."""
    z, y, x = (stencil.weights for stencil in stencils)
    table = aligned((1, len(z), z.shape[1], y.shape[1], x.shape[1]), dtype)
    np.multiply((z[:, :, None] * y[:, None])[..., None], x[:, None, None], out=table[0])
    return Windows.of([stencil.first for stencil in stencils], jax.device_put(table, may_alias=True))


class Axis(NamedTuple):
    """One horizontal axis of a lattice.

    Attributes:
        edges: the mesh's cell boundaries, cut off where this lattice ends.
        lattice: the boundaries of the lattice's equal cells.
        nodes: where the field is computed.
    """

    edges: np.ndarray
    lattice: np.ndarray
    nodes: np.ndarray

    @classmethod
    def over(
        cls, edges: np.ndarray, x: np.ndarray, anchor: float, width: float, order: int, rounding: float
    ) -> "Axis":
        """Cells of `width` with a boundary at `anchor`, and nodes to interpolate to `x` with `order`."""
        tolerance = rounding / width + 1e-12
        at = (edges - anchor) / width
        spill = np.where(np.abs(at - at.round()) <= tolerance, 0, order // 2)
        low = np.where(spill, np.ceil(at) - spill, at.round()).min()
        high = np.where(spill, np.floor(at) + spill, at.round()).max()
        steps = (x - x.min()) / width
        if np.abs(steps - steps.round()).max() <= tolerance:  # the stations can be the nodes
            nodes = x.min() + width * np.arange(steps.max().round() + 1)
        else:  # cell centres, where the kernels are furthest from their singularities
            steps = (x - anchor) / width - 0.5
            span = np.arange(np.ceil(steps.min()) - order // 2, np.floor(steps.max()) + order // 2 + 1)
            nodes = anchor + width * (span + 0.5)
        return cls(edges, anchor + width * np.arange(low, high + 1), nodes)

    @property
    def width(self) -> float:
        return float(self.lattice[-1] - self.lattice[0]) / (len(self.lattice) - 1)

    @property
    def plain(self) -> bool:
        """Whether the lattice's cells are the mesh's own."""
        same = len(self.edges) == len(self.lattice)
        return same and np.abs(self.edges - self.lattice).max() < 1e-7 * self.width

    def stencil(self, x: np.ndarray, order: int) -> Stencil:
        steps = (x - self.nodes[0]) / self.width
        if np.abs(steps - steps.round()).max() < 1e-7:
            return Stencil(steps.round().astype(int), np.ones((len(x), 1)))
        return Stencil.lagrange(self.nodes, x, order)

    def spread(self, edges: np.ndarray, order: int) -> Float[np.ndarray, "lattice cells"]:
        """Values on the lattice's cells that have the same field, from afar, as each cell between `edges`.

        A cell is the difference of two steps, and a step is interpolated among the lattice's boundaries.
        That keeps the cell's first moments; with an order of 2, it gives the overlaps.
        """
        first, weights = Stencil.lagrange(self.lattice, edges, order)
        steps = np.zeros((len(self.lattice), len(edges)))
        steps[first[:, None] + np.arange(weights.shape[1]), np.arange(len(edges))[:, None]] = weights
        matrix = -np.diff(np.cumsum(steps, axis=0)[:-1], axis=1)
        return np.where(np.abs(matrix) < 1e-10, 0, matrix)


def planes_for(z: np.ndarray, spacing: float, radius: int, order: int, rounding: float) -> np.ndarray:
    """Depths from which to interpolate, to `z`, a field whose sources are `radius` spacings away."""
    low, span = z.min(), np.ptp(z)
    if span <= rounding:
        return np.array([low])
    allowed = math.prod(i + 0.5 for i in range(order // 2)) ** 2 / radius**order
    for count in range(1, order + 1):  # a few Chebyshev nodes, if they are as good as equal steps
        if 2 * (span / (4 * radius * spacing)) ** count <= allowed:
            return low + span * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    steps = math.ceil(span / spacing)
    return low + span / steps * np.arange(1 - order // 2, steps + order // 2 - 1)
