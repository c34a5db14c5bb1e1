"""Refraction tomography of two field lines against pyGIMLi: whole processes, from import to model."""

import json
import sys
import tempfile
import warnings

from experiments.benchmarks.common import cold_process, median_run

SIGMAS = {"field_example_02": 1e-3, "schilthorn": 3e-4}  # seconds
FINE_CELLS = {"field_example_02": 15.0, "schilthorn": 5.0}  # m², the largest in pyGIMLi's finer mesh


def with_pygimli(path: str, sigma: float, options: dict[str, float]) -> dict[str, float]:
    import numpy as np
    from pygimli.physics import traveltime

    data = traveltime.load(path)
    data.remove(data["t"] <= 0)
    data["err"] = np.full(data.size(), sigma)
    manager = traveltime.TravelTimeManager(data)
    model = np.array(manager.invert(verbose=False, **options))
    residual = np.array(data["t"]) - np.array(manager.inv.response)
    return {"rms": float(np.sqrt(np.mean(residual**2))), "slowest": model.min(), "fastest": model.max()}


def with_jgeo(path: str, sigma: float, rms: float, cache: str) -> dict[str, float]:
    """Aim at the fit `rms`. Compiled code is kept in `cache`, if one is named."""
    import jax
    import numpy as np

    import jgeo

    warnings.simplefilter("ignore", jgeo.OffTargetWarning)  # the table gives the fit
    if cache:
        jax.config.update("jax_enable_compilation_cache", True)
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    picks = jgeo.io.read_sgt(path)
    assert picks.values is not None
    target = np.sum(picks.values > 0) * (rms / sigma) ** 2
    result = jgeo.invert(jgeo.tomography(picks, sigma, target=target))
    model = np.asarray(result.model)[np.asarray(result.mesh.active)]
    residual = (picks.values - np.asarray(result.predicted))[picks.values > 0]  # the picks that pyGIMLi uses
    return {"rms": float(np.sqrt(np.mean(residual**2))), "slowest": model.min(), "fastest": model.max()}


def _run(who: str, *arguments: object) -> dict[str, float]:
    return cold_process("experiments.benchmarks.refraction", who, json.dumps(arguments))


def main() -> None:
    from experiments.common import data_path, print_table

    rows = []
    for name, sigma in SIGMAS.items():
        line = str(data_path(f"refraction/{name}.sgt")), sigma
        fine = {"secNodes": 3, "paraMaxCellSize": FINE_CELLS[name], "zWeight": 0.2}
        peers = {
            "pyGIMLi, default mesh": _run("pygimli", *line, {"secNodes": 2}),
            "pyGIMLi, fine mesh": _run("pygimli", *line, fine),
        }
        best = min(peer["rms"] for peer in peers.values())
        runs = peers | {"jgeo": median_run([_run("jgeo", *line, best, "") for _ in range(3)])}
        with tempfile.TemporaryDirectory() as cache:
            runs["jgeo, warm cache"] = median_run([_run("jgeo", *line, best, cache) for _ in range(4)][1:])
        for who, run in runs.items():
            fit = {"RMS, ms": 1e3 * run["rms"], "m/s": f"{run['slowest']:.0f}-{run['fastest']:.0f}"}
            ratios = {f"× {key.split()[1]}": peer["seconds"] / run["seconds"] for key, peer in peers.items()}
            rows.append(
                {"line": name, "by": who} | fit | {"seconds": run["seconds"]} | ratios | {"GB": run["GB"]}
            )
    print("jgeo aims at pyGIMLi's better RMS, with the same σ. It compiles everything, or with a warm cache")
    print(
        "reads that code from disk; each is a median of 3. × is the speed-up over each of pyGIMLi's meshes."
    )
    print_table(rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        who, arguments = sys.argv[1:]
        print(json.dumps((with_jgeo if who == "jgeo" else with_pygimli)(*json.loads(arguments))))
    else:
        main()
