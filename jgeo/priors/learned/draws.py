"""Models about a result that have its deviations and still fit the data, for probabilities and masses."""

import numpy as np
from jaxtyping import Float

from jgeo.objective.problem import Problem
from jgeo.priors.learned.canvas import Canvas
from jgeo.priors.learned.linear import Linear, stations_of
from jgeo.solvers.result import Result

LENGTH = 0.12  # of the errors' correlation, as a share of the depth


def draws_about(
    problem: Problem, result: Result, rng: np.random.Generator, count: int
) -> Float[np.ndarray, "count *shape"]:
    """Smooth Gaussian fields of the result's deviation, less the part that the data would notice."""
    from scipy.ndimage import gaussian_filter

    canvas = Canvas(problem.mesh, stations_of(problem))
    model, deviation = np.asarray(result.model, float), np.asarray(result.fields["deviation"], float)
    spread = canvas.transposed(deviation) / np.maximum(canvas.transposed(np.ones_like(deviation)), 1e-9)
    linear = Linear(problem, canvas, spread)
    across = LENGTH * canvas.depth / canvas.cell
    moves = np.empty((count, *model.shape), np.float32)
    for move in moves:
        field = gaussian_filter(rng.normal(size=canvas.shape), (across, across, LENGTH * canvas.shape[2]))
        move[...] = canvas.to_mesh(
            linear.unseen(field * spread / (abs(linear.unit) * field.std())) * linear.unit
        )
    wanted = np.linalg.norm(canvas.to_mesh(spread)) * np.sqrt(count)
    return np.clip(model + moves * (wanted / (np.linalg.norm(moves) + 1e-30)), problem.lower, problem.upper)
