"""What every way of multiplying by the sensitivity matrix G has in common."""

import abc
import contextlib
import ctypes
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt

from jgeo.physics.potential.prism import Kernel, namespace

Cells = Float[Array, "channels layers rows columns"]
CHUNK = 150_000  # nodes evaluated at once on the host; with fewer, threads wait for the interpreter's lock


class Product(eqx.Module):
    """G, however it is held."""

    @abc.abstractmethod
    def __call__(self, model: Cells) -> Float[Array, " n"]:
        """G·model."""

    @abc.abstractmethod
    def squares(self, weights: Float[Array, " n"], like: Cells) -> Cells:
        """Σᵢ weightsᵢ·Gᵢⱼ², in the shape of `like`."""


class Plan(NamedTuple):
    """A way to compute, priced before any work is done.

    Attributes:
        setup, product: rough seconds to build it, and for one product. Only their ratios matter.
        memory: bytes at the peak.
    """

    method: str
    setup: float
    product: float
    memory: float
    build: Callable[[], Product]


def node_seconds(kernel: Kernel) -> float:
    """Rough time to evaluate the corner function once."""
    plain = 5e-9 * sum(3 if len(term) == 1 else 1 for term in kernel.terms) + 5e-9
    return plain if kernel.gradient is None else 8 * plain


def tabulate(kernel: Kernel, fill: Callable[[Kernel], np.ndarray]) -> Array:
    """A table that is linear in the kernel, with its channels first, computed on the host.

    Traced weights cannot go there, so each term is tabulated alone and JAX forms the sum.
    """
    if namespace(kernel.weights) is np:
        return jax.device_put(fill(kernel), may_alias=True)
    table = fill(kernel.basis())
    return jnp.tensordot(kernel.weights.astype(table.dtype), table, axes=1)


def pick(values: Float[Array, " m"], index: UInt[Array, " n"]) -> Float[Array, " n"]:
    """values[index], for an index that is known to be in range: its checks would be compiled too."""
    return values.at[index].get(mode="promise_in_bounds")


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros on a 64-byte boundary, which JAX adopts without a copy."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def in_parallel(work: Callable[[Any], None], items: Iterable[Any]) -> None:
    """NumPy releases the interpreter's lock, so threads share the set-up among the cores."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        list(pool.map(work, items))
    with contextlib.suppress(OSError, AttributeError, TypeError):  # only glibc has it, and needs it
        ctypes.CDLL(None).malloc_trim(0)  # or the threads' heaps keep what their temporaries took


def slices(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
