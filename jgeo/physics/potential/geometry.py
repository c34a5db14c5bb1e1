"""Stations against a mesh: which are allowed, and the local frame that the kernels work in."""

import itertools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError, warn
from jgeo.mesh import Mesh
from jgeo.physics.operator import Notes
from jgeo.survey import Survey, as_points
from jgeo.terrain import Terrain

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
    terrain: Terrain, stations: ArrayLike, *, singular: bool, underground: bool
) -> tuple[Float[np.ndarray, "n dim"], Notes]:
    """Check the stations and, for a field that is `singular` on cell edges, move them clear of the rock.

    Returns:
        The places to use, and notes on the terrain and on what was moved.
    """
    mesh = terrain.mesh
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(stations, lambda s: s is stations)):
        raise InputError(
            "stations are traced; they fix the operator's structure, so close over a NumPy array"
        )
    if isinstance(stations, Survey):
        raise InputError("stations is a whole Survey; give its positions, survey.stations")
    points = as_points(stations)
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
    _check_depth(terrain, points, singular, underground)
    used = _clear_of_rock(terrain, points.copy()) if singular else points
    return used, _terrain_note(terrain) + _station_note(terrain, points, used)


def _name(points: np.ndarray, bad: np.ndarray) -> str:
    first, more = int(bad.argmax()), int(bad.sum()) - 1
    where = ", ".join(f"{value:.10g}" for value in points[first])
    return f"station {first} at ({where})" + (f", like {more:,} more," if more else "")


def _gap(mesh: Mesh) -> float:
    return CLEARANCE * min(w.min() for w in mesh.widths)


def _check_depth(terrain: Terrain, points: np.ndarray, singular: bool, underground: bool) -> None:
    mesh, surface = terrain.mesh, terrain.under(points)
    levels, column = mesh.edges[-1], tuple(reversed(terrain.columns(points)))
    if underground:
        floor = np.full(len(points), levels[-1])
    elif mesh.ground is None:
        floor = np.full(len(points), levels[0 if singular else 1])
    else:  # the mesh's surface stands above the true ground by up to a cell, and by more on a steep slope
        window = (3,) * mesh.air.ndim
        around = np.lib.stride_tricks.sliding_window_view(np.pad(mesh.air, 1, "edge"), window)[column]
        floor = levels[np.minimum(around.reshape(len(points), -1).max(axis=1) + 1, len(levels) - 1)]
    deep = points[:, -1] < np.minimum(floor, surface) - CLEARANCE * mesh.widths[-1].min()
    if deep.any():
        top = surface[deep.argmax()]
        raise InputError(
            f"{_name(points, deep)} is {top - points[deep.argmax(), -1]:.6g} m below the mesh's surface, "
            f"which is at {top:.10g} m there; give elevations (up positive) rather than depths, "
            "or give the mesh its topography"
        )


def _clear_of_rock(terrain: Terrain, points: np.ndarray) -> np.ndarray:
    mesh, gap = terrain.mesh, _gap(terrain.mesh)
    sides = list(zip(terrain.columns(points, -gap), terrain.columns(points, gap), strict=True))
    touched = np.array(list(itertools.product(*sides)))  # (corner, axis, station)
    tops = terrain.under(points, list(touched.swapaxes(0, 1)))
    lowest = touched[tops.argmin(axis=0), :, np.arange(len(points))]
    on_edge = np.zeros(len(points), bool)
    for axis, edges in enumerate(mesh.edges[:-1]):
        x = points[:, axis]
        on_edge |= np.searchsorted(edges, x - gap) != np.searchsorted(edges, x + gap)
    points[:, -1] = np.maximum(points[:, -1], tops.min(axis=0) + gap * on_edge)
    at_step = (np.ptp(tops, axis=0) > 1e-3 * gap) & (points[:, -1] < tops.max(axis=0) + gap)
    for axis, edges in enumerate(mesh.edges[:-1]):
        inside = np.clip(points[:, axis], edges[lowest[:, axis]] + gap, edges[lowest[:, axis] + 1] - gap)
        points[:, axis] = np.where(at_step & (sides[axis][0] != sides[axis][1]), inside, points[:, axis])
    points[:, -1] = np.maximum(points[:, -1], terrain.under(points))  # a step aside may have led uphill
    return points


def _terrain_note(terrain: Terrain) -> Notes:
    mesh = terrain.mesh
    if mesh.ground is None:
        return ()
    text = "top cells cut at the ground" if terrain.cut else "whole cells (steps)"
    if (above := mesh.ground.max() - mesh.origin[-1]) > _gap(mesh):
        text += f"; ground up to {above:.3g} m above the mesh's top is left out"
    return (("terrain", text),)


def _station_note(terrain: Terrain, given: np.ndarray, used: np.ndarray) -> Notes:
    """What was moved, with a warning if by more than the clearance from an edge; or what lies in rock."""
    gap = _gap(terrain.mesh)

    def tally(distances: np.ndarray, what: str) -> str:
        count = f"{len(distances):,} of {len(given):,}"
        return f"{count} {what} by up to {distances.max():.3g} m (median {np.median(distances):.3g} m)"

    moved, buried = np.linalg.norm(used - given, axis=1), terrain.under(used) - used[:, -1]
    if moved.max() > 1e-3 * gap:
        text = tally(moved[moved > 1e-3 * gap], "were moved clear of the rock,")
        if moved.max() > 3 * gap:
            cause = "they lie under the mesh's ground" if terrain.cut else "whole cells stand above them"
            warn(f"stations: {text}, because {cause}")
    elif terrain.mesh.ground is None:
        return ()
    elif buried.max() > gap:
        text = "none was moved; " + tally(buried[buried > gap], "lie under the mesh's surface,")
    else:
        text = "none was moved"
    return (("stations", text),)
