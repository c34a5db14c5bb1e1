"""The depth to the shallowest sources, from the likelihood of potential-field data.

Fractal sources that fill the ground below a depth t give a spectrum of exp(−2kt) times a power of k.
Their field's covariance between two stations has a closed form, so scattered stations, flight lines and
uneven heights need no gridding. All of this is NumPy, and compiles nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jgeo.mesh import Mesh
from jgeo.objective.differences import cell_length

MOST_BLOCKS = 256  # the cost grows as the cube of this
TRIAL_DEPTHS, HALVINGS = 5, 2
TEMPERING = 0.5  # of the log-likelihood, since real sources are neither Gaussian nor spread evenly


class Readings(NamedTuple):
    """Data with their horizontal coordinates, heights above the ground, and noise variances."""

    places: Float[np.ndarray, "n axes"]
    heights: Float[np.ndarray, " n"]
    values: Float[np.ndarray, " n"]
    variances: Float[np.ndarray, " n"]


def source_depth(
    mesh: Mesh, positions: np.ndarray, values: np.ndarray, sigma: np.ndarray, decay: float, trend: bool
) -> float:
    """The depth t in metres, from a quarter of a cell to the mesh's base, by the posterior mean of ln t.

    A large survey is averaged in blocks. If those are too wide for the depth that they give, a second
    look is taken at smaller ones, where the data are roughest.

    Args:
        positions: the stations, relative to the mesh's origin.
        decay: 2 for gravity, 3 for its gradients and for magnetic data, and 4 for magnetic gradients.
        trend: whether to disregard a plane in the data. A base level always is.
    """
    positions, values, sigma = (np.asarray(x, np.float64) for x in (positions, values, sigma))
    cell, base = cell_length(mesh), float(mesh.widths[-1].sum())
    trials = np.geomspace(min(cell, base) / 4, base, TRIAL_DEPTHS)
    if not (np.isfinite(positions).all() and np.isfinite(values / sigma).all() and (sigma > 0).all()):
        return float(trials[0])  # inside jit; the inversion reports it
    readings = Readings(positions[:, :-1], _heights(mesh, positions), values, sigma**2)

    width = max(cell / 2, _least_width(readings.places))
    while len((found := _blocks(readings, width))[0].values) > MOST_BLOCKS:
        width *= 1.15
    blocks, roughness = found
    depth = _likeliest(blocks, trials, decay, trend)
    finer = max(cell, depth / 2)
    if width > 1.3 * finer and roughness.max() > 0:
        closer, _ = _blocks(readings, finer)
        distances = np.linalg.norm(closer.places - blocks.places[roughness.argmax()], axis=1)
        nearest = np.argsort(distances, kind="stable")[:MOST_BLOCKS]
        depth = _likeliest(Readings(*(column[nearest] for column in closer)), trials, decay, trend)
    return depth


def _heights(mesh: Mesh, positions: np.ndarray) -> np.ndarray:
    inner = [np.cumsum(widths)[:-1] for widths in mesh.widths[:-1]]
    column = [np.searchsorted(edges, x) for edges, x in zip(inner, positions.T, strict=False)]
    return np.maximum(positions[:, -1] - (mesh.surface - mesh.origin[-1])[*column[::-1]], 0)


def _least_width(places: np.ndarray) -> float:
    """A little under the width of blocks that would just tile the survey's box."""
    return 0.8 * float(np.prod(np.ptp(places, axis=0)) / MOST_BLOCKS) ** (1 / places.shape[1])


def _blocks(readings: Readings, width: float) -> tuple[Readings, np.ndarray]:
    """The means over squares of that width, and the variance in each beyond the noise's."""
    corner = readings.places.min(axis=0) - 0.26 * width  # so that no row of a grid lies on an edge
    index = ((readings.places - corner) // width).astype(np.int64)
    _, block = np.unique(np.ravel_multi_index(tuple(index.T), index.max(axis=0) + 1), return_inverse=True)
    counts = np.bincount(block)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(block, values) / counts

    places = np.column_stack([mean(x) for x in readings.places.T])
    values, noise = mean(readings.values), mean(readings.variances)
    roughness = mean((readings.values - values[block]) ** 2) - noise * (1 - 1 / counts)
    return Readings(places, mean(readings.heights), values, noise / counts), roughness


def _covariance(distances: np.ndarray, lift: np.ndarray, decay: float, axes: int) -> np.ndarray:
    """Of the sources' field, up to a factor and a constant.

    `lift` is the sum of the two stations' heights above the sources. Gravity's spectrum is
    exp(−k·lift)/k^(1 + axes), and a further power of decay multiplies that by k².
    """
    slant = np.sqrt(distances**2 + lift**2)
    if decay == 4:
        down = (lift / slant) ** 2
        return (3 * down - 1) / slant**3 if axes == 2 else lift * (4 * down - 3) / slant**4
    if axes == 2:
        return lift * np.log(lift + slant) - slant if decay == 2 else 1 / slant
    return lift * np.log(slant) - distances * np.arctan(distances / lift) if decay == 2 else lift / slant**2


def _likeliest(readings: Readings, trials: np.ndarray, decay: float, trend: bool) -> float:
    places, heights, values, variances = readings
    distances = np.sqrt(sum((x[:, None] - x) ** 2 for x in places.T))
    weights = variances**-0.5
    free = np.column_stack([np.ones(len(values)), *(places - places.mean(axis=0)).T * trend])
    free = weights[:, None] * free[:, np.any(free != 0, axis=0)]
    basis = np.linalg.qr(free)[0]

    def contrasts(x: np.ndarray) -> np.ndarray:
        return x - basis @ (basis.T @ x)

    data = contrasts(weights * values)

    def evidence(depth: float) -> float:
        covariance = _covariance(distances, heights[:, None] + heights + 2 * depth, decay, places.shape[1])
        powers, modes = np.linalg.eigh(contrasts(contrasts(weights[:, None] * covariance * weights).T))
        powers = np.maximum(powers, 0) / max(powers[-1], np.finfo(float).tiny)
        total = 1 + np.geomspace(1, 1e13, 120)[:, None] * powers  # a row for each strength of the sources
        return -0.5 * np.min(np.sum((data @ modes) ** 2 / total + np.log(total), axis=1))

    return float(np.exp(_posterior_mean(lambda x: evidence(np.exp(x)), np.log(trials))))


def _posterior_mean(evidence: Callable[[float], float], trials: np.ndarray) -> float:
    """From a few values of the log-likelihood, which crowd around its peak, and a parabola there."""
    known, step = {x: evidence(x) for x in trials}, trials[1] - trials[0]
    for _ in range(HALVINGS):
        peak, step = max(known, key=known.__getitem__), step / 2
        known |= {x: evidence(x) for x in (peak - step, peak + step) if trials[0] < x < trials[-1]}
    xs, ys = np.array(sorted(known.items())).T
    near = int(np.clip(ys.argmax(), 1, len(xs) - 2)) + np.arange(-1, 2)
    fine = np.linspace(xs[0], xs[-1], 400)
    parabola = np.polyval(np.polyfit(xs[near], ys[near], 2), fine)
    curve = np.where((xs[near[0]] <= fine) & (fine <= xs[near[-1]]), parabola, np.interp(fine, xs, ys))
    odds = np.exp(TEMPERING * (curve - curve.max()))
    return odds @ fine / odds.sum()
