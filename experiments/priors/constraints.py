"""What three drill holes and a known dip add, and how the couplings compare, on held-out geologies."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

import jgeo
from experiments.common import print_table, save_figure
from experiments.priors.recovery import HELD_OUT, error
from jgeo.synthetic import Case, case

SURVEYS = ("grid", "profile")
NEAR = 2  # cells


def drilled(drawn: Case, first: jgeo.JointResult, seed: int) -> tuple[jgeo.Drillholes, np.ndarray]:
    """Three vertical holes, sited on the strongest columns of a first inversion; and the cells near them.

    Each cell down a hole is sampled, with a noise of 5% of the largest value.
    """
    mesh, rng, cored = drawn.mesh, np.random.default_rng(seed), np.zeros(drawn.mesh.shape, bool)
    strength = sum(np.abs(m).sum(axis=0) / np.abs(m).sum() for m in map(np.asarray, first.models.values()))
    for _ in range(3):
        cored.reshape(len(cored), -1)[:, np.argmax(strength)] = True
        strength = strength * (distance_transform_edt(~cored[0]) > 2 * NEAR)
    points = np.column_stack([c[i] for c, i in zip(mesh.centres, np.nonzero(cored)[::-1], strict=True)])
    sigma = {name: 0.05 * np.abs(model).max() for name, model in drawn.geology.models.items()}
    values = {name: rng.normal(model[cored], sigma[name]) for name, model in drawn.geology.models.items()}
    return jgeo.Drillholes(points, values=values, sigma=sigma), distance_transform_edt(~cored) <= NEAR


def error_in(drawn: Case, result: jgeo.JointResult, cells: np.ndarray) -> float:
    """The error in these cells, as a share of the whole true model."""
    each = drawn.geology.models.items()
    return float(np.mean([np.linalg.norm((result[n].model - m)[cells]) / np.linalg.norm(m) for n, m in each]))


def holes(survey: str, seed: int) -> dict[str, float]:
    drawn = case(seed, survey)
    problems = drawn.problems()
    before = jgeo.invert_joint(problems, prior="smooth")
    logs, near = drilled(drawn, before, seed)
    after = jgeo.invert_joint({name: logs.constrain(p, name) for name, p in problems.items()}, prior="smooth")
    informed = jgeo.invert_joint(problems, prior="smooth", coupling=jgeo.variation_of_information)
    return {
        "separate": error(drawn, {name: r.model for name, r in before.separate.items()}),
        "cross-gradient": error(drawn, before.models),
        "information": error(drawn, informed.models),
        "with holes": error(drawn, after.models),
        "near": error_in(drawn, before, near),
        "near, with": error_in(drawn, after, near),
        "away": error_in(drawn, before, ~near),
        "away, with": error_in(drawn, after, ~near),
        "fitted": float(after.fitted),
    }


def dipping(drawn: Case, offset: float = 0.0) -> jgeo.Smooth:
    """The smooth prior along the first body's plane, with its dip lowered by `offset` degrees."""
    body = drawn.geology.bodies[0]
    if drawn.mesh.ndim == 3:
        return jgeo.Smooth(dip=body.dip - offset, strike=body.strike)
    return jgeo.Smooth(dip=(body.dip - offset) * np.cos(np.radians(body.strike)))


def dyke(survey: str, seed: int) -> dict[str, float]:
    drawn = case(seed, survey, "dyke", bodies=1)
    priors = {"no dip": jgeo.Smooth(), "true dip": dipping(drawn), "20° too flat": dipping(drawn, 20)}
    results = {name: jgeo.invert_joint(drawn.problems(), prior=prior) for name, prior in priors.items()}
    if (survey, seed) == ("profile", HELD_OUT):
        rows = {"true": drawn.geology.models} | results
        save_figure(jgeo.plot.compare(rows, outline=drawn.geology.models), "dip")
    return {name: error(drawn, result.models) for name, result in results.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10, help="under each survey")
    seeds = range(HELD_OUT, HELD_OUT + parser.parse_args().draws)
    warnings.simplefilter("ignore", UserWarning)
    for study in (dyke, holes):
        table = pd.DataFrame([{"survey": s} | study(s, seed) for s in SURVEYS for seed in seeds])
        print_table(table.groupby("survey").mean().round(3).reset_index())


if __name__ == "__main__":
    main()
