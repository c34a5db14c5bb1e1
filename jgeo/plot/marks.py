"""What a section shows beside the model: arrows, a threshold, drill samples, and what the data cannot see."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from jgeo.joint.members import DataSet, data_sets
from jgeo.physics.samples import SAMPLED
from jgeo.plot.colours import Scale
from jgeo.plot.cuts import Cut, core_edges
from jgeo.plot.page import Panel
from jgeo.solvers.result import Result

NEAR = 1.5  # cells from a section within which a sample shows its value; in a plan, a third of that
ARROWS = 20  # the most across a panel
FAINT = 0.2  # of a model's peak: a shorter vector gets no arrow


def marked(panel: Panel, cut: Cut, result: Result | None, scale: Scale | None) -> Panel:
    """`panel` with the result's unseen rock hatched, and its drill samples in the colours of `scale`."""
    if result is None:
        return panel
    if (
        "seen" in result.fields
        and (blind := cut.of(result.mesh.rock & (np.asarray(result.fields["seen"]) == 0))).any()
    ):
        key = "no ray" if "traveltime" in result.labels.kind else "unseen"
        first, *rest = panel.title.split("\n")
        panel = panel._replace(title="\n".join([f"{first} (hatched: {key})", *rest]))
        panel = panel.overlaid(partial(_hatch, cut, blind))
    for data in data_sets(result):
        if data.operator == SAMPLED and scale is not None:
            panel = panel.overlaid(partial(_samples, cut, data, scale))
    return panel


def with_arrows(panel: Panel, cut: Cut, vectors: np.ndarray, result: Result | None) -> Panel:
    """`panel` with the part of the (east, north, down) `vectors` that lies in its plane."""
    east, north, down = np.where(cut.mesh.rock, np.nan_to_num(vectors), 0)
    size, parts = np.sqrt(east**2 + north**2 + down**2), [east, north, -down]
    if cut.mesh.ndim == 2:
        bearing = math.radians(float(dict(result.notes if result else ()).get("azimuth", 0)))
        parts = [east * math.sin(bearing) + north * math.cos(bearing), -down]
    edges = [core_edges(cut.mesh)[0][axis] for axis in cut.axes]
    spacing = max(max(map(np.ptp, edges)) / ARROWS, np.median(np.diff(edges[0])))
    centres = [(e[:-1] + e[1:]) / 2 for e in edges]
    kept = [np.unique(np.abs(c - c[0]) // (0.999 * spacing), return_index=True)[1] for c in centres]
    u, v, length = (cut.of(a)[np.ix_(*kept[::-1])] for a in (*(parts[axis] for axis in cut.axes), size))
    x, y = np.meshgrid(*(c[k] for c, k in zip(centres, kept, strict=True)))
    shown = length > FAINT * size.max()

    def draw(ax: Axes) -> None:
        style: dict[str, Any] = {"pivot": "middle", "facecolor": "k", "edgecolor": "w", "linewidth": 0.4}
        style["width"] = 0.006
        scale = size.max() / (1.2 * spacing)
        ax.quiver(x[shown], y[shown], u[shown], v[shown], scale=scale, scale_units="x", zorder=3, **style)

    return panel.overlaid(draw) if shown.any() else panel


def thresholded(panel: Panel, cut: Cut, model: np.ndarray, level: float) -> Panel:
    """`panel` with the rock blanked that is not above `level`, or not below a negative one."""
    x, y = (core_edges(cut.mesh)[0][axis] for axis in cut.axes)
    blank = np.where(cut.of(model >= level if level < 0 else model <= level), 0, np.nan)
    first, *rest = panel.title.split("\n")
    panel = panel._replace(title="\n".join([f"{first} {'<' if level < 0 else '>'} {level:.3g}", *rest]))
    return panel.overlaid(lambda ax: ax.pcolormesh(x, y, blank, cmap=ListedColormap(["w"]), rasterized=True))


def _hatch(cut: Cut, blind: np.ndarray, ax: Axes) -> None:
    edges = core_edges(cut.mesh)[0]
    x, y = (edges[axis] for axis in cut.axes)
    steps = np.diff(np.pad(blind, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    (row, start), (_, end) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    runs = np.c_[x[start], y[row], x[end], y[row], x[end], y[row + 1], x[start], y[row + 1]]
    outline = Path.make_compound_path_from_polys(runs.reshape(-1, 4, 2))
    ax.add_artist(PathPatch(outline, facecolor=(1, 1, 1, 0.4), edgecolor="0.55", linewidth=0, hatch="///"))


def _samples(cut: Cut, data: DataSet, scale: Scale, ax: Axes) -> None:
    """Those near the plane in colour, and the rest projected on it as specks."""
    assert data.stations is not None
    mesh, near = cut.mesh, np.ones(len(data.observed), bool)
    if cut.cell:
        (normal,) = {0, 1, 2} - set(cut.axes)
        reach = NEAR / (3 if normal == 2 else 1) * mesh.widths[normal][cut.cell[normal]]
        near = np.abs(data.stations[:, normal] - mesh.centres[normal][cut.cell[normal]]) <= reach
    x, y = data.stations[:, cut.axes].T / core_edges(mesh)[2]
    ax.scatter(x[~near], y[~near], 3, "0.3", linewidths=0)
    ax.scatter(x[near], y[near], 18, data.observed[near], norm=scale.norm, cmap=scale.cmap, ec="k", lw=0.5)
