"""Checks of a problem's input. They raise on concrete values and pass traced ones through."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jgeo.errors import InputError


def traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def cast(value: Any, dtype: Any) -> Any:
    """`value` in `dtype`. A concrete value stays in NumPy, where checking it compiles nothing."""
    if any(np.iscomplexobj(leaf) for leaf in jax.tree.leaves(value)):
        raise InputError(
            "got complex numbers; give the real and the imaginary parts end to end, as one vector"
        )
    return jnp.asarray(value, dtype) if traced(value) else np.asarray(value, dtype)


def as_leaf(value: Any) -> Any:
    """A plain number as a NumPy one, which `jit` traces. It would compile anew for each Python float."""
    return np.float64(value) if isinstance(value, int | float) else value


def on_device(array: Any) -> jax.Array:
    return array if isinstance(array, jax.Array) else jax.device_put(array)


def require(name: str, value: Any, holds: Callable[[Any], Any], rule: str) -> None:
    """Raise, naming the first element of `value` for which `holds` is false."""
    if not traced(value) and not np.all(good := holds(value)):
        index = np.unravel_index(np.argmin(good), np.shape(good))
        where = f"[{', '.join(map(str, index))}]" if index else ""
        raise InputError(f"{name}{where} is {np.broadcast_to(value, np.shape(good))[index]:g}; {rule}")


def shaped(name: str, value: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """`value` as one number, or as an array with every axis of `shape` (in full, or of length 1)."""
    array = cast(value, dtype)
    tail = shape[-array.ndim :]
    if array.ndim and not (
        min(2, len(shape)) <= array.ndim <= len(shape)
        and all(n in (1, full) for n, full in zip(array.shape, tail, strict=True))
    ):
        raise InputError(f"{name} has shape {array.shape}; give one number, or an array of shape {shape}")
    return array


def held_constant(tree: Any) -> Any:
    """`tree` with no derivative through its arrays. Its other leaves stay as they are."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, tree)
