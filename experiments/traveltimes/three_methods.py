"""Gravity, magnetics and traveltimes in one inversion, tied by the cross-gradient."""

from typing import Any

import jax
import numpy as np

import jgeo
from experiments.common import print_table, save_figure
from experiments.traveltimes import seismic_cases as cases


def main() -> None:
    section = cases.side_by_side()
    mesh, susceptibility = section.mesh, 0.02 * section.bodies
    seismic, gravity = cases.problems(section, step=5)
    operator = jgeo.Magnetic(mesh, jgeo.synthetic.stations_over(mesh, 50.0), jgeo.Field(55.0, 0.0, 50_000.0))
    clean = operator(susceptibility)
    data, sigma = jgeo.synthetic.add_noise(jax.random.key(1), clean, floor=0.02 * float(np.abs(clean).max()))
    magnetic = jgeo.Problem(operator, data, sigma, bounds=(0, None))
    joint = jgeo.invert_joint({"velocity": seismic, "density": gravity, "susceptibility": magnetic})
    truth = {"velocity": section.velocity, "density": section.density, "susceptibility": susceptibility}
    rows = []
    for name, true in truth.items():
        size = np.linalg.norm(true - section.background if name == "velocity" else true)
        row: dict[str, object] = {"model": name}
        for label, result in (("separate", joint.separate[name]), ("joint", joint[name])):
            row[f"{label} error"] = np.linalg.norm(result.model - true) / size
            row[f"{label} χ²/N"] = float(result.chi2) / result.count
        rows.append(row)
    print(joint)
    print_table(rows)
    models: dict[str, Any] = {"true": truth, "separate": joint.separate, "joint": joint}
    save_figure(jgeo.plot.compare(models, mesh, outline=1.0 * section.bodies), "three_methods")


if __name__ == "__main__":
    main()
