"""Cut cells for the products by FFT, which know only whole ones.

What the top cells gain or lose is spread onto `Blocks` of whole cells, air included, and convolved with the
model. For the columns near each station, a sparse table replaces the blocks' field by the exact one.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt
from numpy.lib.stride_tricks import sliding_window_view

from jgeo.physics.potential.blocks import DOWN, Blocks
from jgeo.physics.potential.facets import FACET_NODES, Facets
from jgeo.physics.potential.geometry import Geometry
from jgeo.physics.potential.prism import Kernel, namespace
from jgeo.physics.potential.product import (
    CHUNK,
    Cells,
    Plan,
    Product,
    aligned,
    in_parallel,
    node_seconds,
    pick,
    slices,
    tabulate,
)
from jgeo.physics.potential.scattered import SINGLE_ABOVE, core
from jgeo.physics.potential.windows import Windows

REACH = 6.0  # cells from which a block is accurate to 1e-3; its error falls with the cube of distance
NUDGE = 1e-6  # of a cell
MIDDLE = 7  # columns across, beyond which a cut cell's sensitivity is taken to follow its volume

Table = tuple[list[np.ndarray], np.ndarray]  # each window's first row and column, and the entries


class Cut(Product):
    """A product over whole cells, with the ground's share added.

    `top` arrays hold the first few rock cells of each column, as many as the ground cuts anywhere.

    Attributes:
        extra: layers of air that `whole` has above the mesh, where that has too few for a block.
        blocks: the values that each top cell puts into its column's block.
        volumes: of the cut cells over those of whole ones.
        near: tables of the corrections, of the whole cells' field, and of the cut cells'.
        rows: each station's row in those, or one past the last.
    """

    whole: Product
    extra: int = eqx.field(static=True)
    air: Int[Array, "rows columns"]
    blocks: Windows
    volumes: Float[Array, "top rows columns"]
    near: tuple[Windows, ...] | None
    rows: UInt[Array, " n"]

    def _is_top(self, layers: int) -> Bool[Array, "top layers rows columns"]:
        return (np.arange(layers) - np.arange(len(self.volumes))[:, None])[:, :, None, None] == self.air

    def _top(self, model: Cells) -> Float[Array, "channels top rows columns"]:
        return jnp.where(self._is_top(model.shape[1]), model[:, None], 0).sum(axis=2)

    def _padded(self, model: Cells) -> Cells:
        return jnp.pad(model, ((0, 0), (self.extra, 0), (0, 0), (0, 0)))

    def _by_station(self, values: Array) -> Float[Array, " n"]:
        return pick(jnp.pad(values, (0, 1)), self.rows)

    def __call__(self, model: Cells) -> Float[Array, " n"]:
        top, whole = self._top(model), self._padded(model)
        spread = [self.blocks.spread(cells.ravel(), (1, *whole.shape[1:])) for cells in top]
        data = self.whole(whole + jnp.concatenate(spread))
        return data if self.near is None else data + self._by_station(self.near[0](top))

    def squares(self, weights: Float[Array, " n"], like: Cells) -> Cells:
        squares = self.whole.squares(weights, self._padded(like))[:, self.extra :]
        top = self._top(squares)

        def summed(table: Windows) -> Array:
            return jax.grad(lambda m: weights @ self._by_station(table(m, power=2)))(top)

        whole, cut = (0, 0) if self.near is None else map(summed, self.near[1:])
        top = jnp.maximum(top - whole, 0) * self.volumes**2 + cut
        is_top = self._is_top(like.shape[1])
        return jnp.where(is_top.any(axis=0), jnp.where(is_top, top[:, :, None], 0).sum(axis=1), squares)


class Near(NamedTuple):
    """The stations that have ground within reach, and an equal window of columns around each."""

    stations: Int[np.ndarray, " close"]
    homes: list[np.ndarray]
    corners: list[np.ndarray]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, blocks: Blocks, ndim: int, accuracy: float) -> "Near":
        geometry, (_, rows, columns) = blocks.geometry, blocks.geometry.shape
        points, depths = geometry.points, geometry.edges[2]
        widths = np.array([core(edges, x)[1] for edges, x in zip(geometry.edges[:2], points.T, strict=False)])
        thickest = np.diff(depths)[geometry.air.min() : geometry.air.max() + 2].max()
        size = max(*widths[: ndim - 1], 1.5 * thickest) * (1e-3 / max(accuracy, 1e-30)) ** (1 / 3)
        size *= 4 if ndim == 2 else 1  # on a profile, fields fall more slowly and a wide window is cheap
        home = [
            np.clip(np.searchsorted(geometry.edges[a], points[:, a]) - 1, 0, n - 1)
            for a, n in ((1, rows), (0, columns))
        ]

        def window(reach: float) -> tuple[list[np.ndarray], tuple[int, ...]]:
            shape = tuple(
                min(2 * math.ceil(reach / w - 1e-6) + 1, n)
                for w, n in zip(widths[::-1], (rows, columns), strict=True)
            )
            return [
                np.clip(at - s // 2, 0, n - s) for at, s, n in zip(home, shape, (rows, columns), strict=True)
            ], shape

        corners, shape = window(REACH * size)
        close = np.flatnonzero(depths[_least(geometry.air, shape)[*corners]] - points[:, 2] < REACH * size)
        if len(close):  # near the ground the data are strong, and the same error counts for less
            height = np.median(np.abs(depths[geometry.air[*home]] - points[:, 2])[close])
            corners, shape = window(min(REACH * size, size * (2 + math.floor(1.5 * height / size + 0.5))))
        return cls(close, [at[close] for at in home], [corner[close] for corner in corners], shape)

    def tables(self, blocks: Blocks, values: np.ndarray, kernel: Kernel, dtype: Any) -> list[Table]:
        """The corrections; and in the middle of each window, the whole cells' field and the cut cells'."""
        geometry, count = blocks.geometry, len(blocks.slots)
        middle = [min(size, MIDDLE) for size in self.shape]
        insets = [
            np.clip(home - m // 2 - corner, 0, size - m)
            for home, corner, size, m in zip(self.homes, self.corners, self.shape, middle, strict=True)
        ]
        made = [
            aligned((kernel.channels, len(self.stations), count, *shape), dtype)
            for shape in (self.shape, middle, middle)
        ]
        values = np.moveaxis(values, 0, 2).reshape(geometry.air.size, count, -1)
        values = values.astype(np.float32 if kernel.single else float)

        def work(part: slice) -> None:
            points = geometry.points[self.stations[part]]
            station = np.arange(len(points))[:, None, None]
            j, i = _window(self.corners, part, self.shape)
            column = j * geometry.shape[2] + i

            slots = np.moveaxis(blocks.slots.reshape(count, -1).take(column, 1), 0, 1)
            used = slots >= 0
            gain = np.zeros((kernel.channels, *slots.shape))
            gain[:, used] = blocks.facets.field(kernel, points.T.take(np.nonzero(used)[0], 1), slots[used])
            gain[:, :, :-1] -= gain[:, :, 1:]

            corners = blocks.corners.reshape(3, -1).take(column, 1)
            least = corners.min(axis=(2, 3))
            sizes = (corners.max(axis=(2, 3)) - least).max(axis=1) + blocks.shape
            starts = np.minimum(least, (geometry.shape - sizes)[:, None])
            axes = zip(geometry.edges, starts[::-1], sizes[::-1], points.T, strict=True)
            cells = kernel.cells(*(e[s[:, None] + np.arange(n + 1)] - at[:, None] for e, s, n, at in axes))
            starts = starts[..., None, None]
            top, south, west = corners - starts
            around = sliding_window_view(cells, blocks.shape, axis=(2, 3, 4))[:, station, top, south, west]
            around = around.reshape(*around.shape[:4], -1)
            made[0][:, part] = gain - np.einsum("csjib,sjitb->cstji", around, values.take(column, 0))

            north, east = _window(insets, part, middle)
            j, i = j[:, :1] + north, i[..., :1] + east
            rank = np.arange(count)[:, None, None, None]
            layer = np.minimum(geometry.air[j, i] + rank, geometry.shape[0] - 1)
            whole = cells[:, station, layer - starts[0], j - starts[1], i - starts[2]]
            made[1][:, part] = whole.swapaxes(1, 2)
            made[2][:, part] = (whole + gain[:, station, rank, north, east]).swapaxes(1, 2)

        in_parallel(work, slices(len(self.stations), 2 * CHUNK // self.nodes(blocks)))
        inner = list(map(np.add, self.corners, insets))
        return list(zip((self.corners, inner, inner), made, strict=True))

    def nodes(self, blocks: Blocks) -> int:
        """Roughly how many corner functions a station takes."""
        return math.prod(self.shape) * (FACET_NODES + 3 * blocks.shape[0])


def _window(corners: list[np.ndarray], part: slice, shape: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns in these stations' windows, to broadcast as (station, row, column)."""
    south, west = (corner[part, None, None] for corner in corners)
    return south + np.arange(shape[0])[:, None], west + np.arange(shape[1])


