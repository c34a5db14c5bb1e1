"""Refraction tomography of two field lines against pyGIMLi: whole processes, from import to model."""

import json
import sys

from experiments.benchmarks.common import cold_process

SIGMAS = {"field_example_02": 1e-3, "schilthorn": 3e-4}  # seconds


def with_pygimli(path: str, sigma: float) -> dict[str, float]:
    import numpy as np
    from pygimli.physics import traveltime

    data = traveltime.load(path)
    data.remove(data["t"] <= 0)
    data["err"] = np.full(data.size(), sigma)
    manager = traveltime.TravelTimeManager(data)
    model = np.array(manager.invert(secNodes=2, verbose=False))
    residual = np.array(data["t"]) - np.array(manager.inv.response)
    return {"rms": float(np.sqrt(np.mean(residual**2))), "slowest": model.min(), "fastest": model.max()}


def with_jgeo(path: str, sigma: float, rms: float) -> dict[str, float]:
    """With `rms`, aim at that fit if it is closer than σ asks for."""
    import numpy as np

    import jgeo

    picks = jgeo.io.read_sgt(path)
    assert picks.values is not None
    target = len(picks) * (rms / sigma) ** 2 if 0 < rms < sigma else None
    result = jgeo.invert(jgeo.tomography(picks, sigma, target=target))
    model = np.asarray(result.model)[np.asarray(result.mesh.active)]
    residual = (picks.values - np.asarray(result.predicted))[picks.values > 0]  # the picks that pyGIMLi uses
    return {"rms": float(np.sqrt(np.mean(residual**2))), "slowest": model.min(), "fastest": model.max()}


def main() -> None:
    from experiments.common import data_path, print_table

    rows = []
    for name, sigma in SIGMAS.items():
        arguments = data_path(f"refraction/{name}.sgt"), sigma
        peer = cold_process("experiments.benchmarks.refraction", "pygimli", *arguments)
        runs = {
            "pyGIMLi": peer,
            "jgeo": cold_process("experiments.benchmarks.refraction", "jgeo", *arguments, 0),
        }
        if runs["jgeo"]["rms"] > peer["rms"]:
            runs["jgeo, target lowered"] = cold_process(
                "experiments.benchmarks.refraction", "jgeo", *arguments, peer["rms"]
            )
        for who, run in runs.items():
            fit = {"RMS, ms": 1e3 * run["rms"], "m/s": f"{run['slowest']:.0f}-{run['fastest']:.0f}"}
            cost = {"seconds": run["seconds"], "speed-up": peer["seconds"] / run["seconds"], "GB": run["GB"]}
            rows.append({"line": name, "by": who} | fit | cost)
    print("Compilation is included, with no cache.")
    print_table(rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        who, path, *numbers = sys.argv[1:]
        print(json.dumps((with_jgeo if who == "jgeo" else with_pygimli)(path, *map(float, numbers))))
    else:
        main()
