"""A result's uncertainty: deviations, probabilities, and the range of each body's excess mass."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jgeo.errors import InputError
from jgeo.joint.result import JointResult
from jgeo.plot.colours import LINES, Scale, scale_of
from jgeo.plot.cuts import Cut, core_edges, cuts
from jgeo.plot.gather import in_rock, unbatched
from jgeo.plot.marks import marked
from jgeo.plot.page import Panel, Rows, page
from jgeo.solvers.result import Result

CHANCE = Scale(Normalize(0, 1), colormaps["Blues"], "probability", "neither")


def uncertainty(
    result: Result | JointResult, *, at: Sequence[float] | None = None, title: str | None = None
) -> Figure:
    """Draw each model's deviation and its probability of passing the threshold, and the excess masses.

    Args:
        result: as `jgeo.studies.uncertainty` returned it.
        at: as for `sections`.
    """
    if not (rows := uncertainty_rows(result, at)):
        raise InputError("the result holds no uncertainty; get one from jgeo.studies.uncertainty")
    return page(rows, title)


def uncertainty_rows(result: Result | JointResult, at: Sequence[float] | None = None) -> Rows:
    """A row for each model that has a probability, on the cuts of `sections`."""
    named = unbatched(result)
    if not (known := {name: r for name, r in named.items() if "probability" in r.fields}):
        return []
    planes = cuts(result.mesh, [in_rock(r, result.mesh, name) for name, r in named.items()], at)[:2]
    return [_row(name, member, planes) for name, member in known.items()]


def _row(name: str, result: Result, planes: list[Cut]) -> list[Panel]:
    deviation, chance = (
        in_rock(result.fields[key], result.mesh, key) for key in ("deviation", "probability")
    )
    unit, section = result.labels.model_unit, planes[-1]
    shown = section.of(deviation)
    largest = float(np.nanpercentile(np.r_[shown.ravel(), 0], 99.5)) or 1.0
    scale = scale_of([shown], unit, (0, largest))._replace(cmap=colormaps["magma_r"])
    side = ">" if result.settings["threshold_sign"] > 0 else "<"
    event = f"P({name} {side} {float(result.settings['threshold']):.3g} {unit}".strip() + ")"
    row = [marked(section.panel(deviation, f"deviation of {name}", scale), section, result, None)]
    row += [cut.panel(chance, event, CHANCE, bar=cut is section) for cut in planes]
    if "excess_mass" not in result.settings:
        return row
    row[1] = row[1].overlaid(partial(_number, planes[0], np.asarray(result.settings["body_centre"])))
    unit = "tonnes" if result.mesh.ndim == 3 else "tonnes a metre"
    ranges = partial(_ranges, np.asarray(result.settings["excess_mass"]), unit)
    return [*row, Panel(ranges, "excess mass, with its 90% range", 0.6)]


def _number(cut: Cut, centres: np.ndarray, ax: Axes) -> None:
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.5}
    for number, (x, y) in enumerate(centres[:, cut.axes] / core_edges(cut.mesh)[2], 1):
        ax.text(x, y, str(number), ha="center", va="center", fontsize=7, bbox=box, clip_on=True)


def _ranges(masses: np.ndarray, unit: str, ax: Axes) -> None:
    numbers = 1 + np.arange(len(masses))
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.hlines(numbers, masses[:, 0], masses[:, 2], color=LINES[0])
    ax.plot(masses[:, 1], numbers, "o", color=LINES[0], markersize=4)
    ax.set(
        xlabel=unit, ylabel="body", yticks=numbers[:: 1 + len(numbers) // 10], ylim=(len(numbers) + 0.5, 0.5)
    )
