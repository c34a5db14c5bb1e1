"""How an inversion converged."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jgeo.joint.result import JointResult
from jgeo.plot.colours import colour
from jgeo.plot.gather import unbatched
from jgeo.plot.page import Panel, page, plain
from jgeo.solvers.result import Result


def convergence(result: Result | JointResult, *, title: str | None = None) -> Figure:
    """Draw, by iteration, χ²/N against its target (dashed), the RMS residual in σ, the model's change and α.

    For a joint result these describe the separate inversions. Further rows show the joint iterations,
    with RMS |τ|, the likeness and the coupling weight.
    """
    alone, together = _stages(result)
    rows = [[*_fit_panels(alone, "separate: " * bool(together)), _alpha(alone)]]
    if isinstance(result, JointResult) and together:
        rows += [_fit_panels(together, "joint: "), _coupling_panels(result)]
    return page(rows, title)


def convergence_row(result: Result | JointResult) -> list[Panel]:
    """The panels that matter most."""
    alone, together = _stages(result)
    misfit, _, change = _fit_panels(alone, "separate: " * bool(together))
    if isinstance(result, JointResult) and together:
        tau, _, weight = _coupling_panels(result)
        weighted = bool(np.any(result.history["weight"]))  # a prior may tie the models without one
        return [misfit, _fit_panels(together, "joint: ")[0], tau, *[weight] * weighted]
    return [misfit, change, _alpha(alone)]


def _stages(result: Result | JointResult) -> tuple[dict[str, Result], dict[str, Result]]:
    named = unbatched(result)
    if not isinstance(result, JointResult):
        return named, {}
    return result.separate, {} if result.coupling == "none" else named


def _fit_panels(results: Mapping[str, Result], stage: str) -> list[Panel]:
    misfits = {name: r.history["chi2"] / r.count for name, r in results.items()}
    targets = [float(r.target) / r.count for r in results.values()]
    changes = {name: _from_first_step(r.history["change"]) for name, r in results.items()}
    return [
        _panel(f"{stage}misfit", "χ²/N", misfits, targets),
        _panel(f"{stage}RMS residual", "σ", {name: np.sqrt(m) for name, m in misfits.items()}),
        _panel(f"{stage}model change", "%", changes),
    ]


def _alpha(results: Mapping[str, Result]) -> Panel:
    return _panel("regularisation strength", "α", {name: r.history["alpha"] for name, r in results.items()})


def _coupling_panels(joint: JointResult) -> list[Panel]:
    history = joint.history
    return [
        _panel("cross-gradient", "RMS |τ|", {"": history["cross_gradient"]}),
        _panel("structural likeness", "0 to 1", {"": history["likeness"]}),
        _panel("coupling weight", "weight", {"": _from_first_step(history["weight"])}),
    ]


def _from_first_step(values: np.ndarray) -> np.ndarray:
    return np.r_[np.nan, values[1:]]


def _panel(
    title: str, unit: str, series: Mapping[str, np.ndarray], targets: list[float] | None = None
) -> Panel:
    values = np.concatenate([*series.values(), targets or []])
    positive = values[np.isfinite(values) & (values > 0)]

    def draw(ax: Axes) -> None:
        lines = [
            ax.plot(rows, ".-", color=colour(index) if name else "k", linewidth=1.1)[0]
            for index, (name, rows) in enumerate(series.items())
        ]
        for index, target in enumerate(targets or []):
            ax.axhline(target, color=colour(index), linestyle="--", linewidth=0.8)
        if positive.size and positive.max() > 30 * positive.min():
            ax.set_yscale("log", nonpositive="mask")
            ax.minorticks_off()  # these, and powers set as mathematics, are slow to draw
        ax.yaxis.set_major_formatter("{x:.4g}")
        last = max(1, max(map(len, series.values())) - 1)
        ax.set(xlabel="iteration", ylabel=unit, xlim=(-0.04 * last, 1.04 * last))
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if len(series) > 1:
            ax.legend(lines, list(map(plain, series)), fontsize=8)

    return Panel(draw, title, 0.62)
