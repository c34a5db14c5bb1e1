"""The learned prior on held-out geologies: what joining gains, how often its intervals hold, unseen kinds."""

import argparse
import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import jgeo
from experiments.common import print_table
from experiments.priors.recovery import error, held_out
from jgeo.priors.learned.training import any_geology
from jgeo.synthetic import KINDS

UNSEEN = ("block", "pipe")
BODIES = ("block", "intrusion", "pipe", "dyke", "lens")
INSIDE = 0.1  # a cell is inside a body if it holds this share of the model's peak


def joining(draws: int) -> None:
    """The error with one data set and with both."""
    rows = []
    for shared in (True, False):
        for _, _, drawn in held_out(BODIES, draws, shared=shared):
            problems = drawn.problems()
            alone = {name: jgeo.invert(problem, prior="learned").model for name, problem in problems.items()}
            both = jgeo.invert_joint(problems, prior="learned").models
            rows.append({"shared": shared, "one data set": error(drawn, alone), "both": error(drawn, both)})
    print_table(pd.DataFrame(rows).groupby("shared", sort=False).mean().reset_index())


def coverage(draws: int, priors: Sequence[str] = ("learned",)) -> None:
    """The share of cells whose 90% interval holds the truth, as a mean over models."""
    rows = []
    for _, survey, drawn in held_out(KINDS, draws):
        problems = drawn.problems()
        for prior in priors:
            joint = jgeo.invert_joint(problems, prior=prior)
            if "lower" not in joint["density"].fields:
                joint = jgeo.studies.uncertainty(problems, joint)
            for name, true in drawn.geology.models.items():
                lower, upper = (np.asarray(joint[name].fields[end]) for end in ("lower", "upper"))
                outside, peak = np.maximum(lower - true, true - upper), np.abs(true).max()
                rows.append({
                    "prior": prior,
                    "mesh": "profile" if survey == "profile" else "volume",
                    "all cells": np.mean(outside <= 0),
                    "inside bodies": np.mean(outside[np.abs(true) > INSIDE * peak] <= 0),
                    "all, within 1% of the peak": np.mean(outside <= 0.01 * peak),
                })  # fmt: skip
    table = pd.DataFrame(rows)
    print_table(pd.concat([table, table.assign(mesh="both")]).groupby(["prior", "mesh"]).mean().reset_index())


def unseen(draws: int, folder: str = "out/unseen") -> None:
    """A short run on volumes without two kinds, judged on those kinds."""
    jgeo.Learned.train(folder, functools.partial(any_geology, without=UNSEEN), effort=0.1, progress=True)
    priors: dict[str, Any] = {
        "smooth": "smooth",
        "never saw them": jgeo.Learned(folder),
        "package": "learned",
    }
    rows = [
        {"kind": kind}
        | {
            name: error(drawn, jgeo.invert_joint(drawn.problems(), prior=p).models)
            for name, p in priors.items()
        }
        for kind, survey, drawn in held_out(UNSEEN, 4 * draws)
        if survey != "profile"
    ]
    print_table(pd.DataFrame(rows).groupby("kind").mean().reset_index())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("joining", "coverage", "unseen"))
    parser.add_argument("--draws", type=int, default=4, help="of each kind")
    parser.add_argument("--priors", nargs="+", default=["learned"], help="whose coverage to measure")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for part, options in ((joining, ()), (coverage, (args.priors,)), (unseen, ())):
        if args.only in (None, part.__name__):
            part(args.draws, *options)  # type: ignore[operator]


if __name__ == "__main__":
    main()
