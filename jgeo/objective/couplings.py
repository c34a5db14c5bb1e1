"""Couplings: plain functions `(a, b, mesh)` that measure how two models differ in structure.

A coupling returns residuals, which a joint scheme squares and integrates, or a scalar penalty.
Schemes pass the models scaled to an RMS change of 1 a cell, so a coupling needs no units.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jgeo.mesh import Mesh
from jgeo.objective.differences import Model, cell_length, cell_measure, gradient
from jgeo.objective.penalty import ratio, root


def _cross(a: list[Model], b: list[Model]) -> Array:
    if len(a) == 2:
        return a[0] * b[1] - a[1] * b[0]
    return jnp.stack([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def _square(vector: list[Model]) -> Model:
    return jnp.asarray(sum(component**2 for component in vector))


def cross_gradient(a: Model, b: Model, mesh: Mesh) -> Float[Array, "..."]:
    """τ = ∇a × ∇b in model units per m²: zero where the models change in parallel, or one is flat.

    It is one number a cell on a profile, and in 3D has a leading axis of (east, north, up) components.
    """
    return _cross(gradient(a, mesh), gradient(b, mesh))


def normalised_cross_gradient(a: Model, b: Model, mesh: Mesh, *, epsilon: float = 0.3) -> Float[Array, "..."]:
    """The cross product of the gradients' directions, so faint structure counts as much as strong.

    Gradients under `epsilon` times their model's RMS gradient fade out.
    """

    def direction(model: Model) -> list[Model]:
        slopes = gradient(model, mesh)
        length = root(_square(slopes) + epsilon**2 * _square(slopes).mean())
        return [ratio(slope, length) for slope in slopes]

    return _cross(direction(a), direction(b))


def gramian(a: Model, b: Model, mesh: Mesh) -> Float[Array, "..."]:
    """Residuals whose integrated squares are the Gram determinant of the two gradient fields.

    It vanishes when one model is a linear function of the other throughout the mesh.
    """
    u, v = jnp.stack(gradient(a, mesh)), jnp.stack(gradient(b, mesh))
    volume = cell_measure(mesh, a.dtype) ** 2
    uu, vv, uv = jnp.sum(volume * u * u), jnp.sum(volume * v * v), jnp.sum(volume * u * v)
    return jnp.stack([root(uu / 2) * (v - ratio(uv, uu) * u), root(vv / 2) * (u - ratio(uv, vv) * v)])


def joint_total_variation(a: Model, b: Model, mesh: Mesh, *, epsilon: float = 0.1) -> Float[Array, "..."]:
    """Residuals whose squares sum to Σ√(|∇a|² + |∇b|² + ε²), per cell length: edges are cheaper shared.

    They are in half-quadratic form, so value and gradient are exact and Gauss-Newton reweights.
    """
    slopes = jnp.stack([*gradient(a, mesh), *gradient(b, mesh)]) * cell_length(mesh)
    return _half_quadratic(slopes, epsilon)


def _half_quadratic_parts(slopes: Array, epsilon: float) -> tuple[Array, Array]:
    size = jnp.sqrt(jnp.sum(slopes**2, axis=0, keepdims=True) + epsilon**2)
    return jnp.concatenate([slopes, jnp.hypot(size, epsilon)]) / jnp.sqrt(2 * size), size


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _half_quadratic(slopes: Array, epsilon: float) -> Array:
    return _half_quadratic_parts(slopes, epsilon)[0]


@_half_quadratic.defjvp
def _frozen_size(epsilon: float, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The sum of squares is stationary in `size`, so holding that fixed leaves its gradient exact.
    residuals, size = _half_quadratic_parts(primals[0], epsilon)
    return residuals, jnp.concatenate([tangents[0], jnp.zeros_like(size)]) / jnp.sqrt(2 * size)


def cross_gradient_size(a: Model, b: Model, mesh: Mesh) -> Model:
    """|τ| in each cell."""
    tau = cross_gradient(a, b, mesh)
    return jnp.abs(tau) if mesh.ndim == 2 else root(jnp.sum(tau**2, axis=0))


def cross_gradient_rms(a: Model, b: Model, mesh: Mesh) -> Scalar:
    """The RMS of |τ| over the rock cells."""
    return root(jnp.sum(cross_gradient(a, b, mesh) ** 2) / float(mesh.size - mesh.air.sum()))


def likeness(a: Model, b: Model, mesh: Mesh) -> Scalar:
    """∫|∇a·∇b| / √(∫|∇a|² ∫|∇b|²): 1 when the models change in the same places and directions.

    Unlike τ, it cannot be improved by flattening: it ignores scale, and a flat model scores 0.
    """
    u, v = gradient(a, mesh), gradient(b, mesh)
    volume = cell_measure(mesh, a.dtype) ** 2
    shared = jnp.sum(volume * jnp.abs(sum(x * y for x, y in zip(u, v, strict=True))))
    return ratio(shared, root(jnp.sum(volume * _square(u))) * root(jnp.sum(volume * _square(v))))