def _least(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    for axis, size in enumerate(shape):
        values = sliding_window_view(values, size, axis).min(axis=-1)
    return values


def plan_cut(
    plan_whole: Callable[[Geometry], list[Plan | None]],
    geometry: Geometry,
    facets: Facets,
    kernel: Kernel,
    accuracy: float,
    dtype: Any,
) -> list[Plan | None]:
    """Each of the plans that `plan_whole` makes for whole cells, with the ground's share added."""
    (x, y, depths), air = geometry.edges, geometry.air
    extra = max(DOWN - geometry.shape[0], 0)
    depths = np.r_[depths[1] * np.arange(-extra, 0), depths]
    geometry = geometry._replace(
        edges=(x, y, depths), air=air + extra, points=_off_walls(geometry, facets, kernel)
    )
    blocks = Blocks.of(geometry, facets, extra)
    near = Near.of(blocks, kernel.ndim, accuracy)
    close, count = len(near.stations), len(geometry.points)

    def build(plan: Plan) -> Cut:
        values, tables = blocks.values(), None
        concrete = kernel if namespace(kernel.weights) is np else kernel.basis()
        concrete = concrete.within(accuracy) if memory > SINGLE_ABOVE else concrete
        storage = np.float32 if concrete.single else dtype
        if close:
            tables = tuple(
                Windows.of([np.zeros(close, int), *corners], tabulate(kernel, lambda _, table=table: table))  # type: ignore[misc]
                for corners, table in near.tables(blocks, values, concrete, storage)
            )
        rows = np.full(count, close, np.uint32)
        rows[near.stations] = np.arange(close)
        volumes = np.ones(blocks.slots.shape)
        thickness = np.diff(depths)[np.minimum(geometry.air, len(depths) - 2)]
        volumes[0] += (facets.levels - facets.planes[0])[blocks.slots[0]] / thickness
        arrays = jax.device_put({"air": air, "volumes": volumes.astype(dtype), "rows": rows})
        table = jax.device_put(values.reshape(1, -1, *blocks.shape).astype(storage))
        shares = Windows.of([np.tile(corner.ravel(), len(values)) for corner in blocks.corners], table)
        return Cut(plan.build(), extra, blocks=shares, near=tables, **arrays)

    spread = blocks.slots.size * math.prod(blocks.shape)
    entries = kernel.channels * close * len(blocks.slots) * math.prod(near.shape)
    setup = 2e-8 * spread + close * near.nodes(blocks) * node_seconds(kernel)
    product, memory = 2e-9 * (kernel.channels * spread + entries), 24 * spread + 16 * entries
    return [
        plan
        and Plan(
            plan.method,
            plan.setup + setup,
            plan.product + product,
            plan.memory + memory,
            functools.partial(build, plan),
        )
        for plan in plan_whole(geometry._replace(air=np.minimum(geometry.air, blocks.corners[0])))
    ]


def _off_walls(geometry: Geometry, facets: Facets, kernel: Kernel) -> Float[np.ndarray, "n 3"]:
    """The stations, all shifted a hair if one is in line with a wall of the blocks' cells.

    Second derivatives jump there, and the convolution and the table must round to the same side.
    """
    points = geometry.points.copy()
    if len(kernel.terms[0]) == 1:
        return points
    for axis, edges in enumerate(geometry.edges[: kernel.ndim - 1]):
        x, hair = points[:, axis], NUDGE * np.diff(edges).min()
        if np.any(np.searchsorted(edges, x - hair / 2) < np.searchsorted(edges, x + hair / 2)):
            points[:, axis] += hair
            points[:, 2] -= 2 * hair * np.abs(facets.planes[1:]).max()  # and not into a slope
    return points
