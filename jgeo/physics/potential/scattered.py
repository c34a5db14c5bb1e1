"""The fast product for any stations over any tensor mesh.

The model is convolved onto a few level planes and interpolated to the stations. For nearby cells a sparse
table replaces that by the exact value. Unequal cells are first spread onto the lattice of the commonest
cell; padding far from every station goes onto coarser lattices, each a ring around the one before.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt

from jgeo.physics.potential.convolution import Convolution, Lattice
from jgeo.physics.potential.geometry import Geometry
from jgeo.physics.potential.interpolation import Axis, Stencil, interpolating, planes_for
from jgeo.physics.potential.nearby import Boxes, Hole, corrections
from jgeo.physics.potential.prism import Kernel
from jgeo.physics.potential.product import Cells, Plan, Product, node_seconds, pick
from jgeo.physics.potential.windows import Windows

# Accuracy met: (points of interpolation an axis, radius of the exact table in cells).
RULES = {1e-2: (4, 4), 1e-3: (6, 5), 1e-4: (6, 8), 1e-5: (8, 9), 1e-6: (10, 11)}
COARSENING = 4
HOLE = 2  # cells
SINGLE_ABOVE = 1e8  # bytes of tables; larger ones are stored, though not applied, in float32

Spread = list[tuple[Any, Any]]  # terms of matrices along (northing, easting); None is the identity


def _spread(terms: Spread, model: Cells) -> Cells:
    def term(north: Array | None, east: Array | None) -> Array:
        values = model if east is None else model @ east.T
        return values if north is None else jnp.einsum("ar,clrb->clab", north, values)

    return sum((term(*pair) for pair in terms[1:]), term(*terms[0]))


class Tier(eqx.Module):
    """The field of one lattice's share of the model. The `rough` parts serve the squared kernel."""

    spread: Spread
    convolution: Convolution
    stencil: Windows
    rough_spread: Spread
    rough_stencil: Windows

    def __call__(self, model: Cells) -> Float[Array, " n"]:
        return self.stencil(self.convolution(_spread(self.spread, model))[None])

    def squared(self, model: Cells, hole: Any) -> Float[Array, " n"]:
        return self.rough_stencil(self.convolution.squared(_spread(self.rough_spread, model), hole)[None])


class Scattered(Product):
    """Tiers from fine to coarse, and the table of corrections.

    Inside, stations with a row in that table come first, sorted by place; `rank` restores their order.
    """

    tiers: list[Tier]
    near: Windows | None
    hole: tuple[Array, ...]
    filling: Windows | None
    rank: UInt[Array, " n"]

    def __call__(self, model: Cells) -> Float[Array, " n"]:
        parts = [tier(model) for tier in self.tiers]
        if self.near is not None:
            parts.append(jnp.pad(self.near(model), (0, len(self.rank) - len(self.near.corners))))
        return pick(sum(parts[1:], parts[0]), self.rank)

    def squares(self, weights: Float[Array, " n"], like: Cells) -> Cells:
        def total(model: Cells) -> Array:
            parts = [tier.squared(model, None if i else self.hole) for i, tier in enumerate(self.tiers)]
            if self.filling is not None:
                parts.append(self.filling(model, power=2))
            return jnp.vdot(weights, pick(sum(parts[1:], parts[0]), self.rank))

        return jax.grad(total)(like)


class Layout(NamedTuple):
    """Where a tier's lattice lies. `inner` holds the cell boundaries as the tier before cut them off."""

    axes: list[Axis]
    planes: np.ndarray
    inner: list[np.ndarray] | None

    def lattice(self, depths: np.ndarray) -> Lattice:
        x, y = self.axes
        offsets = [(x.nodes[0] - x.lattice[0], y.nodes[0] - y.lattice[0], z) for z in self.planes]
        cells = len(y.lattice) - 1, len(x.lattice) - 1
        return Lattice((x.width, y.width), depths, cells, (len(y.nodes), len(x.nodes)), np.array(offsets))

    def stencils(self, points: np.ndarray, order: int) -> list[Stencil]:
        """In the order of an array's axes: z, y, x."""
        x, y = (axis.stencil(at, order) for axis, at in zip(self.axes, points.T, strict=False))
        return [Stencil.lagrange(self.planes, points[:, 2], order), y, x]

    def spread(self, order: int, dtype: Any, depth: float | None = None) -> Spread:
        """For the kernel, or for its square if the typical `depth` of a cell below a station is given."""

        def matrix(axis: Axis, edges: np.ndarray) -> np.ndarray:
            if depth is None:
                return axis.spread(edges, order).astype(dtype)
            # A cell as wide as n lattice cells has about n times the sum of their squares, counting
            # only those over which the kernel has not yet died away.
            gap = np.maximum(axis.nodes[0] - axis.edges[1:], axis.edges[:-1] - axis.nodes[-1]).clip(0)
            scale = np.minimum(np.diff(axis.edges), 1.25 * (gap + depth)) / axis.width
            return (axis.spread(edges, order) * scale).astype(dtype)

        if self.inner is None:
            x, y = (None if axis.plain else matrix(axis, axis.edges) for axis in self.axes)
            return jax.device_put([(y, x)])
        east, north = (matrix(axis, axis.edges) for axis in self.axes)
        inner_east, inner_north = map(matrix, self.axes, self.inner)
        ring = [(north - inner_north, east), (inner_north, east - inner_east)]
        return jax.device_put([pair for pair in ring if all(part.any() for part in pair)] or ring[:1])


