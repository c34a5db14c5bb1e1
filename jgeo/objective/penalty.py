"""Penalties as lists of parts, and their local quadratic models.

Regularisers and couplings share one convention: an array is a residual, to be squared and summed;
a scalar is a penalty as it stands.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

Parts = Callable[[Any], list[Array]]


def total(parts: list[Array]) -> Scalar:
    return sum((p if p.ndim == 0 else jnp.sum(p * p) for p in parts), start=jnp.asarray(0.0))


def scaled(parts: list[Array], weight: Any) -> list[Array]:
    """The parts of `weight` times the penalty."""
    return [p * jnp.asarray(weight if p.ndim == 0 else weight**0.5, p.dtype) for p in parts]


def ratio(top: Any, bottom: Any, otherwise: Any = 0.0) -> Array:
    """top / bottom, or `otherwise` where the bottom is 0, with finite derivatives."""
    usable = bottom != 0
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), otherwise)


def root(square: Array) -> Array:
    """A square root whose derivative at 0 is 0."""
    positive = square > 0
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, square, 1)), 0)


class Quadratic(NamedTuple):
    """penalty(x + v) ≈ value + 2 slope·v + v·curvature(v), with Gauss-Newton curvature for residuals."""

    value: Scalar
    slope: PyTree
    curvature: Callable[[PyTree], PyTree]


def expand(parts: Parts, x: PyTree) -> Quadratic:
    """The quadratic model of a penalty about `x`, by autodiff."""
    values, push = jax.linearize(parts, x)
    pull = jax.linear_transpose(push, x)
    (slope,) = pull([p if p.ndim else jnp.full_like(p, 0.5) for p in values])

    def curvature(v: PyTree) -> PyTree:
        (product,) = pull([p if p.ndim else jnp.zeros_like(p) for p in push(v)])
        if all(p.ndim for p in values):
            return product
        half_scalars = jax.grad(lambda y: total([p for p in parts(y) if p.ndim == 0]) / 2)
        return jax.tree.map(jnp.add, product, jax.jvp(half_scalars, (x,), (v,))[1])

    return Quadratic(total(values), slope, curvature)


def stencil_diagonal(curvature: Callable[[Array], Array], like: Array, ndim: int) -> Array:
    """The diagonal of `curvature` on a mesh of `ndim` axes, from ndim + 1 products.

    The cells are coloured so that no two in one forward-difference stencil match. The result is exact for
    penalties on such differences, and a usable estimate for others.
    """
    axes = range(1, ndim + 1)
    colour = sum(k * jax.lax.broadcasted_iota(jnp.int32, like.shape, like.ndim - k) for k in axes) % (
        ndim + 1
    )

    def probe(c: Array, diagonal: Array) -> Array:
        return jnp.where(colour == c, curvature(jnp.asarray(colour == c, like.dtype)), diagonal)

    return jnp.abs(jax.lax.fori_loop(0, ndim + 1, probe, jnp.zeros_like(like)))


def made_positive(diagonal: Array) -> Array:
    """A diagonal to divide by: its zeros take its largest value, or 1 if it has no other."""
    return jnp.where(diagonal > 0, diagonal, diagonal.max() + (diagonal.max() == 0))
