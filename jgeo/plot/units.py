"""Sections through a model of rock units, and their key."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch

from jgeo.joint.result import JointResult
from jgeo.plot.colours import Scale
from jgeo.plot.cuts import cuts
from jgeo.plot.gather import gather
from jgeo.plot.page import Panel, Rows, plain
from jgeo.priors.units import units_of
from jgeo.solvers.result import Result

HOST = "#f6f3ea"
ROCKS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#000000")  # Okabe-Ito


def unit_rows(result: Result | JointResult) -> Rows:
    """A row of the units on the same cuts as the models, if the result has any."""
    if (units := units_of(result)) is None:
        return []
    colours = [HOST, *np.resize(ROCKS, len(units.names) - 1).tolist()]
    scale = Scale(Normalize(-0.5, len(colours) - 0.5), ListedColormap(colours), "", "neither")
    model, each = np.where(units.model < 0, np.nan, units.model), "/m" * (result.mesh.ndim == 2)
    labels = [
        f"{name[:30]}\n{volume:.3g} m³{each}" + f", {mass:+.3g} t{each}" * bool(np.isfinite(mass))
        for name, volume, mass in zip(units.names, units.volumes, units.excess_masses, strict=True)
    ]

    def key(ax: Axes) -> None:
        patches = [Patch(facecolor=colour, edgecolor="0.5") for colour in colours]
        ax.legend(
            patches, map(plain, [units.names[0][:30], *labels[1:]]), loc="center", frameon=False, fontsize=9
        )
        ax.set_axis_off()

    (models,) = gather({"": result}, None).rows.values()
    panels = [
        cut.panel(model, "rock units", scale, bar=False) for cut in cuts(result.mesh, models.values(), None)
    ]
    return [[*panels, Panel(key, "volume and excess mass", max(0.35, 0.16 * len(colours)))]]
