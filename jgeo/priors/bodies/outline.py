"""The outline of one body, and the share of each cell that it fills.

A body is a superellipsoid that may be turned, sheared and tapered: a pod, a block, a pipe, a dyke or a sill.
A profile is treated as a volume one cell wide, through which every body runs unchanged.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int

from jgeo.mesh import Mesh

# A shape is a vector of these. The depth and the three half-lengths are logarithms. The two leans are
# horizontal shifts per metre of depth, the tilts the reverse, and the last two square off the corners.
EAST, NORTH, DEPTH, WIDTH, LENGTH, HEIGHT, STRIKE = range(7)
LEAN_ACROSS, LEAN_ALONG, TILT_ACROSS, TILT_ALONG, TAPER, SQUARE_PLAN, SQUARE_SIDE = range(7, 14)
NUMBERS = 14
HALVES = slice(WIDTH, HEIGHT + 1)
OFF_PROFILE = [NORTH, LENGTH, STRIKE, LEAN_ALONG, TILT_ALONG, SQUARE_PLAN]

THINNEST = 0.36  # the least squared half-length that is drawn, in cells
FAINTEST = 4e-3  # the share at which the step is cut off
EDGE = 0.18  # the scale, in cells, of the logistic step that has a cell's own spread
Shape = Float[np.ndarray, " numbers"]
Triple = Float[np.ndarray, "3 n"]


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells along easting, northing and depth, from the mesh's top corner in units of `unit` metres."""

    edges: tuple[Float[np.ndarray, " _"], ...]
    ground: Float[np.ndarray, "rows columns"]
    unit: float
    profile: bool

    @classmethod
    def of(cls, mesh: Mesh, stride: int = 1) -> "Grid":
        """The cells of `mesh`, with `stride` of them merged along each horizontal axis."""
        unit = float(min(w.min() for w in mesh.widths[:-1]))
        edges = [np.r_[0, np.cumsum(w)] / unit for w in mesh.widths]
        edges[:-1] = [np.r_[e[:-1:stride], e[-1]] for e in edges[:-1]]
        if mesh.ndim == 2:
            edges.insert(1, np.array([-0.5, 0.5]))
        ground = np.atleast_2d(mesh.origin[-1] - mesh.surface)[::stride, ::stride] / unit
        return cls(tuple(edges), ground, unit, mesh.ndim == 2)

    @cached_property
    def centres(self) -> list[Float[np.ndarray, " _"]]:
        return [(e[1:] + e[:-1]) / 2 for e in self.edges]

    @cached_property
    def widths(self) -> list[Float[np.ndarray, " _"]]:
        return [np.diff(e) for e in self.edges]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(c) for c in reversed(self.centres))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def table(self) -> Float[np.ndarray, "6 cells"]:
        """Each cell's centre and widths."""
        both = [np.meshgrid(*axes[::-1], indexing="ij")[::-1] for axes in (self.centres, self.widths)]
        return np.array(both, np.float32).reshape(6, -1)

    def ground_at(self, east: float, north: float) -> float:
        column, row = (np.searchsorted(e[1:-1], x) for e, x in zip(self.edges, (east, north), strict=False))
        return float(self.ground[row, column])


class Outline(NamedTuple):
    """The cells that a body touches, its share of each, and that share's derivatives by the shape."""

    cells: Int[np.ndarray, " n"]
    share: Float[np.ndarray, " n"]
    slopes: Float[np.ndarray, "numbers n"]


def frame(shape: Inexact[np.ndarray, "numbers *batch"]) -> Inexact[np.ndarray, "3 3 *batch"]:
    """The matrix that takes an offset from the centre to the body's own unit coordinates."""
    cos, sin = np.cos(shape[STRIKE]), np.sin(shape[STRIKE])
    across, along = np.array([[cos, sin, -shape[LEAN_ACROSS]], [-sin, cos, -shape[LEAN_ALONG]]])
    down = -shape[TILT_ACROSS] * across - shape[TILT_ALONG] * along
    down[2] += 1
    return np.array([across, along, down]) * np.exp(-shape[HALVES, None])


def centre(shape: Shape, ground: float) -> Float[np.ndarray, " 3"]:
    return np.array([shape[EAST], shape[NORTH], ground + np.exp(shape[DEPTH])])


def outline(shape: Shape, ground: float, grid: Grid) -> Outline:
    """`shape` on `grid`. Its depth counts from `ground`."""
    stepped = frame(shape[:, None] + 1e-20j * np.eye(NUMBERS))  # a complex step gives the derivatives
    cells, offsets, widths = _nearby(stepped.real[..., 0], centre(shape, ground), shape[TAPER], grid)
    if grid.profile:
        stepped[1] = 0
    matrix, by_shape = stepped.real[..., 0].astype(np.float32), (1e20 * stepped.imag).astype(np.float32)
    squareness = (1 + np.tanh(shape[SQUARE_PLAN:] / 2)) / 2
    share, by_place, by_cell, by_form = _share(
        matrix @ offsets, matrix**2 @ widths**2, float(shape[TAPER]), *(1 + 4 * squareness).tolist()
    )
    by_matrix = by_place[:, None] * offsets + 2 * matrix[..., None] * by_cell[:, None] * widths**2
    slopes = by_shape.reshape(9, -1).T @ by_matrix.reshape(9, -1)
    slopes[:3] = -matrix.T @ by_place
    slopes[DEPTH] *= np.exp(shape[DEPTH])
    slopes[TAPER:] = by_form * np.r_[1, 4 * squareness * (1 - squareness)][:, None]
    kept = np.flatnonzero(share > FAINTEST)
    return Outline(cells[kept], share[kept] - FAINTEST, slopes.take(kept, axis=1))


