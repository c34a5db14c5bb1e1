"""Variation of information: a coupling that asks each model's value to tell the other's."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jgeo.mesh import Mesh
from jgeo.objective.differences import Model, cell_measure
from jgeo.objective.penalty import ratio, root

BINS = 25
REACH = 3.6  # of asinh(value/RMS), which is 18 times the RMS
SPACING = 2 * REACH / (BINS - 1)

Pair = Float[Array, "2 *shape"]


def variation_of_information(a: Model, b: Model, mesh: Mesh) -> Float[Array, "3 *shape"]:
    """Residuals whose mean square over the rock's volume is 2H(a, b) − H(a, a) − H(b, b), in nats.

    H is the entropy of a smooth joint histogram; H(a, a) stands for H(a), so that the histogram's own blur
    cancels. The measure is 0 if one model is a multiple of the other, and small for any one-to-one
    relation: unlike the cross-gradient it ties values, wherever they occur, and not directions.
    Value and gradient are exact, and Gauss-Newton sees the positive curvature of a mean-shift step.
    """
    return _half_quadratic(jnp.where(mesh.active, jnp.stack([a, b]), 0), mesh)


def _shares(mesh: Mesh, dtype: jnp.dtype) -> Model:
    volumes = jnp.broadcast_to(cell_measure(mesh, dtype) ** 2, mesh.shape)
    return volumes / volumes.sum()


def _sizes(models: Pair, shares: Model) -> Array:
    """Each model's RMS, or 1 if it is empty."""
    size = root(jnp.sum(shares * models**2, axis=range(1, models.ndim), keepdims=True))
    return jnp.where(size > 0, size, 1)


def _variation(models: Pair, shares: Model) -> Scalar:
    # Most cells are near zero and a few are far from it, so the bins widen with the value.
    levels = jnp.arcsinh(models / _sizes(models, shares)).reshape(2, -1, 1)
    centres = jnp.linspace(-REACH, REACH, BINS, dtype=models.dtype)
    a, b = jax.nn.softmax(-0.5 * ((levels - centres) / SPACING) ** 2)

    def entropy(first: Array, second: Array) -> Scalar:
        histogram = (first * shares.reshape(-1, 1)).T @ second
        return -jnp.sum(histogram * jnp.log(histogram + 1e-30))

    return jnp.maximum(2 * entropy(a, b) - entropy(a, a) - entropy(b, b), 0)


def _parts(models: Pair, mesh: Mesh) -> tuple[Array, Pair]:
    """The residuals, and the slope of the first two with their own cell's value."""
    shares = _shares(mesh, models.dtype)
    value, gradient = jax.value_and_grad(_variation)(models, shares)
    slope = 1 / (SPACING * jnp.hypot(models, _sizes(models, shares)))
    moves = ratio(gradient, 2 * shares * slope)
    # A quadratic that promised more than the whole value would be too flat.
    stiffer = jnp.sqrt(jnp.maximum(ratio(jnp.sum(shares * moves**2), value), 1))
    rest = root(value - jnp.sum(shares * moves**2) / stiffer**2)
    return jnp.concatenate([moves / stiffer, jnp.full_like(moves[:1], rest)]), slope * stiffer


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _half_quadratic(models: Pair, mesh: Mesh) -> Array:
    return _parts(models, mesh)[0]


@_half_quadratic.defjvp
def _frozen_rest(mesh: Mesh, primals: tuple[Pair], tangents: tuple[Pair]) -> tuple[Array, Array]:
    residuals, slope = _parts(primals[0], mesh)
    return residuals, jnp.concatenate([slope * tangents[0], jnp.zeros_like(slope[:1])])
