"""A light, diamagnetic salt plug under regional trends. SYNTHETIC: the study's field data are not public."""

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

import jgeo
from experiments.common import save_figure
from experiments.joint import study
from experiments.joint.cases import Case
from experiments.joint.dome import SOLVERS
from jgeo.synthetic import add_noise, block, stations_over

MESH = jgeo.Mesh.regular((60, 28), (10.0, 9.4))  # cell faces lie at 38 and 150 m
CLAIMS = {
    "Depths of half the peak, m: density": "40-150",
    "Depths of half the peak, m: magnetisation": "40-150",
    "τ falls by": "",
    "Density error": "",
    "Magnetic error": "",
}


def extents(joints: list[jgeo.JointResult]) -> dict[str, str]:
    def depths(result: jgeo.Result) -> np.ndarray:
        column = np.abs(np.asarray(result.model)[:, 27:33].mean(axis=1))
        inside = np.flatnonzero(column > column.max() / 2)
        return np.abs(MESH.edges[-1][[inside[0], inside[-1] + 1]])

    def both(name: str) -> str:
        ends = np.median([np.r_[depths(j.separate[name]), depths(j[name])] for j in joints], axis=0)
        return "{:.0f}-{:.0f} → {:.0f}-{:.0f}".format(*ends)

    return {f"Depths of half the peak, m: {name}": both(name) for name in joints[0]}


def main() -> None:
    plug, stations = block(MESH, (250, 350), depth=(38, 150)), stations_over(MESH, height=1.0, spacing=5.0)
    truth, x = {"density": -0.3 * plug, "magnetisation": -0.1 * plug}, stations[:, 0] / 300 - 1
    gravity = jgeo.Gravity(MESH, stations)
    magnetic = jgeo.Magnetic(MESH, stations, (55.5, 4.2, 47_860.0), unknown="magnetisation")

    def problems(key: PRNGKeyArray) -> dict[str, jgeo.Problem]:
        keys = jax.random.split(key)
        g = add_noise(keys[0], gravity(truth["density"]) + 0.3 * x + 1, floor=0.005)
        t = add_noise(keys[1], magnetic(truth["magnetisation"]) + 8 * x**3 - 5 * x + 20, floor=0.3)
        return {
            "density": jgeo.Problem(gravity, *g, bounds=(-0.3, 0), depth_exponent=1.0, trend=1),
            "magnetisation": jgeo.Problem(magnetic, *t, depth_exponent=2.0, trend=3),
        }

    runs = study.run(problems, study.recipes(SOLVERS, trusted="density"))
    case = Case(truth, {"density": gravity, "magnetisation": magnetic}, {})
    study.report("potash", case, CLAIMS, runs, extents)
    joint, levels = runs["As published"][0], {name: float(m.min()) / 4 for name, m in truth.items()}
    save_figure(jgeo.plot.fit(joint), "potash_fit")
    save_figure(jgeo.plot.compare(joint, outline=truth, threshold=levels), "potash_thresholded")


if __name__ == "__main__":
    main()
