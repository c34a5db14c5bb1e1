"""A sparse matrix whose every row is a box of entries, all boxes of one size.

Its product is a JAX primitive, so that each direction can take the form that is fast. Autodiff's transpose
would write out the whole table, scaled, and then scatter it, in several times the time.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float, UInt

from jgeo.physics.loops import as_one_kernel

Corners = UInt[Array, "n 3"]
Table = Float[Array, "channels n layers north east"]
Values = Float[Array, "channels a b c"]
Rows = Float[Array, " n"]

AT_ONCE = 2**20  # entries, so that what the compiler writes out stays in the cache


class Windows(eqx.Module):
    corners: Corners
    table: Table

    @classmethod
    def of(cls, corners: Sequence[np.ndarray], table: Table) -> "Windows":
        return cls(jax.device_put(np.stack(corners, axis=1).astype(np.uint32)), table)

    def __call__(self, values: Values, power: int = 1) -> Rows:
        """The product with `values`, after raising each entry to `power`."""
        table = self.table if power == 1 else self.table.astype(values.dtype) ** power
        return _product.bind(self.corners, table, values, shape=values.shape, transposed=False)

    def spread(self, rows: Rows, shape: tuple[int, ...]) -> Values:
        """The transpose's product with `rows`: their boxes, summed into zeros of this shape."""
        return _product.bind(self.corners, self.table, rows, shape=shape, transposed=True)


def _boxes(corners: Corners, table: Any, values: Values) -> Table:
    numbers = jax.lax.GatherDimensionNumbers((0, 2, 3, 4), (), (1, 2, 3))
    return jax.lax.gather(values, corners, numbers, (len(values), *table.shape[2:]), mode="promise_in_bounds")


def _strips(boxes: Array) -> list[tuple[int, Array]]:
    """`boxes` in equal strips along the last axis, each with its offset. What two share is 0 in the second.

    The compiler vectorises a loop of under 16 turns only if they fill the vectors.
    """
    width = boxes.shape[-1]
    if width >= 16 or width == (lanes := 2 ** int(math.log2(width))):
        return [(0, boxes)]
    rest = jnp.where(np.arange(width - lanes, width) >= lanes, boxes[..., -lanes:], 0)
    return [(0, boxes[..., :lanes]), (width - lanes, rest)]


def _gathered(corners: Corners, table: Table, values: Values) -> Rows:
    count = len(corners)
    parts = math.ceil(math.prod(table.shape) / AT_ONCE)
    size = math.ceil(count / parts)  # the last part may overlap the one before

    def rows(start: Any) -> Rows:
        here, entries = (
            jax.lax.dynamic_slice_in_dim(x, start, size, i) for i, x in enumerate((corners, table))
        )
        terms = entries.astype(values.dtype) * _boxes(here, table, values)
        strips = sum(strip for _, strip in _strips(terms))
        return sum(jnp.unstack(strips, axis=2)).sum(axis=(0, 2, 3))  # type: ignore[union-attr]

    # Each part is stored a turn late: XLA would join the sum to its storing, and run that on one core.
    def turn(part: Array, carry: tuple[Rows, Rows]) -> tuple[Rows, Rows]:
        return jax.lax.dynamic_update_slice(*carry, [(jnp.maximum(part, 1) - 1) * size]), rows(part * size)

    if parts == 1:
        return rows(0)
    first = jnp.zeros(count, values.dtype), jnp.zeros(size, values.dtype)
    done, last = jax.lax.fori_loop(np.uint32(0), np.uint32(parts), turn, first)
    return done.at[count - size :].set(last)


def _scattered(corners: Corners, table: Table, rows: Rows, shape: tuple[int, ...]) -> Values:
    spread = jax.linear_transpose(
        functools.partial(_boxes, corners, table), jax.ShapeDtypeStruct(shape, rows.dtype)
    )
    return spread(table.astype(rows.dtype) * rows[:, None, None, None])[0]


def _added_in_turn(corners: Corners, table: Table, rows: Rows, shape: tuple[int, ...]) -> Values:
    def loop(corners: Corners, table: Table, rows: Rows) -> Values:
        def add(row: Array, total: Values) -> Values:
            layer, north, east = corners[row]
            for offset, strip in _strips(table[:, row].astype(rows.dtype) * rows[row]):
                start = np.uint32(0), layer, north, east + np.uint32(offset)
                there = jax.lax.dynamic_slice(total, start, strip.shape)
                total = jax.lax.dynamic_update_slice(total, there + strip, start)
            return total

        return jax.lax.fori_loop(np.uint32(0), np.uint32(len(rows)), add, jnp.zeros(shape, rows.dtype))

    if table.shape[2:] == shape[1:] or len(rows) == 1:  # the corners would go unread, or the loop be undone
        return _scattered(corners, table, rows, shape)
    return as_one_kernel(loop, corners, table, rows)


def _lowering(transpose: Any) -> Any:
    def product(*arrays: Array, shape: tuple[int, ...], transposed: bool) -> Array:
        return transpose(*arrays, shape) if transposed else _gathered(*arrays)

    return mlir.lower_fun(product, multiple_results=False)


def _on_cpu(context: Any, *arguments: Any, **options: Any) -> Any:
    # `as_one_kernel` cannot see the devices from here, as the primitive's types carry no sharding.
    alone = getattr(context.module_context.axis_context, "num_devices", 0) == 1
    return _lowering(_added_in_turn if alone else _scattered)(context, *arguments, **options)


def _result(corners: Any, table: Any, x: Any, *, shape: tuple[int, ...], transposed: bool) -> Any:
    return jax.core.ShapedArray(shape if transposed else corners.shape[:1], x.dtype)


@functools.partial(jax.jit, static_argnames=("shape", "transposed"))
def _eagerly(*arrays: Array, shape: tuple[int, ...], transposed: bool) -> Array:
    return _product.bind(*arrays, shape=shape, transposed=transposed)


def _transpose(y: Any, corners: Corners, table: Any, x: Any, *, shape: Any, transposed: bool) -> list[Any]:
    y = ad.instantiate_zeros(y)
    if ad.is_undefined_primal(x):
        return [None, None, _product.bind(corners, table, y, shape=shape, transposed=not transposed)]
    values, rows = (y, x) if transposed else (x, y)
    outer = rows[:, None, None, None] * _boxes(corners, table.aval, values)
    return [None, outer.astype(table.aval.dtype), None]


def _batched(arrays: Sequence[Array], axes: Sequence[int | None], **options: Any) -> tuple[Array, int]:
    def one(members: dict[int, Array]) -> Array:
        return _product.bind(*(members.get(i, whole) for i, whole in enumerate(arrays)), **options)

    mapped = {i: jnp.moveaxis(arrays[i], axis, 0) for i, axis in enumerate(axes) if axis is not None}
    return jax.lax.map(one, mapped), 0


_product = Primitive("jgeo_windows")
_product.def_abstract_eval(_result)
_product.def_impl(_eagerly)
mlir.register_lowering(_product, _lowering(_scattered))
mlir.register_lowering(_product, _on_cpu, platform="cpu")
ad.defjvp(
    _product,
    None,
    lambda change, corners, table, x, **options: _product.bind(corners, change, x, **options),
    lambda change, corners, table, x, **options: _product.bind(corners, table, change, **options),
)
ad.primitive_transposes[_product] = _transpose
batching.primitive_batchers[_product] = _batched
