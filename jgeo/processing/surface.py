"""The surface of least curvature through scattered values, solved by multigrid."""

import warnings

import numpy as np
import scipy
from jaxtyping import Float
from scipy import sparse

from jgeo.errors import require_memory
from jgeo.processing.tracks import ProcessingWarning

STIFFNESS = 0.005
"""Curvature's weight against a node's data. With lines 4 cells apart, a wave 8 cells long loses under 1%."""


def check_size(nodes: float, remedy: str) -> None:
    require_memory(2000 * nodes, f"a grid of {nodes:,.0f} nodes", remedy)


def minimum_curvature(
    row: np.ndarray,
    column: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, int],
    aspect: float,
    tension: float,
    rim: np.ndarray | slice = slice(None),
) -> Float[np.ndarray, "rows columns"]:
    """Fit a grid to `values` at fractional (row, column) positions.

    Args:
        aspect: the distance between rows over that between columns.
        tension: the weight of slope beside curvature, both measured in cells. It damps overshoot in gaps.
        rim: which values set the regional plane, whose slope the surface takes far from any data.
    """
    design = np.c_[np.ones(len(row)), row - row.mean(), column - column.mean()]
    mean, north, east = np.linalg.lstsq(design[rim], values[rim], rcond=1e-6)[0]
    plane = (
        mean
        + north * (np.arange(shape[0])[:, None] - row.mean())
        + east * (np.arange(shape[1]) - column.mean())
    )

    (rows, row_weights), (columns, column_weights) = _parabola(row, shape[0]), _parabola(column, shape[1])
    nodes = (rows[:, :, None] * shape[1] + columns[:, None, :]).reshape(-1, 9)
    weight = np.bincount(nodes[:, 4])[nodes[:, 4]] ** -0.5  # dense readings share their node's one vote
    entries = row_weights[:, :, None] * column_weights[:, None, :] * weight[:, None, None]
    sample = sparse.csr_array(
        (entries.ravel(), nodes.ravel(), np.arange(0, nodes.size + 1, 9)), (len(row), plane.size)
    )
    sample.eliminate_zeros()

    y, x = _roughness(shape[0], aspect**0.5), _roughness(shape[1], aspect**-0.5)
    bending = (
        sparse.kron(y[2] + tension * y[1], x[0], "csr")
        + sparse.kron(y[0], x[2] + tension * x[1], "csr")
        + sparse.kron(2 * y[1], x[1], "csr")
    )
    normal = sparse.csr_array(STIFFNESS * bending + sample.T @ sample)
    right = sample.T @ (weight * (values - design @ [mean, north, east]))
    solution, failed = scipy.sparse.linalg.cg(
        normal, right, rtol=1e-6, maxiter=500, M=_multigrid(normal, shape)
    )
    if failed:
        warnings.warn("the surface did not converge; try a larger cell", ProcessingWarning, stacklevel=3)
    return plane + solution.reshape(shape)


def _parabola(position: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The three nearest nodes, and their weights in quadratic interpolation."""
    centre = np.rint(position).clip(1, count - 2).astype(int)
    t = position - centre
    return centre[:, None] + [-1, 0, 1], np.c_[t * (t - 1) / 2, 1 - t**2, t * (t + 1) / 2]


def _roughness(count: int, step: float) -> list[sparse.csr_array]:
    """DᵀD for the differences D of order 0, 1 and 2."""
    differences = [sparse.eye_array(count, format="csr")]
    for _ in range(2):
        differences.append((differences[-1][1:] - differences[-1][:-1]) / step)
    return [d.T @ d for d in differences]


def _refinement(count: int) -> sparse.csr_array:
    """Subdivision of quadratic B-splines: linear interpolation is too rough for a fourth-order equation."""
    if count <= 8:
        return sparse.eye_array(count, format="csr")
    fine = np.arange(count)
    weight = 0.75 - 0.5 * (fine % 2)
    return sparse.csr_array((np.r_[weight, 1 - weight], (np.r_[fine, fine], np.r_[fine // 2, fine // 2 + 1])))


def _multigrid(matrix: sparse.csr_array, shape: tuple[int, int]) -> "scipy.sparse.linalg.LinearOperator":
    """One symmetric V-cycle, with two steps of scaled Jacobi smoothing each way."""
    size, levels = matrix.shape, []
    while matrix.shape[0] > 1500:
        y, x = map(_refinement, shape)
        refine = sparse.kron(y, x, "csr")
        levels.append((matrix, 1 / abs(matrix).sum(axis=1), refine))
        matrix, shape = refine.T.tocsr() @ (matrix @ refine), (y.shape[1], x.shape[1])
    coarsest = scipy.sparse.linalg.splu(sparse.csc_array(matrix + 1e-13 * sparse.eye_array(matrix.shape[0])))

    def cycle(right: np.ndarray, depth: int = 0) -> np.ndarray:
        if depth == len(levels):
            return coarsest.solve(right)
        system, scale, refine = levels[depth]
        short, long = 1.15 * scale, 4.3 * scale  # Chebyshev's steps for eigenvalues from 0.1 to 1
        guess = short * right
        guess += long * (right - system @ guess)
        guess += refine @ cycle(refine.T @ (right - system @ guess), depth + 1)
        guess += long * (right - system @ guess)
        return guess + short * (right - system @ guess)

    return scipy.sparse.linalg.LinearOperator(size, cycle, dtype=np.float64)
