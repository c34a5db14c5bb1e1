"""A light, diamagnetic salt plug under regional trends. SYNTHETIC: the study's field data are not public."""

from typing import Any

import jax
import numpy as np

import jgeo
from experiments.common import print_table, save_figure
from jgeo.synthetic import add_noise, block, stations_over


def main() -> None:
    mesh = jgeo.Mesh.regular((60, 28), (10.0, 9.4))  # cell faces lie at 38 and 150 m
    plug = block(mesh, (250, 350), depth=(38, 150))
    truth = {"density": -0.3 * plug, "magnetisation": -0.1 * plug}
    stations = stations_over(mesh, height=1.0, spacing=5.0)
    x = stations[:, 0] / 300 - 1
    gravity = jgeo.Gravity(mesh, stations)
    magnetic = jgeo.Magnetic(mesh, stations, (55.5, 4.2, 47_860.0), unknown="magnetisation")
    keys = jax.random.split(jax.random.key(0))
    g = add_noise(keys[0], gravity(truth["density"]) + 0.3 * x + 1, floor=0.005)
    t = add_noise(keys[1], magnetic(truth["magnetisation"]) + 8 * x**3 - 5 * x + 20, floor=0.3)

    problems = {
        "density": jgeo.Problem(gravity, *g, bounds=(-0.3, 0), depth_exponent=1.0, trend=1),
        "magnetisation": jgeo.Problem(magnetic, *t, depth_exponent=2.0, trend=3),
    }
    solvers = {"density": jgeo.ReflectiveNewton(), "magnetisation": jgeo.LSQR()}
    joint = jgeo.invert_joint(problems, solvers=solvers)

    def row(label: str, name: str, result: jgeo.Result) -> dict[str, object]:
        column = np.abs(np.asarray(result.model)[:, 27:33].mean(axis=1))
        inside = np.flatnonzero(column > column.max() / 2)
        top, base = -mesh.edges[-1][[inside[0], inside[-1] + 1]]
        fit = float(result.chi2) / result.count
        return {"inversion": label, "model": name, "χ²/N": fit, "top m": top + 0, "base m": base}

    print("Synthetic. Depths at which the model exceeds half its peak; the plug runs from 38 to 150 m.")
    print_table([row(k, n, r[n]) for k, r in (("separate", joint.separate), ("joint", joint)) for n in joint])
    rows: dict[str, Any] = {"true": truth, "separate": joint.separate, "joint": joint}
    save_figure(jgeo.plot.compare(rows, mesh, outline=truth, title="Synthetic potash plug"), "potash")


if __name__ == "__main__":
    main()
