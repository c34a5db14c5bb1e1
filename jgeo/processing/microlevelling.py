"""Level errors found without ties, from the stripes that they leave."""

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float
from scipy import sparse

from jgeo.errors import InputError
from jgeo.processing.neighbours import Transects, line_spacing
from jgeo.processing.tracks import Tracks, spread

FEWEST = 5

EVIDENCE = 3
"""Geology is correlated along a line, so a whole line counts as only this many independent observations."""

GEOLOGY = 4
"""A ridge that stands this many standard deviations of the level error high for most of a line is geology."""


def line_errors(
    tracks: Tracks, order: int, max_error: float | None, free: np.ndarray | None = None
) -> tuple[Float[np.ndarray, "lines terms"], Bool[np.ndarray, " lines"]]:
    """The polynomial error of each line, and whether it had neighbours to be compared with.

    The errors are those that leave the field smoothest across the lines, under a prior on their size. Each
    place is weighted by the inverse of the curvature left around it, so quiet ground sets the levels. A ridge
    too strong to be an error never gains weight, and survives even if it follows a line from end to end.
    If `free` is given, the lines outside it keep their level.
    """
    traverses = np.sum(~tracks.ties)
    if traverses < FEWEST:
        raise InputError(f"levelling without ties needs {FEWEST} parallel lines or more, not {traverses}")
    length = np.median(tracks.length[~tracks.ties])
    points = Transects.of(tracks, max(min(line_spacing(tracks) / 2, length / 30), length / 100, 1e-3))
    line, values = tracks.line[points.nearest], points.take(tracks.values)
    difference, members = points.differences(2)
    rough, middle = difference @ values, members[:, 1]
    along = points.take(tracks.along)
    design = difference @ tracks.design(line, along, order)
    around = _neighbourhood(line[middle], points.transect[middle], middle)

    sizes = _error_sizes(rough, line[middle], tracks.basis(line, along, order)[middle], around)
    if max_error is not None:
        sizes = np.minimum(sizes / sizes[0], 1) * max_error / 3
    held = np.ones(len(tracks.names)) if free is None else np.where(free, 1, 1e16)
    precision = sparse.diags_array(np.outer(held, sizes**-2.0).ravel())
    height = np.c_[rough, _broad_ridges(points, values)[middle]]
    lasting = pd.DataFrame(height).groupby(line[middle]).transform("median").to_numpy()
    ridge = np.any(np.minimum(np.abs(height), np.abs(lasting)) > GEOLOGY * sizes[0], axis=1)
    least = 3 * EVIDENCE * (around @ (rough * ridge) ** 2) + (0.01 * sizes[0]) ** 2
    count = np.bincount(line)[line[middle]]
    share = EVIDENCE / np.maximum(count, np.median(count) / 2)

    terms = np.zeros(design.shape[1])
    for _ in range(10):
        weight = share / np.maximum(around @ (rough - design @ terms) ** 2, least)
        normal = design.T @ (design * weight[:, None]) + precision
        terms = scipy.sparse.linalg.spsolve(normal.tocsc(), design.T @ (weight * rough))
    reached = np.bincount(line[members.ravel()], minlength=len(tracks.names)) > 0
    return terms.reshape(-1, order + 1), reached


def _broad_ridges(points: Transects, values: np.ndarray) -> np.ndarray:
    """How far each point stands out from its second neighbours, in the scale of one line's error."""
    _, members = points.differences(4)
    height = np.zeros(len(values))
    if members.shape[1] == 5:
        (a, b, c), (u, v, w) = values[members[:, ::2]].T, points.across[members[:, ::2]].T
        height[members[:, 2]] = (b - a - (c - a) * (v - u) / (w - u + 1e-9)) / np.sqrt(1.5)
    return height


def _neighbourhood(owner: np.ndarray, transect: np.ndarray, point: np.ndarray) -> sparse.csr_array:
    """The average over nearby differences: a few along the line, and those on the lines beside it."""
    count = len(owner)

    def average(order: np.ndarray, key: np.ndarray, taps: list[int]) -> sparse.csr_array:
        offsets = np.arange(len(taps)) - len(taps) // 2
        other = np.clip(np.arange(count)[:, None] + offsets, 0, count - 1)
        weights = np.array(taps) * (key[order][other] - key[order][:, None] == offsets)
        weights = weights / weights.sum(axis=1, keepdims=True)
        return sparse.csr_array((weights.ravel(), (order.repeat(len(taps)), order[other].ravel())))

    place = owner * (transect.max() + 10) + transect
    return average(np.arange(count), point, [1, 4, 1]) @ average(np.argsort(place), place, [1] * 5)


def _error_sizes(
    rough: np.ndarray, owner: np.ndarray, basis: np.ndarray, around: sparse.csr_array
) -> np.ndarray:
    """The usual size of each polynomial term, from a robust fit to every line's differences."""
    floor = max(1e-3 * np.abs(rough).mean(), 1e-9)
    groups = pd.Series(rough).groupby(owner)
    residual = rough - groups.transform("median").to_numpy()
    weight = 1 / np.sqrt(around @ residual**2 + floor**2)
    fits = np.array(
        [
            np.linalg.lstsq(basis[rows] * weight[rows, None], rough[rows] * weight[rows], rcond=1e-2)[0]
            for rows in groups.indices.values()
        ]
    )
    return np.array([max(spread(term), floor) for term in fits.T])
