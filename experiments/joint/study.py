"""What the cases of Tavakoli (2021) share: the methods that are compared, and what is measured."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

import jgeo
from experiments.claims import print_claims
from experiments.common import save_figure
from experiments.joint.cases import Case
from experiments.joint.comparison import DRAWS, Recipes

Runs = dict[str, list[jgeo.JointResult]]
TRUST = 4.0  # of the more trusted model: twice the other's w


def recipes(solvers: Mapping[str, jgeo.Solver], trusted: str) -> Recipes:
    """The study's loop, the same with shorter steps, and jgeo's own scheme and sharpest prior."""
    published = {"solvers": solvers, "trust": dict.fromkeys(solvers, 1.0) | {trusted: TRUST}}
    return {
        "As published": published | {"scheme": jgeo.PublishedSequential(iterations=200)},
        "α × 30": published | {"scheme": jgeo.PublishedSequential(iterations=200, damping=30)},
        "`Sequential`": {"solvers": solvers},
        "`Bodies`": {"prior": "bodies"},
    }


def run(problems: Callable[[Any], dict[str, jgeo.Problem]], methods: Recipes) -> Runs:
    draws = [problems(jax.random.key(draw)) for draw in DRAWS]
    with warnings.catch_warnings(action="ignore"):  # the table counts the runs on target
        return {label: [jgeo.invert_joint(p, **options) for p in draws] for label, options in methods.items()}


def medians(case: Case, joints: list[jgeo.JointResult]) -> dict[str, Any]:
    """Over the draws. τ and the history mean nothing for bodies, which share outlines and take one step."""

    def median(measure: Callable[[jgeo.JointResult], Any]) -> Any:
        return np.median([np.asarray(measure(joint)) for joint in joints], axis=0)

    def errors(name: str) -> str:
        alone, joined = median(lambda j: [case.error(name, r[name].model) for r in (j.separate, j)])
        return f"{alone:.2f} → {joined:.2f}"

    def gravity_fitted(joint: jgeo.JointResult) -> int:
        return 1 + int(np.argmax(np.r_[joint.history["chi2"][1:, 0] <= float(joint["density"].target), True]))

    fits = median(lambda j: [j[name].chi2 / j[name].count for name in j])
    found = {
        "χ²/N: gravity, magnetic": "{:.2f}, {:.2f}".format(*fits),
        "Draws on target": f"{sum(bool(joint.fitted) for joint in joints)} of {len(joints)}",
        "Density error": errors("density"),
        "Magnetic error": errors("magnetisation"),
    }
    if joints[0].scheme != "Bodies":
        found["τ falls by"] = median(lambda j: j.history["cross_gradient"][0] / j.cross_gradient)
        found["Iterations"] = median(lambda j: j.iterations)
    if joints[0].scheme == "PublishedSequential":
        found["Gravity on target at iteration"] = median(gravity_fitted)
        found["Last change, %"] = median(lambda j: j.history["change"][-1].max())
    return found


def report(name: str, case: Case, claims: dict[str, str], runs: Runs, more: Any = None) -> None:
    """Print the table, and draw the first draw's models. `more` gives further figures of a list of runs."""
    found = {label: medians(case, js) | (more(js) if more else {}) for label, js in runs.items()}
    fits = {"χ²/N: gravity, magnetic": "the noise level", "Draws on target": ""}
    print_claims(name.replace("_", " ").capitalize(), fits | claims, found)
    first = {label.strip("`"): joints[0] for label, joints in runs.items()}
    rows: dict[str, Any] = {"true": case.truth, "separate": next(iter(first.values())).separate} | first
    save_figure(jgeo.plot.compare(rows, case.mesh, outline=case.truth), name)


def draw_diagnostics(name: str, joint: jgeo.JointResult, rocks: dict[str, Any]) -> None:
    save_figure(jgeo.plot.cross_plot(joint, rocks=rocks), f"{name}_cross_plot")
    save_figure(jgeo.plot.cross_gradient(joint), f"{name}_cross_gradient")
    save_figure(jgeo.plot.convergence(joint), f"{name}_convergence")
