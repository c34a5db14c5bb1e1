"""Two refraction lines from the field, inverted with the default mesh, start, bounds and smoothing."""

import numpy as np

import jgeo
from experiments.common import data_path, print_table, save_figure

SIGMAS = {"field_example_02": 1e-3, "schilthorn": 3e-4}  # seconds


def main() -> None:
    rows = []
    for name, sigma in SIGMAS.items():
        picks = jgeo.io.read_sgt(data_path(f"refraction/{name}.sgt"))
        result = jgeo.invert(jgeo.tomography(picks, sigma))
        low, high = np.percentile(np.asarray(result.model)[np.asarray(result.mesh.active)], [1, 99])
        fit = {"σ, ms": 1e3 * sigma, "RMS, ms": 1e3 * float(result.rms), "status": result.status}
        rows.append(
            {"line": name, **fit, "iterations": int(result.iterations), "m/s": f"{low:.0f}-{high:.0f}"}
        )
        save_figure(jgeo.plot.picks(picks, title=name), f"{name}_picks")
        save_figure(jgeo.plot.tomogram(result, title=name), name)
    print_table(rows)


if __name__ == "__main__":
    main()
