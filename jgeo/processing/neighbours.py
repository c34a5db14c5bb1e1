"""Comparison of each traverse line with the lines beside it.

Geology is smooth from line to line, and the errors of a flight are not. A divided difference across
neighbouring lines therefore holds mostly error: the basis of micro-levelling and of the lag's estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jgeo.errors import InputError
from jgeo.processing.tracks import Tracks


@dataclass(frozen=True)
class Transects:
    """The points where traverse lines meet evenly spaced transects at right angles to them.

    Attributes:
        sample: each point's fractional position among the tracks' samples.
        transect: the number of its transect. Points are sorted by this, then by `across`.
        across: its position along that transect, in metres.
    """

    sample: Float[np.ndarray, " points"]
    transect: Int[np.ndarray, " points"]
    across: Float[np.ndarray, " points"]

    @classmethod
    def of(cls, tracks: Tracks, interval: float) -> "Transects":
        turned = (tracks.y - tracks.y[0] + 1j * (tracks.x - tracks.x[0])) * np.exp(-1j * tracks.direction)
        u = (turned.real - turned.real.min()) / interval + 0.5
        samples, transects = [np.zeros(0)], [np.zeros(0, int)]
        for run in tracks.runs:
            if not tracks.ties[tracks.line[run.start]]:
                order = np.argsort(u[run], kind="stable") + run.start
                met = np.arange(np.ceil(u[order[0]]), u[order[-1]]).astype(int)
                samples.append(np.interp(met, u[order], order))
                transects.append(met)
        sample, transect = np.concatenate(samples), np.concatenate(transects)
        across = np.interp(sample, np.arange(len(u)), turned.imag)
        order = np.lexsort((across, transect))
        return cls(sample[order], transect[order], across[order])

    def take(self, values: np.ndarray) -> Float[np.ndarray, " points"]:
        """Interpolate one value a sample to the points."""
        below = np.minimum(self.sample.astype(int), len(values) - 2)
        return values[below] + (self.sample - below) * (values[below + 1] - values[below])

    @property
    def nearest(self) -> Int[np.ndarray, " points"]:
        return np.rint(self.sample).astype(int)

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbouring lines, in metres; repeat passes do not count."""
        gaps = np.diff(self.across)[np.diff(self.transect) == 0]
        if not gaps.size:
            raise InputError("no two lines run side by side; check the column that numbers the lines")
        return max(float(np.median(gaps[gaps >= 0.2 * np.percentile(gaps, 75)])), 1e-3)

    def differences(self, order: int) -> tuple[sparse.csr_array, Int[np.ndarray, "rows width"]]:
        """Divided differences across `order + 1` neighbours, each of unit norm, and the points in each.

        The order drops if too few lines lie side by side.
        """
        joined = (np.diff(self.transect) == 0) & (np.diff(self.across) <= 3.5 * self.spacing)
        group = np.r_[0, np.cumsum(~joined)]
        order = min(order, np.bincount(group).max() - 1)
        members = np.flatnonzero(group[order:] == group[:-order])[:, None] + np.arange(order + 1)
        v = self.across[members] / self.spacing + 1e-3 * np.arange(order + 1)  # parts repeat passes
        weights = 1 / np.prod(v[:, :, None] - v[:, None, :] + np.eye(order + 1), axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        starts = np.arange(0, weights.size + 1, order + 1)
        return sparse.csr_array((weights.ravel(), members.ravel(), starts), (len(v), len(group))), members


def line_spacing(tracks: Tracks) -> float:
    """The usual distance between traverse lines, in metres."""
    return Transects.of(tracks, max(tracks.length.max(), 1e-3) / 100).spacing
