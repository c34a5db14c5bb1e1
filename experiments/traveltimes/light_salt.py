"""Salt is fast but light: Gardner's law then misleads, while the cross-gradient assumes no sign."""

import warnings
from typing import Any

import numpy as np

import jgeo
from experiments.common import print_table, save_figure
from experiments.traveltimes import seismic_cases as cases


def main() -> None:
    warnings.simplefilter("ignore", jgeo.OffTargetWarning)  # the table gives every χ²
    section = cases.salt(true_density=True)
    seismic, gravity = cases.problems(section, step=cases.shot_step())
    by_law = jgeo.invert_with_law(seismic, gravity)
    by_structure = jgeo.invert_joint({"velocity": seismic, "density": gravity})
    runs: dict[str, Any] = {
        "separate": by_structure.separate,
        "Gardner": by_law,
        "cross-gradient": by_structure,
    }
    rows = [
        {"tie": name}
        | cases.row(section, run["velocity"], run["density"])
        | {"contrast in the salt": float(np.asarray(run["density"].model)[section.bodies].mean())}
        for name, run in runs.items()
    ]
    print_table(rows)
    print(f"The salt's true mean contrast is {section.density[section.bodies].mean():.3f} g/cm³.")
    truth = {"true": {"velocity": section.velocity, "density": section.density}}
    save_figure(jgeo.plot.compare(truth | runs, section.mesh, outline=1.0 * section.bodies), "light_salt")


if __name__ == "__main__":
    main()
