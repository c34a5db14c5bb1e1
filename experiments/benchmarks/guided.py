"""Known rocks, 25,600 cells under 2 × 1,600 data: jgeo against SimPEG's guided inversion, as whole processes.

Both get the two rocks' true values. SimPEG has the directives and settings of its tutorial on joint
petrophysically guided inversion, with the weights between the two models scaled to this case. It stops by
its own rule, or after 30 iterations.
"""

import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks.common import cold_process, median_run
from experiments.benchmarks.joint import in_simpeg, save_case, score, with_jgeo

MODULE = "experiments.benchmarks.guided"
ROCKS = {"host": (0.0, 0.0), "stock": (0.4, 0.05), "slab": (0.5, 0.04)}
SPREADS = 0.06 * np.array([[0.25, 0.025], [0.5, 0.05], [0.5, 0.05]])  # the tutorial's, to scale


def with_simpeg(case: Any) -> list[dict[str, float]]:
    """The figures after each iteration."""
    import simpeg
    from simpeg import directives

    (mesh, wires, misfits), shape = in_simpeg(case), case["truth"].shape[1:]
    rocks = simpeg.utils.WeightedGaussianMixture(len(ROCKS), mesh, covariance_type="diag")
    rocks.fit(np.random.default_rng(0).normal(size=(mesh.n_cells, 2)))  # it must be fitted before it is set
    rocks.means_, rocks.covariances_ = np.array([*ROCKS.values()]), SPREADS**2
    rocks.compute_clusters_precisions()
    rocks.weights_ = np.array([0.9, 0.05, 0.05])
    lengths = [np.linalg.norm(misfit.simulation.G, axis=0) for misfit in misfits]
    penalty = simpeg.regularization.PGI(
        mesh,
        rocks,
        alpha_x=1.0,
        alpha_y=1.0,
        alpha_z=1.0,
        wiresmap=wires,
        maplist=[simpeg.maps.IdentityMap(nP=mesh.n_cells)] * 2,
        weights_list=[length.astype(float) / length.max() for length in lengths],
    )
    rows = []

    class Record(directives.InversionDirective):
        def endIter(self) -> None:
            model = self.invProb.model
            fits = [misfit(model) for misfit in misfits]
            rows.append(score(case, model.reshape(2, *shape)[:, ::-1], fits) | {"clock": time.perf_counter()})

    smoothness = [np.full(len(part.objfcts) - 1, 1e-2) for part in penalty.objfcts[1:]]
    steps = [
        Record(),
        directives.AlphasSmoothEstimate_ByEig(alpha0_ratio=np.concatenate(smoothness), random_seed=0),
        directives.ScalingMultipleDataMisfits_ByEig(chi0_ratio=[1.0, 1.0], random_seed=0),
        directives.BetaEstimate_ByEig(beta0_ratio=1e-2, random_seed=0),
        directives.PGI_UpdateParameters(update_gmm=False),
        directives.MultiTargetMisfits(),
        directives.JointScalingSchedule(),
        directives.PGI_BetaAlphaSchedule(coolingFactor=2.0, tolerance=0.2, progress=0.2),
        directives.PGI_AddMrefInSmooth(wait_till_stable=True),
        directives.UpdatePreconditioner(),
    ]
    lower = np.repeat([-np.inf, 0], mesh.n_cells)
    optimiser = simpeg.optimization.ProjectedGNCG(maxIter=30, lower=lower, cg_maxiter=100, cg_rtol=1e-3)
    inverse = simpeg.inverse_problem.BaseInvProblem(0.5 * misfits[0] + 0.5 * misfits[1], penalty, optimiser)
    simpeg.inversion.BaseInversion(inverse, steps).run(np.full(2 * mesh.n_cells, 1e-4))
    return rows


def contend(path: str, who: str) -> None:
    case, report = dict(np.load(path)), dict[str, Any]()
    with contextlib.redirect_stdout(sys.stderr):
        if who == "SimPEG":
            report["rows"] = with_simpeg(case)
        else:
            import jgeo

            report |= score(case, *with_jgeo(case, jgeo.Rocks(ROCKS)))
    print(json.dumps(report | {"CPU seconds": time.process_time()}))


def main() -> None:
    from experiments.common import print_table

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.npz"
        save_case(path, 40, 16)
        ours = median_run([cold_process(MODULE, path, "jgeo") for _ in range(3)])
        theirs = cold_process(MODULE, path, "SimPEG")
    steps = theirs.pop("rows")
    best = min(steps, key=lambda row: row["den error"] + row["sus error"])
    early = {"seconds": theirs["seconds"] - (steps[-1]["clock"] - best["clock"])}
    rows = [
        {"run": "jgeo"} | ours,
        {"run": f"SimPEG, iteration {len(steps)}, the last"} | steps[-1] | theirs,
        {"run": f"SimPEG, iteration {steps.index(best) + 1}, of least error"} | best | early,
    ]
    print_table([{key: value for key, value in row.items() if key != "clock"} for row in rows])


if __name__ == "__main__":
    contend(*sys.argv[1:]) if sys.argv[1:] else main()
