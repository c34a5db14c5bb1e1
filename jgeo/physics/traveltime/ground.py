"""The wave that runs along the ground of a profile.

Cells make steps of a slope, and a wave that grazes the steps is late by about a cell. Any real path bounds
the first arrival from above, so the time along the true ground can replace the grid's wherever it is earlier.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jgeo.mesh import Mesh


class GroundPaths(NamedTuple):
    """Paths through the ground's points over the columns' centres.

    Attributes:
        nodes: flat indices of the two nodes on top of each column.
        lengths: from each column's point to the next.
        columns: the first and the last column on each pick's path.
        legs: from the pick's two sensors to those columns' points.
        exists: whether both sensors are at the surface, with a column's centre between them.
    """

    nodes: Int[Array, "2 columns"]
    lengths: Float[Array, " columns-1"]
    columns: Int[Array, "2 n"]
    legs: Float[Array, "2 n"]
    exists: Bool[Array, " n"]

    def shorten(self, times: Float[Array, " n"], slowness: Float[Array, "*nodes"]) -> Float[Array, " n"]:
        left, right = slowness.ravel()[self.nodes]
        s = (left + right) / 2
        clock = jnp.cumsum(jnp.pad((s[1:] + s[:-1]) / 2 * self.lengths.astype(s.dtype), (1, 0)))
        first, last = clock[self.columns]
        west, east = s[self.columns] * self.legs.astype(s.dtype)
        along = west + last - first + east
        # On level ground the two are one wave: let no rounding error choose between their derivatives.
        return jnp.where(self.exists & (along < times * (1 - 1e-5)), along, times)


def ground_paths(mesh: Mesh, ends: Float[np.ndarray, "2 n 2"]) -> GroundPaths | None:
    """The paths between each pick's `ends`; None where there is no need, or in 3D."""
    if mesh.ground is None or mesh.ndim != 2 or mesh.air.min() == mesh.air.max():
        return None
    x, z = mesh.centres[0], np.minimum(mesh.ground, mesh.origin[1])
    ends = np.where(ends[0, :, :1] <= ends[1, :, :1], ends, ends[::-1])
    columns = np.stack([np.searchsorted(x, ends[0, :, 0]), np.searchsorted(x, ends[1, :, 0], "right") - 1])
    between = columns[0] <= columns[1]
    columns = columns.clip(0, len(x) - 1)
    thickness = mesh.widths[1][np.minimum(mesh.air, mesh.shape[0] - 1)]
    shallow = np.interp(ends[..., 0], x, z) - ends[..., 1] < thickness[columns]
    top = mesh.air * (len(x) + 1) + np.arange(len(x))
    legs = np.hypot(ends[..., 0] - x[columns], ends[..., 1] - z[columns])
    lengths = np.hypot(np.diff(x), np.diff(z))
    tables = np.stack([top, top + 1]), lengths, columns, legs, between & shallow.all(0)
    return GroundPaths(*jax.device_put(tables))
