"""Figures for traveltimes: the picks, a shot's wavefronts, and a section with its coverage."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.physics.traveltime.operator import Traveltime
from jgeo.plot.colours import Scale, colour, scale_of
from jgeo.plot.cuts import Cut, core_edges, cuts
from jgeo.plot.gather import in_rock
from jgeo.plot.page import Panel, page
from jgeo.solvers.result import Result
from jgeo.survey import Picks


def picks(picks: Picks, *, title: str | None = None) -> Figure:
    """Draw each shot's times along the line (by offset in 3D or in wells), and apparent velocities."""
    if picks.values is None:
        raise InputError("the picks have no times to draw; give Picks(..., values=times) in seconds")
    shots, receivers, times = picks.stations[picks.shots], picks.stations[picks.receivers], picks.values
    offset = np.linalg.norm(shots - receivers, axis=1)
    on_line = shots.shape[1] == 2 and len(np.unique(receivers[:, 0])) == len(np.unique(receivers, axis=0))
    x = receivers[:, 0] if on_line else offset

    def draw(ax: Axes, x: np.ndarray, y: np.ndarray, style: str, xlabel: str, ylabel: str) -> None:
        for number, shot in enumerate(np.unique(picks.shots)):
            chosen = np.flatnonzero(picks.shots == shot)
            chosen = chosen[np.argsort(x[chosen])]
            ax.plot(x[chosen], y[chosen], style, color=colour(number), linewidth=0.8, markersize=3)
        ax.set(xlabel=xlabel, ylabel=ylabel)
        ax.ticklabel_format(useOffset=False, style="plain")

    style, label = (".-", "receiver's distance (m)") if on_line else (".", "offset (m)")
    apparent = offset / np.where((times > 0) & (offset > 0), times, np.nan)
    curves = Panel(
        lambda ax: draw(ax, x, 1e3 * times, style, label, "time (ms)"), "first arrivals, by shot", 0.6
    )
    speeds = Panel(lambda ax: draw(ax, offset, apparent, ".", "offset (m)", "m/s"), "offset over time", 0.6)
    return page([[curves, speeds]], title)


def arrivals(velocity: ArrayLike, mesh: Mesh, shot: Sequence[float], *, title: str | None = None) -> Figure:
    """Draw a profile's velocity, and over it the wavefronts of a shot at (distance, elevation)."""
    if mesh.ndim != 2 or np.shape(shot) != (2,):
        raise InputError(
            f"wavefronts need a profile and a shot at (distance, elevation), not {mesh} and {shot}"
        )
    model = in_rock(velocity, mesh, "velocity")
    rock = np.isfinite(model)
    centres = np.stack(np.meshgrid(*mesh.centres), axis=-1)[rock]
    fan = Picks(np.r_[[shot], centres], np.zeros(len(centres), int), 1 + np.arange(len(centres)))
    times = np.full(mesh.shape, np.nan)
    times[rock] = 1e3 * np.asarray(Traveltime(mesh, fan)(model))
    size = core_edges(mesh)[2]

    def fronts(ax: Axes) -> None:
        lines = ax.contour(*(c / size for c in mesh.centres), times, 14, colors="white", linewidths=0.8)
        ax.clabel(lines, list(lines.levels)[::2], fontsize=7, fmt="%g")
        ax.plot(*np.divide(shot, size), "*", color=colour(1), markersize=12, clip_on=False)

    panel = Cut(mesh, (0, 1)).panel(model, "velocity, and times in ms", scale_of([model], "m/s"))
    return page([[panel.overlaid(fronts)]], title)


def tomogram(result: Result, *, at: Sequence[float] | None = None, title: str | None = None) -> Figure:
    """Draw the velocities, blank below the deepest rays, and the coverage in rays a cell.

    Args:
        result: of a traveltime inversion; from a joint one, `joint["velocity"]`.
        at: in 3D, the (easting, northing, elevation) to cut through.
    """
    if not isinstance(result, Result) or result.labels.kind != "traveltime" or result.stations is None:
        raise InputError("give the result of a traveltime inversion; from a joint one, joint['velocity']")
    mesh, model = result.mesh, in_rock(result, result.mesh, "velocity")
    density, reached = coverage(result)
    seen = np.where(reached, model, np.nan)
    shades = Scale(
        Normalize(-1, max(np.nanmax(density), 0)), colormaps["magma_r"], "log₁₀ rays a cell", "min"
    )
    sensors = np.unique(result.stations.reshape(-1, mesh.ndim), axis=0) / core_edges(mesh)[2]

    def mark(ax: Axes) -> None:
        if mesh.ndim == 2:
            ax.plot(*sensors.T, "v", color="k", markersize=2.5, clip_on=False)

    planes = cuts(mesh, [model], at)
    rows = (seen, "velocity", scale_of([seen], "m/s")), (density, "coverage", shades)
    return page([[cut.panel(*row).overlaid(mark) for cut in planes] for row in rows], title)


def coverage(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Of a traveltime inversion: log₁₀ of the rays in each cell, and the cells down to the deepest ray."""
    mesh, model = result.mesh, in_rock(result, result.mesh, "velocity")
    ends = np.asarray(result.stations).reshape(-1, mesh.ndim)
    operator = Traveltime(mesh, Picks(ends, *np.arange(len(ends)).reshape(-1, 2).T))
    rays = np.asarray(operator.coverage(model)) / mesh.volumes ** (1 / mesh.ndim)
    reached = np.maximum.accumulate(rays[::-1] >= 0.1)[::-1]
    return np.where(np.isfinite(model), np.log10(np.maximum(rays, 0.1)), np.nan), reached