def core(edges: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """A boundary and the width of the typical cell under the stations."""
    widths = np.diff(edges)
    low, high = np.clip(np.searchsorted(edges, [x.min(), x.max()]) - 1, 0, len(widths) - 1)
    under = np.arange(low, high + 1)
    typical = np.quantile(widths[under], 0.25, method="lower")
    alike = np.flatnonzero(np.abs(widths - typical) < 1e-6 * typical)
    return edges[alike[len(alike) // 2]], float(widths[alike].mean())


def _layouts(geometry: Geometry, ndim: int, order: int, radius: int) -> list[Layout]:
    points, rounding = geometry.points, geometry.rounding
    anchors, widths = np.array([core(geometry.edges[i], points[:, i]) for i in range(2)]).T
    spacing = widths[: ndim - 1].max()
    height = geometry.edges[2][geometry.air.min()] - points[:, 2].max()  # above all rock
    layouts: list[Layout] = []
    while True:
        margin = (radius + order // 2) * COARSENING * spacing  # where the next lattice is accurate
        axes = []
        for i, (edges, x, anchor, width) in enumerate(
            zip(geometry.edges, points.T, anchors, widths, strict=False)
        ):
            ends = anchor + width * np.round(
                (np.array([x.min() - margin, x.max() + margin]) - anchor) / width
            )
            affordable = len(layouts[0].axes[i].lattice) if layouts else len(edges)
            if edges[-1] > max(1.25 * np.ptp(ends), affordable * width):
                edges = np.clip(edges, *ends)
            axes.append(Axis.over(edges, x, anchor, width, order, rounding))
        planes = planes_for(points[:, 2], max(spacing, height / (2 * radius)), radius, order, rounding)
        layouts.append(Layout(axes, planes, [axis.edges for axis in layouts[-1].axes] if layouts else None))
        if all(axis.edges is edges for axis, edges in zip(axes, geometry.edges, strict=False)):
            return layouts
        spacing *= COARSENING
        widths[: ndim - 1] = spacing


def _needs_table(geometry: Geometry, layout: Layout, reach: float) -> np.ndarray:
    """Which stations have rock within `reach` that the lattice does not give them exactly."""
    points = geometry.points
    close = points[:, 2] + reach > geometry.edges[2][geometry.air.min()]
    if np.ptp(points[:, 2]) > geometry.rounding or any(
        s.weights.size > len(points) for s in layout.stencils(points, 2)
    ):
        return close
    uneven = np.zeros(len(points), bool)
    for axis, x in zip(layout.axes, points.T, strict=False):
        steps = (axis.edges - axis.lattice[0]) / axis.width
        off = axis.edges[np.abs(steps - steps.round()) > 1e-7]
        uneven |= np.searchsorted(off, x - reach) < np.searchsorted(off, x + reach)
    return close & uneven


def plan_scattered(geometry: Geometry, kernel: Kernel, accuracy: float, dtype: Any) -> Plan | None:
    """None if `accuracy` is beyond this method."""
    rule = next((rule for met, rule in RULES.items() if met <= accuracy), None)
    if rule is None:
        return None
    order, radius = rule
    layouts = _layouts(geometry, kernel.ndim, order, radius)
    axes, planes, depths = layouts[0].axes, layouts[0].planes, geometry.edges[2]
    spacing = max(axis.width for axis in axes[: kernel.ndim - 1])
    radius += not all(axis.plain for axis in axes)  # a spread cell reaches beyond its own boundaries
    inner = geometry._replace(edges=(axes[0].edges, axes[1].edges, depths))
    needy = _needs_table(inner, layouts[0], radius * spacing)
    ranked = np.lexsort((inner.points[:, 0], inner.points[:, 1] // (8 * axes[1].width), ~needy))
    points, count, close = inner.points[ranked], len(ranked), int(needy.sum())
    inner, nearby = inner._replace(points=points), inner._replace(points=points[:close])
    boxes = Boxes.covering(nearby, nearby.points - radius * spacing, nearby.points + radius * spacing)
    lattices = [layout.lattice(depths) for layout in layouts]

    def price(itemsize: int) -> np.ndarray:
        stencils = len(layouts) * order ** (kernel.ndim - 1) * min(order, len(planes))
        entries = count * stencils + 1.3 * close * kernel.channels * math.prod(boxes.shape)
        setup = 0.5 * len(layouts) + close * boxes.nodes * 2 * node_seconds(kernel)
        own = np.array([setup, 2e-9 * entries, itemsize * entries])
        return own + np.sum([lattice.price(kernel, itemsize) for lattice in lattices], axis=0)

    storage = np.dtype(np.float32 if price(8)[2] > SINGLE_ABOVE and accuracy >= 1e-5 else dtype)
    tabled = kernel.within(accuracy) if storage == np.float32 else kernel

    def build() -> Scattered:
        fine, rough = ([layout.stencils(points, n) for layout in layouts] for n in (order, 2))
        tiers = [
            Tier(
                layout.spread(order, dtype),
                lattice.convolution(kernel, storage),
                interpolating(fine[i], storage),
                layout.spread(2, dtype, max(3 * spacing, depths[-1] / 2 - points[:, 2].mean())),
                interpolating(rough[i], storage),
            )
            for i, (layout, lattice) in enumerate(zip(layouts, lattices, strict=True))
        ]
        near = None
        if boxes.shape[0]:
            stencils = [Stencil(first[:close], weights[:close]) for first, weights in fine[0]]
            near = corrections(nearby, tabled, boxes, axes, planes, stencils, order, storage)
        hole = Hole.around(axes, planes, depths, HOLE * spacing)
        masks = jax.device_put(hole.masks(axes, depths, lattices[0].spectra_shape))
        filling = hole.filling(inner, tabled, rough[0], storage)
        return Scattered(tiers, near, masks, filling, jax.device_put(np.argsort(ranked).astype(np.uint32)))

    setup, product, memory = price(storage.itemsize)
    return Plan("fft-interpolated", setup, product, memory, build)
