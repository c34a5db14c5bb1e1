"""A 3D cross-gradient inversion, 50,000 cells under 2 × 2,500 data: jgeo against SimPEG, as whole processes.

Imports and compilation are included. SimPEG runs once for each of several weights, and is stopped at its
first fit, when both χ²/N are under 1.1. Before each of those, jgeo runs with and without its default prior,
and its medians count.
"""

import contextlib
import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks.common import cold_process, median_run

MODULE = "experiments.benchmarks.joint"
NAMES = ("density", "susceptibility")
PRIORS = {"smooth": "smooth", "no prior": None}
WEIGHTS = (1e8, 1e9, 1e10)


def with_jgeo(case: Any, prior: Any = None) -> tuple[list[Any], list[Any]]:
    import jgeo

    mesh = jgeo.Mesh.regular(case["truth"].shape[:0:-1], case["cell"])
    operators = jgeo.Gravity(mesh, case["stations"]), jgeo.Magnetic(mesh, case["stations"], case["field"])
    each = zip(NAMES, operators, case["data"], case["sigma"], (None, 0.0), strict=True)
    problems = {n: jgeo.Problem(op, d, s, bounds=(low, None)) for n, op, d, s, low in each}
    joint = jgeo.invert_joint(problems, prior=prior)
    return [r.model for r in joint.results], [r.chi2 for r in joint.results]


def in_simpeg(case: Any) -> tuple[Any, Any, list[Any]]:
    """The case's mesh, the map that parts the two models, and the two misfits."""
    import discretize
    import simpeg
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
    return mesh, wires, misfits


def with_simpeg(case: Any, weight: float) -> dict[str, float]:
    """The figures at the first fit, or after ten iterations."""
    import simpeg
    from simpeg import directives, regularization

    (mesh, wires, misfits), shape = in_simpeg(case), case["truth"].shape[1:]
    smooth = [regularization.WeightedLeastSquares(mesh, mapping=getattr(wires, name)) for name in NAMES]
    penalty = smooth[0] + smooth[1] + weight * regularization.CrossGradient(mesh, wires)
    lower = np.repeat([-np.inf, 0], mesh.n_cells)
    optimiser = simpeg.optimization.ProjectedGNCG(maxIter=10, lower=lower, cg_maxiter=100, cg_rtol=1e-3)

    rows = []

    class Record(directives.InversionDirective):
        def endIter(self) -> None:
            models = self.invProb.model.reshape(2, *shape)[:, ::-1]
            rows.append(score(case, models, self.invProb.phi_d_list))
            if max(rows[-1]["den χ²/N"], rows[-1]["sus χ²/N"]) <= 1.1:
                raise StopIteration

    steps = [
        directives.SimilarityMeasureInversionDirective(),
        Record(),
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.MovingAndMultiTargetStopping(tol=0.02),
        directives.PairedBetaEstimate_ByEig(beta0_ratio=1.0, seed=0),
        directives.PairedBetaSchedule(cooling_factor=5, cooling_rate=1),
        directives.UpdatePreconditioner(),
    ]
    inverse = simpeg.inverse_problem.BaseInvProblem(misfits[0] + misfits[1], penalty, optimiser)
    with contextlib.suppress(StopIteration):
        simpeg.inversion.BaseInversion(inverse, steps).run(np.full(2 * mesh.n_cells, 1e-6))
    return rows[-1]


def score(case: Any, models: Any, misfits: Any) -> dict[str, float]:
    row = {}
    for name, model, chi2, truth in zip(NAMES, models, misfits, case["truth"], strict=True):
        row[f"{name[:3]} χ²/N"] = float(chi2) / case["data"].shape[1]
        row[f"{name[:3]} error"] = float(np.linalg.norm(np.asarray(model) - truth) / np.linalg.norm(truth))
    return row


def contend(path: str, how: str) -> None:
    """`how` is jgeo's prior, or SimPEG's weight."""
    case = dict(np.load(path))
    with contextlib.redirect_stdout(sys.stderr):
        report = (
            score(case, *with_jgeo(case, PRIORS[how])) if how in PRIORS else with_simpeg(case, float(how))
        )
    print(json.dumps(report))


def save_case(path: Path, columns: int, layers: int) -> None:
    import jax

    from experiments.joint import cases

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


def main(weights: Sequence[float] = WEIGHTS) -> None:
    from experiments.common import print_table

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.npz"
        save_case(path, 50, 20)
        ours: dict[str, list[Any]] = {name: [] for name in PRIORS}
        rows: list[dict[str, Any]] = []
        for weight in weights:
            for name, runs in ours.items():
                runs.append(cold_process(MODULE, path, name))
            rows.append({"run": f"SimPEG, weight {weight:g}"} | cold_process(MODULE, path, weight))
    rows = [*({"run": f"jgeo, {name}"} | median_run(runs) for name, runs in ours.items()), *rows]
    print_table([row | {"times jgeo's": row["seconds"] / rows[0]["seconds"]} for row in rows])


if __name__ == "__main__":
    contend(*sys.argv[1:]) if sys.argv[1:] else main()
