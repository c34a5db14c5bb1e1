"""Four magnetic bodies inverted to the target misfit: jgeo against SimPEG's sparse inversion.

Each contender runs in a process of its own, which reads the same file. "Cold" is that whole process, with
imports and compilation. "Warm" is building the operator and inverting, once JAX or Numba has compiled.
SimPEG's misfit swings about the target while it reweights, so it gets two rows: its last model on target,
and its first reweighted one. Each row's clocks stop at that model.
"""

import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks.common import cold_process, warm_seconds

MODULE = "experiments.benchmarks.compact"


def with_jgeo(case: Any, solver: str) -> tuple[np.ndarray, float]:
    import jgeo

    mesh = jgeo.Mesh.regular(case["truth"].shape[::-1], float(case["cell"]))
    magnetic = jgeo.Magnetic(mesh, case["stations"], case["field"])
    problem = jgeo.Problem(magnetic, case["data"], case["sigma"], bounds=(0.0, float(case["truth"].max())))
    result = jgeo.invert(problem, getattr(jgeo, solver)())
    return np.asarray(result.model), float(result.chi2)


def with_simpeg(case: Any) -> list[dict[str, float]]:
    """Each iteration's figures, for a norm of 0 on smallness and 2 on the gradients."""
    import discretize
    import simpeg
    from simpeg import directives
    from simpeg.potential_fields import magnetics

    def simulate(counts: tuple[int, ...], stations: np.ndarray) -> Any:
        mesh = discretize.TensorMesh([np.full(n, float(case["cell"])) for n in counts], origin="00N")
        inclination, declination, strength = case["field"]
        source = magnetics.UniformBackgroundField(
            [magnetics.Point(stations, components="tmi")],
            amplitude=strength,
            inclination=inclination,
            declination=declination,
        )
        return magnetics.Simulation3DIntegral(
            mesh, survey=magnetics.Survey(source), chiMap=simpeg.maps.IdentityMap(mesh), engine="choclo"
        )

    simulate((2, 2, 2), case["stations"][:2]).dpred(np.zeros(8))  # Numba compiles
    start, count = time.perf_counter(), len(case["data"])
    simulation = simulate(case["truth"].shape[::-1], case["stations"])
    data = simpeg.data.Data(simulation.survey, dobs=case["data"], standard_deviation=case["sigma"])
    misfit = simpeg.data_misfit.L2DataMisfit(data=data, simulation=simulation)
    zeros = np.zeros(case["truth"].size)
    sparse = simpeg.regularization.Sparse(simulation.mesh, norms=[0, 2, 2, 2], reference_model=zeros)
    optimiser = simpeg.optimization.ProjectedGNCG(
        maxIter=100, lower=0.0, upper=float(case["truth"].max()), cg_maxiter=10, cg_rtol=1e-3
    )
    target = 1 + (2 / count) ** 0.5
    rows = []

    class Record(directives.InversionDirective):
        def endIter(self) -> None:
            model = self.invProb.model.reshape(case["truth"].shape)[::-1]
            rows.append(score(case, model, self.invProb.phi_d) | {"warm": time.perf_counter() - start})

    steps = [
        Record(),
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.UpdateIRLS(chifact_start=target, chifact_target=1.0, misfit_tolerance=target - 1),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=0),
        directives.UpdatePreconditioner(),
    ]
    inverse = simpeg.inverse_problem.BaseInvProblem(misfit, sparse, optimiser)
    simpeg.inversion.BaseInversion(inverse, steps).run(zeros + 1e-4)
    return rows


def score(case: Any, model: np.ndarray, chi2: float) -> dict[str, float]:
    error = np.linalg.norm(model - case["truth"]) / np.linalg.norm(case["truth"])
    return {"χ²/N": float(chi2) / len(case["data"]), "error": float(error)}


def contend(name: str, path: str) -> None:
    case = dict(np.load(path))
    with contextlib.redirect_stdout(sys.stderr):
        report = {"rows": with_simpeg(case)} if name == "SimPEG" else score(case, *with_jgeo(case, name))
    print(json.dumps(report))


def on_target(run: dict[str, Any], count: int) -> dict[str, dict[str, float]]:
    """SimPEG's two rows. Reweighting starts after the first model that fits."""
    fitted = [row for row in run["rows"] if row["χ²/N"] <= 1 + (2 / count) ** 0.5]
    landed = [row for row in fitted[1:] if row["χ²/N"] >= 0.8]
    if not landed:
        raise SystemExit("SimPEG's reweighting never landed on the target")
    overhead = run["seconds"] - run["rows"][-1]["warm"]
    chosen = {"SimPEG": landed[-1], "SimPEG, first fit": landed[0]}
    return {name: row | {"seconds": overhead + row["warm"], "GB": run["GB"]} for name, row in chosen.items()}


def main() -> None:
    from experiments.common import print_table
    from experiments.single.bodies import FOUR_BODIES_FIELD, four_bodies

    bodies = four_bodies()
    problem = bodies.problem(0)
    case: dict[str, Any] = {
        "truth": bodies.truth,
        "cell": problem.mesh.widths[0][0],
        "stations": np.asarray(bodies.operator.positions),
        "field": np.array(FOUR_BODIES_FIELD),
        "data": np.asarray(problem.data),
        "sigma": np.asarray(problem.sigma),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.npz"
        np.savez(path, **case)
        runs = on_target(cold_process(MODULE, "SimPEG", path), len(problem.data))
        runs |= {name: cold_process(MODULE, name, path) for name in ("DataSpace", "Compact")}
    runs["DataSpace"]["warm"] = warm_seconds(lambda: with_jgeo(case, "DataSpace"), 5)
    runs["Compact"]["warm"] = warm_seconds(lambda: with_jgeo(case, "Compact"), 3)

    peer = runs["SimPEG"]
    print_table(
        [
            {
                "method": name,
                "χ²/N": run["χ²/N"],
                "error": run["error"],
                "cold s": run["seconds"],
                "warm s": run["warm"],
                "GB": run["GB"],
                "cold, times faster": peer["seconds"] / run["seconds"],
                "warm, times faster": peer["warm"] / run["warm"],
                "share of memory": run["GB"] / peer["GB"],
            }
            for name, run in runs.items()
        ]
    )


if __name__ == "__main__":
    contend(*sys.argv[1:]) if sys.argv[1:] else main()
