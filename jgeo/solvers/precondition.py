"""An approximate inverse of a regulariser, by diagonalising the mesh's Laplacian axis by axis."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jgeo.mesh import Mesh
from jgeo.objective.differences import Model, cell_length, cell_measure
from jgeo.objective.penalty import Quadratic, made_positive, ratio, root, stencil_diagonal
from jgeo.objective.problem import Problem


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
    mesh: Mesh, stiffness: Float[ArrayLike, " 1+ndim"], dtype: jnp.dtype, diagonal: Model | None = None
) -> Callable[[Model], Model]:
    """The inverse of the curvature of s₀·smallness + Σ sᵢ·smoothnessᵢ, on any tensor mesh without air.

    With a `diagonal`, that matrix is first scaled to have it, which accounts exactly for depth weights.
    """
    values, vectors, diagonals = zip(*(_modes(mesh, axis) for axis in range(mesh.ndim)), strict=True)
    stiffness, diagonal = jax.lax.stop_gradient((jnp.asarray(stiffness, dtype), diagonal))
    smallness, smoothness = stiffness[0], stiffness[1:]
    longest = 2 * max(mesh.shape)  # smoothness alone is singular; smallness on this length makes it regular
    smallness = jnp.maximum(smallness, smoothness.max() / longest**2) + (stiffness.max() == 0)

    def combine(by_axis: tuple[np.ndarray, ...]) -> Array:
        return smallness + sum(smoothness[i] * mesh.along(i, a.astype(dtype)) for i, a in enumerate(by_axis))

    def rotate(x: Model, matrices: list[np.ndarray]) -> Model:
        for axis, matrix in enumerate(matrices):
            cells = "zyx"[3 - 1 - axis :]
            x = jnp.einsum(f"...{cells},{cells[0]}k->...k{cells[1:]}", x, matrix.astype(dtype))
        return x

    scale = (
        ratio(1.0, cell_measure(mesh, dtype))
        if diagonal is None
        else root(ratio(combine(diagonals), diagonal))
    )

    def apply(r: Model) -> Model:
        return scale * rotate(rotate(scale * r, list(vectors)) / combine(values), [v.T for v in vectors])

    return apply


def regulariser_inverse(problem: Problem, penalty: Quadratic) -> Callable[[Model], Model]:
    """An approximate inverse of the curvature of `problem`'s regulariser.

    Preconditioned by it, the normal equations are a multiple of the identity plus a term of low rank.
    """
    ndim = problem.mesh.ndim
    diagonal = stencil_diagonal(penalty.curvature, penalty.slope, ndim)
    diagonal = made_positive(diagonal)
    stiffness = jnp.asarray(problem.regulariser.stiffness(ndim)) * problem.regulariser.quadratic
    return smoother(problem.mesh, stiffness, diagonal.dtype, diagonal)
