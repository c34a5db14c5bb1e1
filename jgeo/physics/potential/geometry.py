"""Stations against a mesh: which are allowed, and the local frame that the kernels work in."""

import itertools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.survey import Survey, as_points

CLEARANCE = 1e-3  # from an edge, where second derivatives diverge; a share of the smallest cell width


class Geometry(NamedTuple):
    """A mesh and its stations in (east, north, down) from the mesh's origin, in float64.

    A profile is one row of cells, with its stations in the middle of that row.

    Attributes:
        edges: ascending cell boundaries along each axis.
        air: the number of air cells on each column.
        rounding: how far float64 may have moved a coordinate before the origin was taken off, in metres.
    """

    edges: tuple[np.ndarray, ...]
    points: Float[np.ndarray, "n 3"]
    air: np.ndarray
    rounding: float

    @classmethod
    def of(cls, mesh: Mesh, stations: Float[np.ndarray, "n dim"]) -> "Geometry":
        edges = [np.r_[0, np.cumsum(w, dtype=np.longdouble)].astype(float) for w in mesh.widths]
        points = stations - mesh.origin
        points[:, -1] *= -1
        rounding = 8 * float(np.spacing(max(np.abs(e).max() for e in (*mesh.edges, stations))))
        # A station meant to be on a face must not fall through it by rounding.
        below = np.clip(np.searchsorted(edges[-1], points[:, -1] + rounding, "right") - 1, 0, None)
        on_face = np.abs(points[:, -1] - edges[-1][below]) <= rounding
        points[on_face, -1] = edges[-1][below[on_face]]
        if mesh.ndim == 2:
            edges.insert(1, np.array([0.0, 1.0]))
            points = np.insert(points, 1, 0.5, axis=1)
        return cls(tuple(edges), points, np.atleast_2d(mesh.air), rounding)

    @property
    def shape(self) -> tuple[int, ...]:
        """(layers, rows, columns)."""
        return tuple(len(e) - 1 for e in reversed(self.edges))


def place(
    mesh: Mesh, stations: ArrayLike, *, singular: bool, underground: bool
) -> Float[np.ndarray, "n dim"]:
    """Check the stations and, for a field that is `singular` on cell edges, move them clear of the rock."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(stations, lambda s: s is stations)):
        raise InputError(
            "stations are traced; they fix the operator's structure, so close over a NumPy array"
        )
    if isinstance(stations, Survey):
        raise InputError("stations is a whole Survey; give its positions, survey.stations")
    points = as_points(stations).copy()
    if points.shape[1] != mesh.ndim:
        raise InputError(f"stations have {points.shape[1]} columns; on this mesh give {mesh.coordinates}")
    for axis, (edges, widths) in enumerate(zip(mesh.edges[:-1], mesh.widths, strict=False)):
        outside = (points[:, axis] < edges[0] - widths[0]) | (points[:, axis] > edges[-1] + widths[-1])
        if outside.any():
            raise InputError(
                f"{_name(points, outside)} is outside the mesh, whose {mesh.coordinates[axis]} runs from "
                f"{edges[0]:.10g} to {edges[-1]:.10g} m; "
                "check the coordinates' order and units, or widen the mesh"
            )
    _check_depth(mesh, points, singular, underground)
    return _clear_of_rock(mesh, points) if singular else points


def _name(points: np.ndarray, bad: np.ndarray) -> str:
    first, more = int(bad.argmax()), int(bad.sum()) - 1
    where = ", ".join(f"{value:.10g}" for value in points[first])
    return f"station {first} at ({where})" + (f", like {more:,} more," if more else "")


def _columns(mesh: Mesh, points: np.ndarray, reach: float = 0.0) -> list[np.ndarray]:
    """Along each horizontal coordinate, the cell that holds each point once moved by `reach`."""
    return [
        np.clip(np.searchsorted(edges, points[:, axis] + reach, "right") - 1, 0, len(edges) - 2)
        for axis, edges in enumerate(mesh.edges[:-1])
    ]


def _check_depth(mesh: Mesh, points: np.ndarray, singular: bool, underground: bool) -> None:
    levels, column = mesh.edges[-1], tuple(reversed(_columns(mesh, points)))
    if underground:
        floor = np.full(len(points), levels[-1])
    elif mesh.ground is None:
        floor = np.full(len(points), levels[0 if singular else 1])
    else:  # stair steps stand above the true ground by up to a cell, and by more on a steep slope
        window = (3,) * mesh.air.ndim
        around = np.lib.stride_tricks.sliding_window_view(np.pad(mesh.air, 1, "edge"), window)[column]
        floor = levels[np.minimum(around.reshape(len(points), -1).max(axis=1) + 1, len(levels) - 1)]
    deep = points[:, -1] < floor - CLEARANCE * mesh.widths[-1].min()
    if deep.any():
        surface = mesh.surface[column][deep.argmax()]
        raise InputError(
            f"{_name(points, deep)} is {surface - points[deep.argmax(), -1]:.6g} m below the mesh's surface, "
            f"which is at {surface:.10g} m there; give elevations (up positive) rather than depths, "
            "or give the mesh its topography"
        )


def _clear_of_rock(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    gap = CLEARANCE * min(w.min() for w in mesh.widths)
    sides = list(zip(_columns(mesh, points, -gap), _columns(mesh, points, gap), strict=True))
    touched = np.array(list(itertools.product(*sides)))  # (corner, axis, station)
    tops = mesh.surface[tuple(touched[:, axis] for axis in reversed(range(mesh.ndim - 1)))]
    lowest = touched[tops.argmin(axis=0), :, np.arange(len(points))]
    on_edge = np.zeros(len(points), bool)
    for axis, edges in enumerate(mesh.edges[:-1]):
        x = points[:, axis]
        on_edge |= np.searchsorted(edges, x - gap) != np.searchsorted(edges, x + gap)
    points[:, -1] = np.maximum(points[:, -1], tops.min(axis=0) + gap * on_edge)
    at_step = (tops.max(axis=0) > tops.min(axis=0)) & (points[:, -1] < tops.max(axis=0) + gap)
    for axis, edges in enumerate(mesh.edges[:-1]):
        inside = np.clip(points[:, axis], edges[lowest[:, axis]] + gap, edges[lowest[:, axis] + 1] - gap)
        points[:, axis] = np.where(at_step & (sides[axis][0] != sides[axis][1]), inside, points[:, axis])
    return points
