"""One property against another, cell by cell."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.plot.colours import colour
from jgeo.plot.gather import Comparison, as_rows, gather, in_rock
from jgeo.plot.page import Panel, page, plain

MOST_POINTS = 20_000
MARKERS = "os^Dv"


def cross_plot(
    rows: Comparison,
    mesh: Mesh | None = None,
    *,
    rocks: Mapping[str, ArrayLike] | None = None,
    units: Mapping[str, str] | None = None,
    title: str | None = None,
) -> Figure:
    """Plot each pair of properties against each other, a point a cell, separate beside joint.

    A rock unit of over 20,000 cells is drawn from a random sample of that many.

    Args:
        rows, mesh, units: as for `compare`.
        rocks: {rock unit: mask}, true or non-zero in its cells. The other cells are grey.
    """
    found = gather(as_rows(rows), mesh, units)
    if not isinstance(rocks, Mapping | None):
        raise InputError(
            f"rocks is a {type(rocks).__name__}; give {{name: mask}}, such as {{'ore': truth > 0}}"
        )
    masks = {name: np.abs(in_rock(mask, found.mesh, name)) > 0 for name, mask in (rocks or {}).items()}
    other = ~np.any([np.zeros(found.mesh.shape, bool), *masks.values()], axis=0)
    background, *groups = map(_sample, (other, *masks.values()))

    def draw(row: dict[str, np.ndarray], a: str, b: str, ax: Axes) -> None:
        x, y = row[a].ravel(), row[b].ravel()
        ax.scatter(
            x[background], y[background], 6, "0.6" if masks else colour(0), linewidths=0, rasterized=True
        )
        points = [
            ax.scatter(
                x[cells], y[cells], 14, colour(i), marker=MARKERS[i % 5], linewidths=0, rasterized=True
            )
            for i, cells in enumerate(groups)
        ]
        if masks:
            ax.legend(points, list(map(plain, masks)), fontsize=8, loc="upper left")
        for name, limit in ((a, ax.set_xlim), (b, ax.set_ylim)):
            values = [models[name] for models in found.rows.values() if name in models]
            low, high = np.nanmin(values), np.nanmax(values)
            limit(low - (0.05 * (high - low) or 1), high + (0.05 * (high - low) or 1))
        ax.set(xlabel=plain(found.label(a)), ylabel=plain(found.label(b)))

    grid = [
        [
            Panel(partial(draw, row, a, b), label, 0.8)
            for label, row in found.rows.items()
            if {a, b} <= set(row)
        ]
        for a, b in found.pairs()
    ]
    return page(grid, title)


def _sample(mask: np.ndarray) -> np.ndarray:
    cells = np.flatnonzero(mask)
    return np.random.default_rng(0).choice(cells, min(len(cells), MOST_POINTS), replace=False)
