"""A 3D cross-gradient inversion, 50,000 cells under 2 × 2,500 data: jgeo against SimPEG, as whole processes.

jgeo runs with its defaults, imports and compilation included. SimPEG runs once for each of several weights,
and only the run with the lowest mean error counts. It stops as soon as both χ²/N are within 1.1.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks.common import cold_process

MODULE = "experiments.benchmarks.joint"
NAMES = ("density", "susceptibility")
WEIGHTS = (1e9, 1e10, 1e11)


def with_jgeo(case: Any) -> tuple[list[Any], list[Any]]:
    import jgeo

    mesh = jgeo.Mesh.regular(case["truth"].shape[:0:-1], case["cell"])
    operators = jgeo.Gravity(mesh, case["stations"]), jgeo.Magnetic(mesh, case["stations"], case["field"])
    each = zip(NAMES, operators, case["data"], case["sigma"], (None, 0.0), strict=True)
    joint = jgeo.invert_joint({n: jgeo.Problem(op, d, s, bounds=(low, None)) for n, op, d, s, low in each})
    return [r.model for r in joint.results], [r.chi2 for r in joint.results]


def with_simpeg(case: Any, weight: float) -> tuple[list[Any], list[Any]]:
    import discretize
    import simpeg
    from simpeg import directives, regularization
    from simpeg.potential_fields import gravity, magnetics

    shape = case["truth"].shape[1:]
    mesh = discretize.TensorMesh(
        [np.full(n, h) for n, h in zip(shape[::-1], case["cell"], strict=True)], "00N"
    )
    wires = simpeg.maps.Wires(*((name, mesh.n_cells) for name in NAMES))
    inclination, declination, strength = case["field"]
    field = magnetics.UniformBackgroundField(
        [magnetics.Point(case["stations"])], strength, inclination, declination
    )
    pull = gravity.SourceField([gravity.Point(case["stations"])])
    simulations = (
        gravity.Simulation3DIntegral(
            mesh, survey=gravity.Survey(pull), rhoMap=wires.density, engine="choclo"
        ),
        magnetics.Simulation3DIntegral(
            mesh, survey=magnetics.Survey(field), chiMap=wires.susceptibility, engine="choclo"
        ),
    )
    misfits = [
        simpeg.data_misfit.L2DataMisfit(
            simpeg.data.Data(sim.survey, sign * data, standard_deviation=sigma), sim
        )
        for sim, sign, data, sigma in zip(simulations, (-1, 1), case["data"], case["sigma"], strict=True)
    ]  # SimPEG's gravity points up
    smooth = [regularization.WeightedLeastSquares(mesh, mapping=getattr(wires, name)) for name in NAMES]
    penalty = smooth[0] + smooth[1] + weight * regularization.CrossGradient(mesh, wires)
    lower = np.repeat([-np.inf, 0], mesh.n_cells)
    optimiser = simpeg.optimization.ProjectedGNCG(maxIter=30, lower=lower, cg_maxiter=100, cg_rtol=1e-3)

    class StopWhenFitted(directives.InversionDirective):
        def endIter(self) -> None:
            self.opt.stopNextIteration = max(self.invProb.phi_d_list) <= 1.1 * case["data"].shape[1]

    steps = [
        directives.SimilarityMeasureInversionDirective(),
        directives.UpdateSensitivityWeights(every_iteration=False),
        StopWhenFitted(),
        directives.PairedBetaEstimate_ByEig(beta0_ratio=1.0, seed=0),
        directives.PairedBetaSchedule(cooling_factor=5, cooling_rate=1),
        directives.UpdatePreconditioner(),
    ]
    inverse = simpeg.inverse_problem.BaseInvProblem(misfits[0] + misfits[1], penalty, optimiser)
    model = simpeg.inversion.BaseInversion(inverse, steps).run(np.full(2 * mesh.n_cells, 1e-6))
    return list(model.reshape(2, *shape)[:, ::-1]), [misfit(model) for misfit in misfits]


def contend(path: str, weight: str | None = None) -> None:
    case = dict(np.load(path))
    with contextlib.redirect_stdout(sys.stderr):
        models, misfits = with_jgeo(case) if weight is None else with_simpeg(case, float(weight))
    report = {}
    for name, model, chi2, truth in zip(NAMES, models, misfits, case["truth"], strict=True):
        report[f"{name[:3]} χ²/N"] = float(chi2) / case["data"].shape[1]
        report[f"{name[:3]} error"] = np.linalg.norm(np.asarray(model) - truth) / np.linalg.norm(truth)
    print(json.dumps(report))


def save_case(path: Path, columns: int, layers: int) -> None:
    import jax

    from experiments import cases

    case = cases.volume(columns, layers)
    problems = case.problems(jax.random.key(0)).values()
    np.savez(
        path,
        truth=[*case.truth.values()],
        cell=[widths[0] for widths in case.mesh.widths],
        stations=case.operators["density"].positions,
        field=cases.VOLUME_FIELD,
        data=[p.data for p in problems],
        sigma=[p.sigma for p in problems],
    )


def main() -> None:
    from experiments.common import print_table

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.npz"
        save_case(path, 50, 20)
        ours = {"run": "jgeo"} | cold_process(MODULE, path)
        theirs = [{"run": f"SimPEG, weight {w:g}"} | cold_process(MODULE, path, w) for w in WEIGHTS]
    print_table([ours, *theirs])
    fitted = [run for run in theirs if max(run["den χ²/N"], run["sus χ²/N"]) <= 1.1]
    best = min(fitted or theirs, key=lambda run: run["den error"] + run["sus error"])
    print(f"jgeo is {best['seconds'] / ours['seconds']:.1f} times faster than {best['run']}")


if __name__ == "__main__":
    contend(*sys.argv[1:]) if sys.argv[1:] else main()
