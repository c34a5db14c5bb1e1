"""Every station against every cell: exact anywhere, with G stored or recomputed."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jgeo.physics.potential.facets import FACET_NODES, Facets
from jgeo.physics.potential.geometry import Geometry
from jgeo.physics.potential.prism import Kernel
from jgeo.physics.potential.product import (
    CHUNK,
    Cells,
    Plan,
    Product,
    aligned,
    in_parallel,
    node_seconds,
    slices,
    tabulate,
)


class Dense(Product):
    matrix: Float[Array, "channels n cells"]

    def __call__(self, model: Cells) -> Float[Array, " n"]:
        return jnp.einsum("cnm,cm->n", self.matrix, model.reshape(len(model), -1))

    def squares(self, weights: Float[Array, " n"], like: Cells) -> Cells:
        return jnp.sum(weights[:, None] * self.matrix**2, axis=1).reshape(like.shape)


class Recomputed(Product):
    needs_double = True  # in float32 the corner functions of distant cells cancel to noise

    kernel: Kernel
    edges: tuple[Array, ...]
    points: Float[Array, "n 3"]
    facets: Facets | None

    def _rows(self, use: Callable[[Cells], Array]) -> Array:
        @jax.checkpoint  # or the transpose would keep every row
        def one(point: Array) -> Array:
            row = self.kernel.cells(*(e - p for e, p in zip(self.edges, point, strict=True)))
            if self.facets is None:
                return use(row)
            gain = self.facets.field(self.kernel, point[:, None])
            flat = row.reshape(len(row), -1).at[:, self.facets.below].add(gain)
            flat = flat.at[:, self.facets.above].add(-gain[:, self.facets.buried])
            return use(flat.reshape(row.shape))

        return jax.lax.map(one, self.points)

    def __call__(self, model: Cells) -> Float[Array, " n"]:
        return self._rows(lambda row: jnp.vdot(row.astype(model.dtype), model))

    def squares(self, weights: Float[Array, " n"], like: Cells) -> Cells:
        return jax.grad(lambda m: weights @ self._rows(lambda row: jnp.vdot(row.astype(m.dtype) ** 2, m)))(
            like
        )


def plan_dense(geometry: Geometry, facets: Facets | None, kernel: Kernel, dtype: Any) -> Plan:
    count, cells = len(geometry.points), math.prod(geometry.shape)
    nodes = math.prod(map(len, geometry.edges))

    def fill(kernel: Kernel) -> np.ndarray:
        matrix = aligned((kernel.channels, count, cells), dtype)

        def rows(part: slice) -> None:
            offsets = (e - p[:, None] for e, p in zip(geometry.edges, geometry.points[part].T, strict=True))
            matrix[:, part] = kernel.cells(*offsets).reshape(kernel.channels, -1, cells)
            if facets is not None:
                gain = facets.field(kernel, geometry.points[part].T[..., None])
                matrix[:, part, facets.below] += gain
                matrix[:, part, facets.above] -= gain[..., facets.buried]

        in_parallel(rows, slices(count, CHUNK // nodes))
        return matrix

    size = kernel.channels * count * cells * np.dtype(dtype).itemsize
    setup = count * _work(geometry, facets) * node_seconds(kernel)
    return Plan("dense", setup, size / 2e10, size, lambda: Dense(tabulate(kernel, fill)))


def plan_recomputed(geometry: Geometry, facets: Facets | None, kernel: Kernel) -> Plan | None:
    """None where JAX has no float64: in float32 the corner functions of distant cells cancel to noise."""
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        return None

    def build() -> Recomputed:
        return Recomputed(*jax.device_put((kernel, geometry.edges, geometry.points, facets)))

    nodes = _work(geometry, facets)
    product = 4 * len(geometry.points) * nodes * node_seconds(kernel)
    return Plan("recomputed", 0.5, product, 80.0 * kernel.channels * nodes, build)


def _work(geometry: Geometry, facets: Facets | None) -> int:
    """Evaluations of a corner function for one station."""
    return math.prod(map(len, geometry.edges)) + (0 if facets is None else FACET_NODES * len(facets.below))
