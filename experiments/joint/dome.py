"""A salt dome whose magnetic model grows a deep tail: the published case, with reflective Newton and LSQR."""

from typing import Any

import numpy as np

import jgeo
from experiments.joint import cases, study

SOLVERS: dict[str, jgeo.Solver] = {"density": jgeo.ReflectiveNewton(), "magnetisation": jgeo.LSQR()}
TAIL, LEAST = "Magnetisation under 100 m, % of all", "Lowest τ on the way: fall, magnetic χ²/N"
CLAIMS = {
    "τ falls by": "1,000",
    LEAST: "",
    "Density error": "falls",
    "Magnetic error": "falls",
    TAIL: "the tail goes",
    "Iterations": "",
}


def more(joints: list[jgeo.JointResult]) -> dict[str, Any]:
    def tail(result: jgeo.Result) -> float:
        size = np.abs(np.asarray(result.model))
        return 100 * size[10:].sum() / size.sum()

    def tightest(joint: jgeo.JointResult) -> list[float]:
        tau, chi2 = joint.history["cross_gradient"], joint.history["chi2"]
        return [tau[0] / tau.min(), chi2[tau.argmin(), 1] / joint["magnetisation"].count]

    tails = np.median([[tail(r["magnetisation"]) for r in (j.separate, j)] for j in joints], axis=0)
    found = {TAIL: "{:.0f} → {:.0f}".format(*tails)}
    if joints[0].scheme == "PublishedSequential":
        found[LEAST] = "{:,.1f}, {:.2f}".format(*np.median(list(map(tightest, joints)), axis=0))
    return found


def main() -> None:
    case = cases.dome()
    runs = study.run(case.problems, study.recipes(SOLVERS, trusted="density"))
    study.report("dome", case, CLAIMS, runs, more)
    salt = case.truth["density"] != 0
    for name, label in (("dome", "As published"), ("dome_damped", "α × 30")):
        study.draw_diagnostics(name, runs[label][0], {"host": ~salt, "salt": salt})


if __name__ == "__main__":
    main()
