"""The top of the rock in each column of a mesh: the sloping ground, or a whole cell's face."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jgeo.mesh import Mesh

PADDING = 1.5  # times the width of the narrower cells
Columns = Sequence[Int[np.ndarray, "*n"]]  # an index along each horizontal coordinate


class Terrain(NamedTuple):
    """A bilinear patch over each column. On smooth ground the patches meet; at a cliff they do not.

    Attributes:
        height: its elevation at the column's centre.
        slopes: its rise a metre there, along each horizontal coordinate.
        twist: its mixed second derivative; zero on a profile.
        cut: whether any patch differs from the top face of a whole cell.
    """

    mesh: Mesh
    height: Float[np.ndarray, "*columns"]
    slopes: Float[np.ndarray, "axes *columns"]
    twist: Float[np.ndarray, "*columns"]
    cut: bool

    @classmethod
    def of(cls, mesh: Mesh, steps: bool = False) -> "Terrain":
        """Ground above the mesh is left out. One that only follows layer boundaries is taken as steps."""
        zero = np.zeros(mesh.shape[1:])
        whole = cls(mesh, mesh.surface, np.stack([zero] * (mesh.ndim - 1)), zero, False)
        if steps or mesh.ground is None:
            return whole
        top, bottom = mesh.edges[-1][[0, -1]]
        height = np.where(mesh.air < mesh.shape[0], np.minimum(mesh.ground, top), bottom)
        if np.abs(height - mesh.surface).max() < 1e-6:
            return whole
        axes = range(mesh.ndim - 1)
        slopes = np.stack([_slope(height, mesh.widths[axis], -1 - axis) for axis in axes])
        twist = zero
        if mesh.ndim == 3:
            twist = (_slope(slopes[1], mesh.widths[0], -1) + _slope(slopes[0], mesh.widths[1], -2)) / 2
            for axis, widths in enumerate(mesh.widths[:-1]):  # no FFT can follow a slope across wide padding
                core = mesh.along(axis, widths <= PADDING * np.quantile(widths, 0.25))
                slopes[axis], twist = slopes[axis] * core, twist * core
        # From centre to corner, a patch falls no more than a typical cell's width, and stays in the mesh.
        halves = [mesh.along(axis, mesh.widths[axis]) / 2 for axis in axes]
        fall = sum(np.abs(slopes[axis]) * halves[axis] for axis in axes) + np.abs(twist) * math.prod(halves)
        most = np.minimum(max(np.median(w) for w in mesh.widths[:-1]), height - bottom)
        share = np.minimum(most / np.maximum(fall, 1e-30), 1)
        return cls(mesh, height, share * slopes, share * twist, True)

    def columns(self, points: Float[np.ndarray, "n _"], shift: float = 0.0) -> list[Int[np.ndarray, " n"]]:
        """The column that holds each point, once that is moved by `shift` along both axes."""
        return [
            np.clip(np.searchsorted(edges, points[:, axis] + shift, "right") - 1, 0, len(edges) - 2)
            for axis, edges in enumerate(self.mesh.edges[:-1])
        ]

    def under(self, points: Float[np.ndarray, "n _"], columns: Columns | None = None) -> np.ndarray:
        """The elevation of each point's patch, or that of the patches of `columns` where they are nearest."""
        columns = self.columns(points) if columns is None else columns
        where = tuple(reversed(columns))
        height, twisted = self.height[where], self.twist[where]
        for axis, index in enumerate(columns):
            half = self.mesh.widths[axis][index] / 2
            offset = np.clip(points[:, axis] - self.mesh.centres[axis][index], -half, half)
            height, twisted = height + self.slopes[axis][where] * offset, twisted * offset
        return height + twisted


def _slope(height: np.ndarray, widths: np.ndarray, axis: int) -> np.ndarray:
    """Central differences, limited so that a cliff stays a cliff and a smooth crest stays smooth."""
    if len(widths) == 1:
        return np.zeros_like(height)
    height = np.moveaxis(height, axis, -1)
    central = np.gradient(height, np.cumsum(widths) - widths / 2, axis=-1)
    ends = [(0, 0)] * (height.ndim - 1) + [(1, 1)]
    rises = np.pad(np.diff(height), ends, "edge")
    bends = np.pad(np.diff(rises), ends, "edge")
    limit = 2 * np.maximum(_minmod(rises, 2), _minmod(bends, 3)) / widths
    return np.moveaxis(np.clip(central, -limit, limit), -1, axis)


def _minmod(values: np.ndarray, count: int) -> np.ndarray:
    """The least size among each `count` neighbours along the last axis, or zero if their signs differ."""
    runs = np.lib.stride_tricks.sliding_window_view(values, count, -1)
    return np.maximum(runs.min(axis=-1), -runs.max(axis=-1)).clip(0)
