"""Gauss-Seidel sweeps over a grid of nodes that each hold one value a shot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jgeo.physics.loops import as_one_kernel

Index = tuple[Array, ...]
Field = Float[Array, "*nodes shots"]
Update = Callable[[Any, Field, Index, Index], Float[Array, " shots"]]


def at(array: Array, *index: Array | int) -> Array:
    """`array[index]` as a plain slice. An index beyond either end reads the end."""
    rest = array.shape[len(index) :]
    start = [jnp.int32(i) for i in (*index, *(0,) * len(rest))]
    return lax.dynamic_slice(array, start, (1,) * len(index) + rest, allow_negative_indices=False).reshape(
        rest
    )


def moved(index: Index, axis: int, step: Array | int) -> Index:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])


def shifted(field: Field, axis: int, step: int) -> Field:
    """At each node, the value `step` nodes further along `axis`; zero beyond the grid."""
    padding = [(-step, step, 0) if k == axis else (0, 0, 0) for k in range(field.ndim)]
    return lax.pad(field, jnp.zeros((), field.dtype), padding)


class Span(NamedTuple):
    """Along the last axis, sweeps to the east begin at line `first`, and sweeps to the west at line `last`.

    Waves mostly run away from their shots, so this spares nearly half of the visits.
    """

    first: Int[Array, ""]
    last: Int[Array, ""]


def span(eastward: Bool[Array, "*nodes shots"], westward: Bool[Array, "*nodes shots"]) -> Span:
    """The shortest sweeps that visit the marked nodes. With none marked, `first` is beyond the last line."""
    count = eastward.shape[-2]
    line = jnp.arange(count, dtype=jnp.int32)[:, None]
    start = (jnp.int32(count), jnp.int32(-1))
    marked = (jnp.where(eastward, line, start[0]), jnp.where(westward, line, start[1]))
    return Span(*lax.reduce(marked, start, hull, range(eastward.ndim)))


def hull(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    return lax.min(a[0], b[0]), lax.max(a[1], b[1])


def sweep(update: Update, tables: Any, field: Field, lines: Span, *, reverse: bool = False) -> Field:
    """One round of sweeps in all 4 (in 3D, 8) orders; with `reverse`, the same visits from last to first.

    `update(tables, field, index, steps)` gives a node's new values; `steps` holds the sweep's direction along
    each axis, 1 or -1. It may slice and do arithmetic, but not scatter or sort, and it must read every table.
    Under `vmap`, take the members in turn: batched indices would turn slices into scatters.
    """
    counts = field.shape[:-1]
    orders = 2 ** len(counts)

    def one_round(tables: Any, field: Field, lines: Span) -> Field:
        def one_order(order: Array, field: Field) -> Field:
            # The vertical turns fastest: a diving wave is done after one sweep down and the next one up.
            order = orders - 1 - order if reverse else order
            steps = tuple(1 - 2 * ((order >> axis) & 1) for axis in range(len(counts)))

            def visit(index: Index, field: Field) -> Field:
                axis = len(index)
                if axis == len(counts):
                    values = update(tables, field, index, steps).reshape((1,) * axis + (-1,))
                    corner = (*index, jnp.int32(0))
                    return lax.dynamic_update_slice(field, values, corner, allow_negative_indices=False)
                step, end = steps[axis], jnp.int32(counts[axis] - 1)
                first, last = lines if axis == len(counts) - 1 else (jnp.int32(0), end)
                start, length = jnp.where(step > 0, first, last), jnp.where(step > 0, end - first, last) + 1
                if reverse:
                    start, step = start + step * (length - 1), -step
                return _repeat(length, lambda i, field: visit((*index, start + step * i), field), field)

            return visit((), field)

        return _repeat(jnp.int32(orders), one_order, field)

    return as_one_kernel(one_round, tables, field, lines)


def _repeat(count: Array, body: Callable[[Array, Field], Field], field: Field) -> Field:
    return lax.fori_loop(jnp.int32(0), count, body, field)
