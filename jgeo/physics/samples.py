"""Direct samples of a model, as down a drill hole."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.physics.operator import Operator
from jgeo.survey import as_points

SAMPLED = "samples"  # the `method` of such data


class _Cells(eqx.Module):
    cells: Int[Array, " n"]

    def __call__(self, model: Float[Array, "*shape"]) -> Float[Array, " n"]:
        return model.ravel()[self.cells]


def cells_at(mesh: Mesh, points: Float[np.ndarray, "n dim"]) -> Int[np.ndarray, " n"]:
    """The flat index of the cell that holds each point; −1 in air and outside the mesh."""
    index, inside = [], np.ones(len(points), bool)
    for edges, x in zip(mesh.edges, points.T, strict=True):
        inside &= (edges.min() <= x) & (x <= edges.max())
        index.append(np.searchsorted(np.abs(edges[1:-1] - edges[0]), np.abs(x - edges[0]), "right"))
    inside &= index[-1] >= mesh.air[*index[-2::-1]]
    return np.where(inside, np.ravel_multi_index(index[::-1], mesh.shape), -1)


def samples(mesh: Mesh, points: ArrayLike, kind: str = "samples", unit: str = "") -> Operator:
    """An operator that reads the model in the cell that holds each point."""
    points = as_points(points, "points")
    if points.shape[1] != mesh.ndim:
        raise InputError(f"the points have {points.shape[1]} coordinates; give {mesh.coordinates}")
    if (cells := cells_at(mesh, points)).min() < 0:
        raise InputError(f"the point {points[cells.argmin()].tolist()} lies in no rock cell of {mesh}")
    facts = {"kind": kind, "data_unit": unit, "model_unit": unit, "method": SAMPLED, "linear": True}
    return Operator(_Cells(jax.device_put(cells)), mesh, stations=points, **facts)
