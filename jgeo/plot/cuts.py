"""Plane cuts through a mesh, and the panel that shows a model on one."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.plot.colours import AIR, Scale
from jgeo.plot.page import Panel, plain_ticks

FLATTEST = 0.12  # a section flatter than this is stretched, and says so
RIM = 0.15  # the share of the width, on each side, within which an anomaly counts for less


def core(mesh: Mesh) -> list[slice]:
    """Along each coordinate, the cells to show: all but padding that is over thrice the usual width."""
    kept = [np.flatnonzero(w <= 3 * np.median(w)) for w in mesh.widths[:-1]]
    return [*(slice(cells[0], cells[-1] + 1) for cells in kept), slice(0, mesh.shape[0])]


def core_edges(mesh: Mesh) -> tuple[list[np.ndarray], str, float]:
    """The boundaries of the cells shown, in a unit that suits them; that unit; and its size in metres."""
    edges = [e[cells.start : cells.stop + 1] for e, cells in zip(mesh.edges, core(mesh), strict=True)]
    unit, size = ("km", 1000.0) if max(map(np.ptp, edges)) >= 3000 else ("m", 1.0)
    return [e / size for e in edges], unit, size


class Cut(NamedTuple):
    """The plane of two coordinates, which passes through `cell` (an index a coordinate) in 3D.

    If other cuts have `crossed` it there, their traces are drawn.
    """

    mesh: Mesh
    axes: tuple[int, int]
    cell: tuple[int, ...] = ()
    crossed: bool = True

    def of(self, model: np.ndarray) -> np.ndarray:
        index = [
            cells if axis in self.axes else self.cell[axis] for axis, cells in enumerate(core(self.mesh))
        ]
        return model[tuple(index[::-1])]

    def panel(
        self, model: np.ndarray, title: str, scale: Scale, outline: np.ndarray | None = None, bar: bool = True
    ) -> Panel:
        mesh, (edges, unit, size) = self.mesh, core_edges(self.mesh)
        x, y = (edges[axis] for axis in self.axes)
        upright = self.axes[1] == mesh.ndim - 1
        stretch = math.ceil(FLATTEST * np.ptp(x) / np.ptp(y)) if upright else 1
        if self.cell:
            (normal,) = {0, 1, 2} - set(self.axes)
            place = round(mesh.centres[normal][self.cell[normal]] / size, 1 if size == 1 else 2)
            title = f"{title}\nat {mesh.coordinates[normal]} {place:.10g} {unit}"

        def draw(ax: Axes) -> None:
            ax.pcolormesh(x, y, self.of(model), norm=scale.norm, cmap=scale.cmap, rasterized=True)
            if outline is not None:
                lines = LineCollection(list(_boundaries(self.of(outline), x, y)), colors="k", linewidths=1)
                ax.add_collection(lines, autolim=False)
            if self.cell and self.crossed:
                for axis, line in zip(self.axes, (ax.axvline, ax.axhline), strict=True):
                    line(mesh.centres[axis][self.cell[axis]] / size, color="0.3", ls=":", lw=0.6)
            ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), aspect=stretch, facecolor=AIR)
            ax.set_xlabel(f"{mesh.coordinates[self.axes[0]]} ({unit})")
            ax.set_ylabel(
                f"{mesh.coordinates[self.axes[1]]} ({unit})" + f"\nstretched ×{stretch}" * (stretch > 1)
            )
            plain_ticks(ax)

        return Panel(draw, title, stretch * np.ptp(y) / np.ptp(x), scale if bar else None)


def cuts(mesh: Mesh, models: Iterable[np.ndarray], at: Sequence[float] | None) -> list[Cut]:
    """A profile's one section; or a plan, a west-east and a south-north section through one point."""
    if mesh.ndim == 2:
        if at is not None:
            raise InputError(f"at is {at}, but a profile has only one section; leave it out")
        return [Cut(mesh, (0, 1))]
    cell = _strongest(mesh, models) if at is None else _cell_at(mesh, at)
    return [Cut(mesh, axes, cell) for axes in ((0, 1), (0, 2), (1, 2))]


def parallel_cuts(mesh: Mesh, across: str, at: int | Sequence[float]) -> list[Cut]:
    """Planes at these values of one coordinate, or so many, evenly spread over the cells that are shown."""
    if mesh.ndim != 3:
        raise InputError(f"{mesh} is a profile, which has only one section; draw it with jgeo.plot.sections")
    if across not in mesh.coordinates:
        raise InputError(f"across is {across!r}; choose one of {', '.join(mesh.coordinates)}")
    normal = mesh.coordinates.index(across)
    edges, shown = mesh.edges[normal], range(len(mesh.widths[normal]))[core(mesh)[normal]]
    if isinstance(at, int) and at >= 1:
        cells = list(dict.fromkeys(shown[(2 * i + 1) * len(shown) // (2 * at)] for i in range(at)))
    elif np.ndim(at) == 1 and np.size(at) and edges.min() <= np.min(at) and np.max(at) <= edges.max():
        cells = [int(np.abs(mesh.centres[normal] - place).argmin()) for place in np.asarray(at)]
    else:
        raise InputError(
            f"at is {at}; give a number of slices, or a list of {across}s "
            f"from {edges.min():.10g} to {edges.max():.10g} m"
        )
    first, second = (axis for axis in range(3) if axis != normal)
    return [Cut(mesh, (first, second), (cell,) * 3, crossed=False) for cell in cells]


def _cell_at(mesh: Mesh, at: Sequence[float]) -> tuple[int, ...]:
    ranges = [(float(e.min()), float(e.max())) for e in mesh.edges]
    if np.shape(at) != (3,) or not all(low <= p <= high for p, (low, high) in zip(at, ranges, strict=True)):
        raise InputError(f"at is {at}; give (easting, northing, elevation) in metres, within {ranges}")
    return tuple(int(np.abs(centres - p).argmin()) for centres, p in zip(mesh.centres, at, strict=True))


def _strongest(mesh: Mesh, models: Iterable[np.ndarray]) -> tuple[int, ...]:
    """The heart of the largest anomaly: where the models, smoothed, depart most from their medians."""
    from scipy.ndimage import gaussian_filter

    shown = tuple(core(mesh)[::-1])
    strength = np.zeros(mesh.shape, np.float32)[shown]
    for model in (m[shown] for m in models if not np.isnan(m[shown]).all()):
        anomaly = np.nan_to_num(np.abs(model - np.nanmedian(model)))
        strength += anomaly / (anomaly.max() or 1)
    for axis, count in enumerate(strength.shape[:0:-1]):  # sources beyond the mesh pile up at its sides
        inward = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
        strength *= mesh.along(axis, np.minimum(inward / (RIM * count), 1))
    smooth = gaussian_filter(strength + 1e-6, 1.5, mode="constant")
    index = np.unravel_index(smooth.argmax(), smooth.shape)
    return tuple(int(i + cells.start) for i, cells in zip(index, shown, strict=True))[::-1]


def _boundaries(values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The cell faces across which `values` jump by over a tenth of their range, as segments."""
    jump = 0.1 * np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
    j, i = np.nonzero(np.abs(np.diff(values, axis=1)) > jump)
    sides = np.c_[x[i + 1], y[j], x[i + 1], y[j + 1]]
    j, i = np.nonzero(np.abs(np.diff(values, axis=0)) > jump)
    return np.r_[sides, np.c_[x[i], y[j + 1], x[i + 1], y[j + 1]]].reshape(-1, 2, 2)
