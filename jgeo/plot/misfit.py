"""Observed and predicted data, and their residuals."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jgeo.joint.members import DataSet, data_sets
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.physics.samples import SAMPLED
from jgeo.plot.colours import AIR, LINES, Scale, scale_of
from jgeo.plot.cuts import core_edges
from jgeo.plot.gather import unbatched
from jgeo.plot.page import Panel, Rows, page, plain, plain_ticks
from jgeo.solvers.result import Result

RESIDUAL = "(observed − predicted) / σ"


def fit(result: Result | JointResult, *, title: str | None = None) -> Figure:
    """Draw each data set's observed and predicted values, and its residuals in units of σ.

    Surveys become maps, profiles and traveltimes curves, and a plain function's data are drawn in order.
    """
    return page(fit_rows(result), title)


def fit_rows(result: Result | JointResult) -> Rows:
    rows = []
    for name, member in unbatched(result).items():
        for data in data_sets(member):
            if data.stations is None and isinstance(result, JointResult):
                data = data._replace(kind=name)
            if data.operator == SAMPLED:
                rows.append(
                    _curves(data._replace(kind=data.kind.replace("_", " "), stations=None), member.mesh)
                )
                continue
            mapped = data.stations is not None and data.stations.shape[1] == member.mesh.ndim == 3
            rows.append(_maps(data, member.mesh) if mapped else _curves(data, member.mesh))
    return rows


def _verdict(data: DataSet) -> str:
    return f"residual: χ²/N {data.chi2 / len(data.observed):.3g}, RMS {data.rms:.3g} {data.unit}".strip()


def _maps(data: DataSet, mesh: Mesh) -> list[Panel]:
    assert data.stations is not None
    places = data.stations[:, :2]
    extent = np.ptp(places, axis=0)
    margin = max(extent.max(), 4 * mesh.widths[0].min()) * max(0.01, 0.5 / np.sqrt(len(places)))
    half = np.maximum(extent / 2 + margin, extent.max() / 8)
    middle = places.min(axis=0) + extent / 2
    _, unit, size = core_edges(mesh)
    (x, y), (xlim, ylim) = places.T / size, np.c_[middle - half, middle + half] / size
    (columns, column), (rows, row) = (np.unique(p.round(2) / size, return_inverse=True) for p in places.T)
    nodes = len(columns) * len(rows)
    gridded = min(len(columns), len(rows)) > 3 and nodes <= 2 * len(np.unique(row * len(columns) + column))

    def draw(values: np.ndarray, scale: Scale, ax: Axes) -> None:
        if gridded:
            grid = np.full((len(rows), len(columns)), np.nan)
            grid[row, column] = values
            ax.pcolormesh(columns, rows, grid, norm=scale.norm, cmap=scale.cmap, rasterized=True)
        else:
            area = np.clip(20_000 / len(x), 1.5, 30)
            ax.scatter(x, y, area, values, norm=scale.norm, cmap=scale.cmap, linewidths=0, rasterized=True)
        ax.set(xlim=xlim, ylim=ylim, aspect=1, xlabel=f"easting ({unit})", ylabel=f"northing ({unit})")
        ax.set_facecolor(AIR)
        plain_ticks(ax)

    shared = scale_of([data.observed, data.predicted], data.unit)
    reach = np.fmax(3.0, np.percentile(np.abs(data.residual), 98))
    panels = (
        (data.observed, f"observed {data.kind}", shared),
        (data.predicted, f"predicted {data.kind}", shared),
        (data.residual, _verdict(data), scale_of([data.residual], RESIDUAL, (-reach, reach))),
    )
    return [Panel(partial(draw, v, scale), title, half[1] / half[0], scale) for v, title, scale in panels]


def abscissa(data: DataSet, mesh: Mesh) -> tuple[np.ndarray, str, np.ndarray]:
    """Where to put each datum, that axis's label, and the number of the curve that the datum belongs to."""
    count, stations, ndim = len(data.observed), data.stations, mesh.ndim
    if stations is None or stations.shape[1] not in (ndim, 2 * ndim):
        return np.arange(count), "datum", np.zeros(count)
    x, name, curve = stations[:, 0], "distance", np.zeros(count, np.intp)
    if stations.shape[1] == 2 * ndim:
        shots, receivers = stations[:, :ndim], stations[:, ndim:]
        curve = np.unique(shots, axis=0, return_inverse=True)[1].ravel()
        x, name = receivers[:, 0], "receiver's distance"
        if ndim == 3 or len(np.unique(x)) < len(np.unique(receivers, axis=0)):  # a map, or boreholes
            x, name = np.linalg.norm(shots - receivers, axis=1), "offset"
    _, unit, size = core_edges(mesh)
    return x / size, f"{name} ({unit})", curve


def _curves(data: DataSet, mesh: Mesh) -> list[Panel]:
    x, label, curve = abscissa(data, mesh)
    order = np.lexsort((x, curve))
    breaks = np.flatnonzero(np.diff(curve[order])) + 1
    line = [np.insert(v[order].astype(float), breaks, np.nan) for v in (x, data.predicted)]
    dots = 5 if len(x) < 200 else 2.5

    def values(ax: Axes) -> None:
        ax.plot(x, data.observed, ".", color="0.25", markersize=dots, label="observed")
        ax.plot(*line, "-" if len(x) > 1 else "+", color=LINES[1], linewidth=1.1, label="predicted")
        ax.set(xlabel=label, ylabel=plain(data.unit))
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        ax.legend(fontsize=8, loc="best" if len(x) < 5000 else "upper right")

    def residuals(ax: Axes) -> None:
        ax.axhspan(-1, 1, color="0.9")
        ax.plot(x, data.residual, ".", color=LINES[0], markersize=dots)
        ax.set(xlabel=label, ylabel=RESIDUAL)
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")

    return [Panel(values, data.kind, 0.4), Panel(residuals, _verdict(data), 0.4)]
