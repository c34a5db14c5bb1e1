"""The learned prior on held-out geologies: what joining gains, how often its intervals hold, unseen kinds."""

import argparse
import functools
import warnings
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


def coverage(draws: int) -> None:
    """The share of cells whose 90% interval holds the truth, as a mean over models."""
    rows = []
    for _, survey, drawn in held_out(KINDS, draws):
        joint = jgeo.invert_joint(drawn.problems(), prior="learned")
        for name, true in drawn.geology.models.items():
            lower, upper = (np.asarray(joint[name].fields[end]) for end in ("lower", "upper"))
            outside, size = np.maximum(lower - true, true - upper), np.abs(true) / np.abs(true).max()
            rows.append({
                "mesh": "profile" if survey == "profile" else "volume",
                "all cells": np.mean(outside <= 0),
                "all, to 1% of the peak": np.mean(outside <= 0.01 * np.abs(true).max()),
                "over a tenth of the peak": np.mean(outside[size > 0.1] <= 0),
                "over half": np.mean(outside[size > 0.5] <= 0),
            })  # fmt: skip
    table = pd.DataFrame(rows)
    print_table(
        pd.concat([table, table.assign(mesh="both")]).groupby("mesh", sort=False).mean().reset_index()
    )


def unseen(draws: int, folder: str = "out/unseen") -> None:
    """A short run on volumes without two kinds, judged on those kinds."""
    jgeo.Learned.train(folder, functools.partial(any_geology, without=UNSEEN), effort=0.4, progress=True)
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
        for kind, survey, drawn in held_out(UNSEEN, 3 * draws)
        if survey != "profile"
    ]
    print_table(pd.DataFrame(rows).groupby("kind").mean().reset_index())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("joining", "coverage", "unseen"))
    parser.add_argument("--draws", type=int, default=2, help="of each kind")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for part in (joining, coverage, unseen):
        if args.only in (None, part.__name__):
            part(args.draws)


if __name__ == "__main__":
    main()
