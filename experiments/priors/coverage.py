"""How often each prior's 90% intervals hold the truth, on held-out random geologies."""

import argparse
import warnings

import numpy as np
import pandas as pd

import jgeo
from experiments.common import print_table
from experiments.priors.recovery import HELD_OUT
from jgeo.priors import NAMED
from jgeo.synthetic import Case, case

SURVEYS = ("grid", "profile")


def coverage(drawn: Case, result: jgeo.JointResult) -> dict[str, float]:
    """The shares held: of all cells, of those with half the largest contrast, and of the bodies' masses."""
    held, inside = [], []
    for name, true in drawn.geology.models.items():
        fields, slack = result[name].fields, 1e-9 * np.abs(true).max()
        held.append((fields["lower"] - slack <= true) & (true <= fields["upper"] + slack))
        inside.append(np.abs(true) >= np.abs(true).max() / 2)
    density = result["density"]
    low, estimate, high = np.asarray(density.settings["excess_mass"])[0]
    mass = np.sum((drawn.geology.density * drawn.mesh.volumes)[density.fields["body"] == 1])
    errors = [np.linalg.norm(result[n].model - m) for n, m in drawn.geology.models.items()]
    claimed = [np.linalg.norm(result[name].fields["deviation"]) for name in drawn.geology.models]
    return {
        "all cells": float(np.mean(held)),
        "in bodies": float(np.mean([h[i].mean() for h, i in zip(held, inside, strict=True)])),
        "error / deviation": float(np.mean(np.divide(errors, claimed))),
        "heaviest body": float(low <= mass <= high),
        "its half-range": float((high - low) / 2 / abs(estimate)),
        "its error": float(abs(mass / estimate - 1)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=6, help="under each survey")
    parser.add_argument("--priors", nargs="+", default=list(NAMED), choices=list(NAMED))
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    cases = [case(HELD_OUT + draw, survey) for survey in SURVEYS for draw in range(args.draws)]
    methods: dict[str, dict] = {prior: {"prior": prior} for prior in args.priors}
    if "smooth" in methods:
        methods["smooth, separate"] = {"prior": "smooth", "coupling": None}
    rows = []
    for label, options in methods.items():
        each = []
        for drawn in cases:
            problems = drawn.problems()
            result = jgeo.studies.uncertainty(problems, jgeo.invert_joint(problems, **options))
            each.append(coverage(drawn, result))
        rows.append({"prior": label, **pd.DataFrame(each).mean().round(2)})
    print_table(rows)


if __name__ == "__main__":
    main()
