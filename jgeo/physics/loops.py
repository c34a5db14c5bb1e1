"""Loops of many small turns on a CPU."""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array


def as_one_kernel(function: Callable[..., Array], *arguments: Any) -> Array:
    """`function(*arguments)`, compiled whole. Each argument must be read, or the compiler aborts.

    XLA dispatches each operation in a loop's body separately, which costs more than a turn's arithmetic,
    unless a call carries these attributes. It sets them itself on tiny loops; the flag that widens its choice
    would act on the whole process. They change only the speed. The barrier stops constants being folded in.
    """
    meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments)]
    if any(mesh.size > 1 and not mesh.are_all_axes_manual for mesh in meshes):  # a kernel cannot span devices
        return function(*arguments)
    result = jax.jit(function)(*jax.lax.optimization_barrier(arguments))
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
