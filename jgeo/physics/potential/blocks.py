"""Values in a few whole cells that have, from afar, the field of what a cell gains or loses at the ground."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jgeo.physics.potential.facets import Facets
from jgeo.physics.potential.geometry import Geometry
from jgeo.physics.potential.interpolation import Stencil

ACROSS, DOWN = 3, 4  # cells whose values keep a facet's moments, along each axis
GAUSS = np.array([-0.5, 0.5]) / math.sqrt(3)  # two points in a cell of unit width


class Blocks(NamedTuple):
    """A block of whole cells for each column.

    Attributes:
        slots: the facet on top of each of the column's first rock cells, or −1.
        corners: each block's first layer, row and column.
    """

    geometry: Geometry
    facets: Facets
    slots: Int[np.ndarray, "top rows columns"]
    corners: Int[np.ndarray, "3 rows columns"]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, geometry: Geometry, facets: Facets, extra: int) -> "Blocks":
        layers, rows, columns = geometry.shape
        layer, j, i = np.unravel_index(facets.below, geometry.shape)
        rank = layer + extra - geometry.air[j, i]
        slots = np.full((rank.max() + 1, rows, columns), -1)
        slots[rank, j, i] = np.arange(len(rank))
        first = _steps(geometry, facets).first.reshape(-1, len(rank))
        low, high = geometry.air.copy(), np.minimum(geometry.air + len(slots), layers)
        np.minimum.at(low, (j, i), first.min(axis=0))
        np.maximum.at(high, (j, i), first.max(axis=0) + DOWN)
        shape = int((high - low).max()), min(ACROSS, rows), min(ACROSS, columns)
        starts = np.broadcast_arrays(low, *(np.indices((rows, columns)) - ACROSS // 2))
        corners = np.stack(
            [np.clip(s, 0, n - size) for s, n, size in zip(starts, geometry.shape, shape, strict=True)]
        )
        return cls(geometry, facets, slots, corners, shape)

    def values(self) -> Float[np.ndarray, "top rows columns down north east"]:
        """The values in each block that have, from afar, the field of what a top cell gains."""
        rank, j, i = np.nonzero(self.slots >= 0)
        first, weights = _steps(self.geometry, self.facets)
        start, size = self.corners[0, j, i], self.shape[0]
        steps = np.zeros((len(first), size + 1))
        places = (first - np.tile(start, len(GAUSS) ** 2))[:, None] + np.arange(DOWN + 1)
        np.put_along_axis(steps, places, weights, axis=1)
        rock = np.cumsum(steps[:, :-1], axis=1).reshape(len(GAUSS), len(GAUSS), -1, size)
        gain = rock - (start[:, None] + np.arange(size) >= (self.geometry.air[j, i] + rank)[:, None])
        east, north = (_moments(edges) for edges in self.geometry.edges[:2])
        values = np.zeros((*self.slots.shape, *self.shape))
        values[rank, j, i] = north[j, None] @ gain.transpose(2, 3, 0, 1) @ east[i, None].swapaxes(2, 3)
        values[:-1] -= values[1:]
        return values


def _steps(geometry: Geometry, facets: Facets) -> Stencil:
    """The facets' depths at Gauss's points, as (north, east, facet), interpolated among the layers' tops."""
    (east, north), (centre, p, q) = np.diff(facets.sides, axis=1)[:, 0], facets.planes
    depths = centre + GAUSS[:, None] * p * east + GAUSS[:, None, None] * q * north
    return Stencil.lagrange(geometry.edges[2], depths.ravel(), DOWN + 1)


def _moments(edges: np.ndarray) -> Float[np.ndarray, "cells neighbours points"]:
    """From values at a cell's Gauss points to values in its neighbours that have the same moments."""
    widths = np.diff(edges)
    size = min(ACROSS, len(widths))
    first = np.clip(np.arange(len(widths)) - ACROSS // 2, 0, len(widths) - size)
    around = (edges[first[:, None] + np.arange(size + 1)] - edges[:-1, None]) / widths[:, None] - 0.5
    powers = np.arange(size)[:, None]
    integrals = np.diff(around[:, None] ** (powers + 1)) / (powers + 1)
    return np.linalg.solve(integrals, GAUSS**powers / len(GAUSS))
