"""What a section shows beside the model: drill samples, and the rock that the data cannot see."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from jgeo.joint.members import DataSet, data_sets
from jgeo.physics.samples import SAMPLED
from jgeo.plot.colours import Scale
from jgeo.plot.cuts import Cut, core_edges
from jgeo.plot.page import Panel
from jgeo.solvers.result import Result

NEAR = 1.5  # cells from a section within which a sample shows its value; in a plan, a third of that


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