def _nearby(matrix: np.ndarray, middle: np.ndarray, taper: float, grid: Grid) -> tuple[np.ndarray, ...]:
    """The cells in and around the body's bounding parallelepiped, their offsets, and their widths."""
    flare = np.exp(abs(taper) * np.array([1, 1, 0]))
    reach = np.abs(np.linalg.inv(matrix)) @ flare
    east, north, down = (
        np.flatnonzero(np.abs(c - m) < r + 1.5 * w)
        for c, w, m, r in zip(grid.centres, grid.widths, middle, reach, strict=True)
    )
    box = ((down[:, None, None] * grid.shape[1] + north[:, None]) * grid.shape[2] + east).ravel()
    table = grid.table.take(box, axis=1)
    table[:3] -= middle[:, None]
    margin = 1.3 * np.sqrt(matrix**2 @ table[3:] ** 2)
    inside = np.flatnonzero(np.all(np.abs(matrix @ table[:3]) < flare[:, None] + margin, axis=0))
    return box[inside], table[:3].take(inside, axis=1), table[3:].take(inside, axis=1)


def _share(place: Triple, cell: Triple, taper: float, plan: float, side: float) -> tuple[np.ndarray, ...]:
    """Each cell's share, and its derivatives by `place`, by `cell`, and by the other three arguments.

    `place` is a cell's centre and `cell` its squared extent, along the body's axes and in its half-lengths.
    The VJP is written out because a search calls this thousands of times, on arrays of changing size.
    """
    spread = 1 / np.sqrt(1 + (THINNEST * cell) ** 2)  # what is thinner than a cell is drawn wider and fainter
    level = place[2].clip(-1, 1)
    scale = spread.copy()
    scale[:2] *= np.exp(2 * taper * level)
    squares = place**2 * scale + 1e-4
    logs = np.log(squares)
    across, first, by_plan = _soft_maximum(logs[0], logs[1], plan)
    overall, sideways, by_side = _soft_maximum(across, logs[2], side)
    radius = np.exp(overall / 2)
    facing = squares**2 / np.sum(squares**2, axis=0)
    extent = np.sum(facing * cell * spread, axis=0)
    steepness = 1 / (EDGE * np.sqrt(extent))
    inside = (1 - radius) * steepness
    step = (1 + np.tanh(inside / 2)) / 2
    share = step * np.sqrt(spread.prod(0))

    by_inside = share * (1 - step)
    by_overall, by_extent = -by_inside * radius * steepness / 2, -by_inside * inside / (2 * extent)
    by_logs = by_overall * np.array([sideways * first, sideways * (1 - first), 1 - sideways])
    by_logs += 2 * by_extent * facing * (cell * spread - extent)
    by_place = 2 * by_logs / squares * place * scale
    by_log_scale = by_place * place / 2
    by_narrowing = 2 * (by_log_scale[0] + by_log_scale[1])
    by_place[2] += by_narrowing * taper * (level == place[2])
    by_cell = by_extent * facing * spread
    by_cell -= (by_log_scale + by_cell * cell + share / 2) * cell * (THINNEST * spread) ** 2
    by_form = np.array([by_narrowing * level, by_overall * sideways * by_plan, by_overall * by_side])
    return share, by_place, by_cell, by_form


def _soft_maximum(a: np.ndarray, b: np.ndarray, power: float) -> tuple[np.ndarray, ...]:
    """log(e^(power·a) + e^(power·b))/power, and its derivatives by a and by the power."""
    first = (1 + np.tanh(power * (a - b) / 2)) / 2
    value = np.maximum(a, b) - np.log(np.maximum(first, 1 - first)) / power
    return value, first, (b + first * (a - b) - value) / power


def thinnest(shape: Shape, profile: bool) -> int:
    """Which of the three half-lengths crosses the body where it is thinnest."""
    return WIDTH + int(np.argmax(np.linalg.norm(frame(shape), axis=1) * [1, not profile, 1]))


def swollen(shape: Shape, axis: int, step: float, profile: bool) -> Shape:
    """A nearly confocal shape, e^step times as long along `axis`. At equal mass it has the same field."""
    thickness, squares = 1 / np.linalg.norm(frame(shape)[axis - WIDTH]), np.exp(2 * shape[HALVES])
    new = shape.copy()
    new[HALVES] = np.log(np.maximum(squares + thickness**2 * np.expm1(2 * step), squares / 100)) / 2
    new[axis] = shape[axis] + step
    if profile:
        new[LENGTH] = 0
    return new


def volume(shape: Shape) -> float:
    """The volume, but for a constant factor."""
    return float(np.exp(shape[HALVES].sum()))
