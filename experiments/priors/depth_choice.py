"""The smooth prior's choice from the data, beside the best fixed constants and the usual depth weighting."""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd

import jgeo
from experiments.common import print_table
from experiments.priors.recovery import HELD_OUT
from jgeo.priors.source_depth import source_depth
from jgeo.synthetic import case

# Source depths in metres, held fixed. The best of them is picked afterwards, which flatters it.
FIXED = {"grid": (50.0, 75.0, 110.0), "profile": (110.0, 165.0, 250.0)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="under each survey")
    draws, rows = parser.parse_args().draws, []
    warnings.simplefilter("ignore", UserWarning)
    for survey, draw in itertools.product(FIXED, range(draws)):
        drawn = case(HELD_OUT + draw, survey)
        for name, problem in drawn.problems().items():
            operator, start = problem.forward, time.process_time()
            data, sigma = np.asarray(problem.data), np.asarray(problem.sigma)
            depth = source_depth(drawn.mesh, operator.positions, data, sigma, operator.decay, False)
            row = {"survey": survey, "CPU s to choose": time.process_time() - start}
            priors = {"power of depth": None, "from the data": jgeo.Smooth(source_depth=depth)}
            priors |= {f"fixed {k}": jgeo.Smooth(source_depth=t) for k, t in enumerate(FIXED[survey], 1)}
            errors = {
                key: drawn.error(name, jgeo.invert(problem, prior=p).model) for key, p in priors.items()
            }
            rows.append(row | errors)
    print_table(pd.DataFrame(rows).groupby("survey").mean().round(3).reset_index())


if __name__ == "__main__":
    main()
