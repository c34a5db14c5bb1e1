"""The exact FFT product, for equal cells under stations that lie on one or a few level lattices."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, UInt

from jgeo.physics.potential.convolution import Convolution, Lattice
from jgeo.physics.potential.geometry import Geometry
from jgeo.physics.potential.prism import Kernel
from jgeo.physics.potential.product import Cells, Plan, Product, pick


class Gridded(Product):
    convolution: Convolution
    index: UInt[Array, " n"]

    def __call__(self, model: Cells) -> Float[Array, " n"]:
        return pick(self.convolution(model).ravel(), self.index)

    def squares(self, weights: Float[Array, " n"], like: Cells) -> Cells:
        return jax.grad(lambda m: weights @ pick(self.convolution.squared(m).ravel(), self.index))(like)


def classes(values: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The values that differ by more than `tolerance`, and which of them each value is."""
    order = np.argsort(values)
    ranked = values[order]
    first = np.r_[True, np.diff(ranked) > tolerance]
    if np.any(ranked - ranked[first][np.cumsum(first) - 1] > tolerance):  # a chain of small gaps
        first = np.r_[True, np.diff(ranked) > 0]
    labels = np.empty(len(values), int)
    labels[order] = np.cumsum(first) - 1
    return ranked[first], labels


def plan_gridded(geometry: Geometry, kernel: Kernel, dtype: Any) -> Plan | None:
    """Stations with one elevation and one offset within their cell make a plane.

    None if the cells differ in size, or if the stations share too little to be called a grid.
    """
    cell, steps, offsets = [], [], []
    for edges, x in zip(geometry.edges[:2], geometry.points.T, strict=False):
        width = edges[-1] / (len(edges) - 1)
        tolerance = geometry.rounding + 1e-12 * width
        if np.abs(edges - width * np.arange(len(edges))).max() > tolerance:
            return None
        step = np.floor((x + tolerance) / width).astype(int)
        values, labels = classes(x - step * width, tolerance)
        cell.append(width)
        steps.append(step - step.min())
        offsets.append((values + step.min() * width, labels))
    offsets.append(classes(geometry.points[:, 2], geometry.rounding))
    plane = np.zeros(len(geometry.points), int)
    for values, labels in offsets:
        _, first, plane = np.unique(plane * len(values) + labels, return_index=True, return_inverse=True)
        if len(first) > max(1, len(plane) // 2):
            return None
    planes = np.stack([values[labels[first]] for values, labels in offsets], axis=1)
    points = int(steps[1].max()) + 1, int(steps[0].max()) + 1
    _, rows, columns = geometry.shape
    lattice = Lattice((cell[0], cell[1]), geometry.edges[2], (rows, columns), points, planes)

    def build() -> Gridded:
        index = np.ravel_multi_index((plane, steps[1], steps[0]), (len(planes), *points))
        return Gridded(lattice.convolution(kernel, dtype), jax.device_put(index.astype(np.uint32)))

    return Plan("fft", *lattice.price(kernel, np.dtype(dtype).itemsize), build)
