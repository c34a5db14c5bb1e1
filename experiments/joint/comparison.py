"""Separate against joint inversion of a synthetic case, over several noise draws."""

import warnings
from typing import Any

import jax
import pandas as pd

import jgeo
from experiments.common import print_table, save_figure
from experiments.joint.cases import Case

Recipes = dict[str, dict[str, Any]]  # a label, and the options of invert_joint
DRAWS = range(8)  # jgeo's defaults were chosen on draws 100 to 103


def measure(case: Case, joint: jgeo.JointResult) -> dict[str, float]:
    """The fit, the fall of τ, and each model's error: joint, and as a change from the separate one."""
    tau = joint.history["cross_gradient"]
    row = {"τ fall": tau[0] / tau[-1], "likeness": joint.likeness, "iterations": joint.iterations}
    for name in joint:
        error, alone = (case.error(name, r[name].model) for r in (joint, joint.separate))
        row |= {
            f"{name[:3]} χ²/N": joint[name].chi2 / joint[name].count,
            f"{name[:3]} alone": alone,
            f"{name[:3]} error": error,
            f"{name[:3]} change %": 100 * (error / alone - 1),
        }
    return {key: float(value) for key, value in row.items()}


def over_draws(case: Case, **options: Any) -> tuple[dict[str, Any], jgeo.JointResult]:
    """Medians of `measure` for `invert_joint(**options)`, and the first draw's result."""
    with warnings.catch_warnings(action="ignore", category=jgeo.OffTargetWarning):  # counted below
        results = [jgeo.invert_joint(case.problems(jax.random.key(draw)), **options) for draw in DRAWS]
    medians = pd.DataFrame([measure(case, joint) for joint in results]).median().to_dict()
    return medians | {"on target": f"{sum(bool(r.fitted) for r in results)}/{len(results)}"}, results[0]


def compare(name: str, case: Case, recipes: Recipes) -> jgeo.JointResult:
    """Print each recipe's medians, draw the first draw's models, and return the first recipe's result."""
    runs = {label: over_draws(case, **options) for label, options in recipes.items()}
    print(f"{name}: medians over {len(DRAWS)} noise draws; errors are ‖m − true‖/‖true‖")
    print_table([{"recipe": label} | row for label, (row, _) in runs.items()])
    joints = {label: joint for label, (_, joint) in runs.items()}
    first = next(iter(joints.values()))
    rows: dict[str, Any] = {"true": case.truth, "separate": first.separate} | joints
    save_figure(jgeo.plot.compare(rows, case.mesh, outline=case.truth), name)
    return first
