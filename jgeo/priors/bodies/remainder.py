"""What the bodies leave unexplained, as an ordinary problem."""

import numpy as np

from jgeo.objective.problem import Problem
from jgeo.solvers.result import Result


def blurred(model: np.ndarray, ndim: int, cells: float = 1.0) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(model, cells, axes=range(-ndim, 0))


def remainder(
    problem: Problem, smooth: Result, mean: np.ndarray, variance: np.ndarray, clutter: float
) -> Problem:
    """`problem` with the bodies as its reference. It gives way where they are unsure, and little elsewhere.

    Args:
        smooth: the problem's own inversion, which says how much the ground varies, and where.
        mean, variance: of the bodies' contrasts.
        clutter: the share of the data's variance that is not theirs.
    """
    mesh, reference = problem.mesh, np.asarray(problem.reference)
    anomaly = (np.asarray(smooth.model) - reference) * mesh.rock
    by_depth = np.broadcast_to(1 / np.asarray(problem.weights), problem.shape)
    elsewhere = (0.01 * np.abs(mean).max() * by_depth / by_depth.mean()) ** 2
    elsewhere = elsewhere + 2 * clutter * (np.mean(anomaly**2) + blurred(anomaly**2, mesh.ndim))
    spread = np.sqrt(blurred(variance + 0.1 * mean**2, mesh.ndim) + elsewhere)
    start = np.clip(reference + mean * mesh.rock, np.asarray(problem.lower), np.asarray(problem.upper))
    start = np.where(mesh.rock, start, np.asarray(smooth.model))
    return problem.replace(
        reference=start, start=start, weights=spread.min() / spread if spread.all() else 1.0
    )
