"""A while loop that, under `vmap`, does not make a whole batch wait for its slowest members."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jgeo.objective.compiling import may_differentiate

SHARE = 0.25  # of the batch. On a CPU, a batched turn costs about as much as this many single ones


def until_done(turn: Callable[[Any], Any], first: Any) -> Any:
    """Apply `turn` until the carry is `done`. It has no derivative.

    A batch turns together while most of it is at work. The rest then finish one by one.
    """
    if not may_differentiate() or jax.default_backend() != "cpu":  # no batch can come, or it is cheap
        return jax.lax.while_loop(lambda carry: ~carry.done, turn, first)
    program, structure = jax.make_jaxpr(turn)(first), jax.tree.structure(first)

    def step(constants: list[Any], carry: Any) -> Any:
        flat = jax.core.eval_jaxpr(program.jaxpr, constants, *jax.tree.leaves(carry))
        return jax.tree.unflatten(structure, flat)

    def alone(constants: list[Any], carry: Any) -> Any:
        return jax.lax.while_loop(lambda c: ~c.done, lambda c: step(constants, c), carry)

    loop = custom_vmap(alone)

    @loop.def_vmap
    def batched(size: int, mapped: list[Any], constants: list[Any], carry: Any) -> Any:
        axes = [0 if own else None for own in mapped[0]]
        carry = jax.tree.map(
            lambda x, own: x if own else jnp.broadcast_to(x, (size, *x.shape)), carry, mapped[1]
        )

        def unless_done(values: list[Any], old: Any) -> Any:
            return jax.tree.map(lambda a, b: jnp.where(old.done, a, b), old, step(values, old))

        def finish_one(batch: Any) -> Any:
            index = jnp.argmin(batch.done)
            values = [x[index] if own else x for x, own in zip(constants, mapped[0], strict=True)]
            member = alone(values, jax.tree.map(lambda x: x[index], batch))
            return jax.tree.map(lambda rows, row: rows.at[index].set(row), batch, member)

        def together(batch: Any) -> Any:
            return jax.vmap(unless_done, (axes, 0))(constants, batch)

        carry = jax.lax.while_loop(lambda batch: jnp.sum(~batch.done) > SHARE * size, together, carry)
        carry = jax.lax.while_loop(lambda batch: ~batch.done.all(), finish_one, carry)
        return carry, jax.tree.map(lambda _: True, carry)

    return loop(*jax.lax.stop_gradient((list(program.consts), first)))
