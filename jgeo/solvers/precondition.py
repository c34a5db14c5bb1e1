"""An approximate inverse of a regulariser and a potential field's misfit, in the mesh's own modes."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jgeo.mesh import Mesh
from jgeo.objective.differences import Model, cell_length, cell_measure
from jgeo.objective.penalty import Quadratic, made_positive, ratio, root, stencil_diagonal
from jgeo.objective.problem import Linearisation, Problem

BLUR = {2: 4, 3: 2}  # modes to each side over which one probe's spectrum is averaged, by the mesh's axes


def signs(shape: tuple[int, ...], dtype: Any) -> Array:
    """Random ±1, the same at every call, so that a choice made with them can be repeated."""
    return jnp.asarray(np.random.default_rng(0).choice([-1, 1], shape), dtype)


@functools.lru_cache(maxsize=16)
def _modes(mesh: Mesh, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues, eigenvectors and diagonal of one axis's Laplacian, with the cell widths scaled out."""
    widths = mesh.widths[axis]
    steps = np.diff(np.eye(len(widths)), axis=0) * (cell_length(mesh) / np.diff(mesh.centres[axis]))[:, None]
    steps *= np.sqrt(widths[:-1, None] / widths)
    laplacian = steps.T @ steps
    values, vectors = np.linalg.eigh(laplacian)
    return np.maximum(values, 0), vectors, np.diag(laplacian)


def smoother(
    mesh: Mesh,
    stiffness: Float[ArrayLike, " 1+ndim"],
    dtype: jnp.dtype,
    diagonal: Model | None = None,
    seen: Model | None = None,
) -> Callable[[Model], Model]:
    """The inverse of the curvature of s₀·smallness + Σ sᵢ·smoothnessᵢ, on any tensor mesh without air.

    With a `diagonal`, that matrix is first scaled to have it, which accounts exactly for depth weights.

    `seen` adds the data's part: it is Jᵀ of white noise, in proportion to that matrix. At each horizontal
    wavenumber a potential field sees one vertical profile, so JᵀJ is nearly one term of rank 1 there, and
    the probe gives its shape and its size λ. The survey's edges and changes of σ break that picture. Taking
    out all of 1 + λ would only turn the large eigenvalues into small ones, so its square root is taken out.
    """
    values, vectors, diagonals = zip(*(_modes(mesh, axis) for axis in range(mesh.ndim)), strict=True)
    stiffness, diagonal, seen = jax.lax.stop_gradient((jnp.asarray(stiffness, dtype), diagonal, seen))
    smallness, smoothness = stiffness[0], stiffness[1:]
    longest = 2 * max(mesh.shape)  # smoothness alone is singular; smallness on this length makes it regular
    smallness = jnp.maximum(smallness, smoothness.max() / longest**2) + (stiffness.max() == 0)

    def combine(by_axis: tuple[np.ndarray, ...]) -> Array:
        return smallness + sum(smoothness[i] * mesh.along(i, a.astype(dtype)) for i, a in enumerate(by_axis))

    def rotate(x: Model, matrices: list[np.ndarray]) -> Model:
        # Each product takes the first axis and puts it last, so nothing is transposed in between.
        shape, x = x.shape, x.reshape(-1, math.prod(map(len, matrices))).T
        for matrix in reversed(matrices):
            x = jnp.tensordot(x.reshape(len(matrix), -1), matrix.astype(dtype), (0, 0))
        return x.reshape(shape)

    scale = (
        ratio(1.0, cell_measure(mesh, dtype))
        if diagonal is None
        else root(ratio(combine(diagonals), diagonal))
    )

    gain, back = jax.lax.rsqrt(combine(values)), [v.T for v in vectors]
    if seen is None:
        return lambda r: scale * rotate(rotate(scale * r, list(vectors)) * gain**2, back)

    layers, blur = -mesh.ndim, [_blur(len(w), BLUR[mesh.ndim]) for w in mesh.widths[:-1]]
    probe = rotate(scale * seen, list(vectors)) * gain
    peak = jnp.abs(probe).max()
    probe = ratio(probe, peak)  # so that its powers stay within float32
    lead = jax.lax.slice_in_dim(probe, 0, 1, axis=layers)  # the mode that is uniform with depth
    profile = rotate(probe * lead, blur)
    power = jnp.sum(profile**2, layers, keepdims=True)
    size = peak**2 * ratio(power, jnp.abs(jax.lax.slice_in_dim(profile, 0, 1, axis=layers)))
    profile *= root(ratio(1 - jnp.maximum((1 + size) ** -0.5, 1e-3), power))

    def apply(r: Model) -> Model:
        modes = rotate(scale * r, list(vectors)) * gain
        return scale * rotate(
            (modes - profile * jnp.sum(profile * modes, layers, keepdims=True)) * gain, back
        )

    return apply


def _blur(count: int, reach: int) -> np.ndarray:
    near = np.abs(np.arange(count)[:, None] - np.arange(count)) <= reach
    return near / near.sum(axis=0)


def seen_by(problem: Problem, data: Linearisation, weight: Any) -> Model | None:
    """The probe that `smoother` takes, where χ² has this `weight`; None if no field decays."""
    if not problem.forward.decay:
        return None
    return data.pull(signs(problem.data.shape, problem.data.dtype)) * jnp.sqrt(weight)


def regulariser_diagonal(problem: Problem, penalty: Quadratic) -> Model:
    return made_positive(stencil_diagonal(penalty.curvature, penalty.slope, problem.mesh.ndim))


def regulariser_inverse(
    problem: Problem, penalty: Quadratic, diagonal: Model | None = None, seen: Model | None = None
) -> Callable[[Model], Model]:
    """An approximate inverse of the curvature of `problem`'s regulariser; for parameters, the identity.

    Preconditioned by it, the normal equations are a multiple of the identity plus a term of low rank.
    """
    if problem.layout is not None or problem.regulariser is None:
        return lambda r: r
    diagonal = regulariser_diagonal(problem, penalty) if diagonal is None else diagonal
    stiffness = jnp.asarray(problem.regulariser.stiffness(problem.mesh.ndim)) * problem.quadratic
    return smoother(problem.mesh, stiffness, diagonal.dtype, diagonal, seen)
