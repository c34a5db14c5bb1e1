"""The data, their fit and the convergence, as Plotly figures."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jgeo.joint.members import DataSet, data_sets, members
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.physics.samples import SAMPLED
from jgeo.plot.colours import LINES, Scale, colour, scale_of
from jgeo.plot.cuts import core_edges
from jgeo.plot.misfit import RESIDUAL, abscissa
from jgeo.report import markup as m
from jgeo.report.markup import Markup, packed
from jgeo.solvers.result import Result

MOST_MARKERS, MOST_PIXELS = 4000, 50_000  # in one chart


class Charts:
    """Each method returns a part of the page, and adds to `figures` what the script is to draw there."""

    def __init__(self, result: Result | JointResult) -> None:
        self.result = result
        self.figures: list[dict[str, Any]] = []

    def _figure(self, caption: str, key: str, traces: list[dict[str, Any]], **facts: Any) -> Markup:
        self.figures.append({"traces": traces, **facts})
        return m.figure(caption, key, data_chart=len(self.figures) - 1)

    def fit(self) -> Markup:
        mesh, parts = self.result.mesh, []
        for name, member in members(self.result).items():
            for data in data_sets(member):
                if data.operator == SAMPLED:
                    data = data._replace(kind=data.kind.replace("_", " "), stations=None)
                elif data.stations is None and isinstance(self.result, JointResult):
                    data = data._replace(kind=name)
                mapped = data.stations is not None and data.stations.shape[1] == mesh.ndim == 3
                shown, figures = self._maps(data, mesh) if mapped else self._curves(data, mesh)
                parts.append(m.row(*figures))
                if shown < (count := len(data.observed)):
                    parts.append(
                        m.hint(f"Thinned to {shown:,} of the {count:,} readings; χ² counts them all.")
                    )
        advice = (
            "Residuals should look like noise, mostly within ±2σ. A pattern is signal that the model lacks."
        )
        return m.section("Data and fit", m.hint(advice), *parts)

    def _maps(self, data: DataSet, mesh: Mesh) -> tuple[int, list[Markup]]:
        assert data.stations is not None
        _, unit, size = core_edges(mesh)
        places = data.stations[:, :2]
        pixels = _pixels(places)
        extent = np.ptp(places, axis=0)
        half = np.maximum(0.53 * extent, max(extent.max() / 8, mesh.widths[0].min()))
        middle = places.min(axis=0) + extent / 2
        axes = [
            {"title": {"text": f"{name} ({unit})"}, "range": ends.tolist()}
            for name, ends in zip(mesh.coordinates, np.c_[middle - half, middle + half] / size, strict=False)
        ]

        def trace(values: np.ndarray, scale: Scale) -> dict[str, Any]:
            colours, (low, high) = m.stops(scale), m.limits(scale)
            if pixels is None:
                dot = float(np.clip(250 / math.sqrt(len(values)), 3, 10))
                marker = {
                    "color": packed(values),
                    "colorscale": colours,
                    "cmin": low,
                    "cmax": high,
                    "size": dot,
                }
                x, y = map(packed, places.T / size)
                hover = "%{marker.color:.4g}<extra></extra>"
                return {"mode": "markers", "x": x, "y": y, "marker": marker, "hovertemplate": hover}
            east, north, datum = pixels
            z = packed(np.where(datum < 0, np.nan, values[datum])) | {"columns": len(east)}
            grid = {"x": (east / size).tolist(), "y": (north / size).tolist(), "z": z}
            return {"type": "heatmap", **grid, "colorscale": colours, "zmin": low, "zmax": high}

        shared = scale_of([data.observed, data.predicted], data.unit)
        reach = float(np.fmax(3.0, np.percentile(np.abs(np.nan_to_num(data.residual)), 98)))
        panels = (
            (f"observed {data.kind}", data.observed, shared),
            (f"predicted {data.kind}", data.predicted, shared),
            (RESIDUAL, data.residual, scale_of([data.residual], "σ", (-reach, reach))),
        )
        return len(places) if pixels is None else int((pixels[2] >= 0).sum()), [
            self._figure(caption, m.colour_bar(scale), [trace(values, scale)], axes=axes, ratio=1)
            for caption, values, scale in panels
        ]

    def _curves(self, data: DataSet, mesh: Mesh) -> tuple[int, list[Markup]]:
        count = len(data.observed)
        x, label, curve = (
            (np.arange(count), "datum", np.zeros(count)) if mesh is None else abscissa(data, mesh)
        )
        order = np.lexsort((x, curve))[:: math.ceil(count / MOST_MARKERS)]
        breaks = np.flatnonzero(np.diff(curve[order])) + 1
        line = [packed(np.insert(v[order].astype(float), breaks, np.nan)) for v in (x, data.predicted)]

        def dots(values: np.ndarray, shade: str) -> dict[str, Any]:
            marker = {"color": shade, "size": 5 if count < 300 else 3}
            return {"mode": "markers", "x": packed(x[order]), "y": packed(values[order]), "marker": marker}

        style = {"mode": "lines" if count > 1 else "markers", "line": {"color": LINES[1], "width": 1.5}}
        traces = [dots(data.observed, "#444"), {"x": line[0], "y": line[1], **style}]
        key = m.legend([("observed", "#444"), ("predicted", LINES[1])])
        axes = [{"title": {"text": label}}, {}]
        return len(order), [
            self._figure(data.kind + f" ({data.unit})" * bool(data.unit), key, traces, axes=axes),
            self._figure(RESIDUAL, "", [dots(data.residual, LINES[0])], axes=axes),
        ]

    def convergence(self) -> Markup:
        result, named = self.result, members(self.result)
        if isinstance(result, JointResult) and result.coupling != "none":
            history = result.history
            figures = [
                self._misfits("separate: χ²/N", result.separate),
                self._misfits("joint: χ²/N", named),
                self._history("likeness of the structures, 0 to 1", {"": history["likeness"]}),
                self._history("RMS cross-gradient", {"": history["cross_gradient"]}),
            ]
        else:
            named = result.separate if isinstance(result, JointResult) else named
            alphas = {name: r.history["alpha"] for name, r in named.items() if "alpha" in r.history}
            figures = [self._misfits("χ²/N", named), self._history("regularisation strength α", alphas)]
        rest = [m.row(*figures[2:])] if figures[2:] else []
        return m.section(
            "Convergence", m.hint("The dashed lines are the targets."), m.row(*figures[:2]), *rest
        )

    def _misfits(self, caption: str, results: Mapping[str, Result]) -> Markup:
        series = {name: r.history["chi2"] / r.count for name, r in results.items()}
        return self._history(caption, series, [float(r.target) / r.count for r in results.values()])

    def _history(self, caption: str, series: Mapping[str, np.ndarray], targets: Any = ()) -> Markup:
        last = max([2, *map(len, series.values())]) - 1
        traces = [
            {"y": [y if math.isfinite(y) else None for y in rows.tolist()], "line": {"color": colour(i)}}
            | {"mode": "lines+markers" if last < 60 else "lines"}
            for i, rows in enumerate(series.values())
        ]
        for i, target in enumerate(targets):
            line = {"color": colour(i), "dash": "dash", "width": 1}
            traces.append({"x": [0, last], "y": [target] * 2, "mode": "lines", "line": line})
        positive = [y for trace in traces for y in trace["y"] if y and y > 0]  # type: ignore[operator]
        wide = bool(positive) and max(positive) > 30 * min(positive)
        axes = [
            {"title": {"text": "iteration"}, "dtick": math.ceil(last / 6)},
            {"tickformat": ".4~g"} | ({"type": "log", "dtick": 1} if wide else {}),
        ]
        key = m.legend((name, colour(i)) for i, name in enumerate(series) if name)
        return self._figure(caption, key, traces, axes=axes)


def _pixels(places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Pixels' eastings and northings, and a datum in each or −1. None for a few scattered stations."""
    (x, column), (y, row) = (np.unique(p.round(2), return_inverse=True) for p in places.T)
    gridded = min(len(x), len(y)) > 3 and len(x) * len(y) <= 2 * len(places)
    if not gridded and len(places) <= MOST_MARKERS:
        return None
    if not gridded or len(x) * len(y) > MOST_PIXELS:
        extent = np.maximum(np.ptp(places, axis=0), max(np.ptp(places, axis=0).max() / 100, 1.0))
        side = math.sqrt(extent.prod() / min(MOST_PIXELS, 2 * len(places)))
        column, row = np.rint((places - places.min(0)) / side).astype(int).T
        x, y = (p.min() + side * np.arange(i.max() + 2) for p, i in zip(places.T, (column, row), strict=True))
    datum = np.full((len(y), len(x)), -1)
    datum[row, column] = np.arange(len(places))
    return x, y, datum
