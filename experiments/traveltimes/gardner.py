"""Traveltimes and gravity tied by Gardner's law, against separate inversions, in three cases."""

import os
import warnings
from typing import Any

import numpy as np

import jgeo
from experiments.claims import print_claims
from experiments.common import save_figure
from experiments.traveltimes import seismic_cases as cases

FITS, DEEP = "χ²/N: times, gravity", "Share of the bodies' mass found under 1 km"
CLAIMS = {FITS: "", "Velocity error": "falls", "Density error": "falls"}


def figures(section: cases.Section, joint: jgeo.JointResult) -> dict[str, str]:
    alone, joined = (cases.row(section, r["velocity"], r["density"]) for r in (joint.separate, joint))
    deep = section.bodies & (section.mesh.centres[1] < -1000)[:, None]
    shares = [np.asarray(r["density"].model)[deep].sum() for r in (joint.separate, joint)]
    return {
        FITS: f"{joined['times χ²/N']:.2f}, {joined['gravity χ²/N']:.2f}",
        DEEP: "{:.2f} → {:.2f}".format(*shares / section.density[deep].sum()),
    } | {key.capitalize(): f"{alone[key]:.2f} → {joined[key]:.2f}" for key in alone if "error" in key}


def run(name: str, section: cases.Section, loop: dict[str, Any], *, noise: bool = True) -> None:
    seismic, gravity = cases.problems(section, noise=noise, step=cases.shot_step())
    schemes = {
        "As published": jgeo.Alternating.as_published(**loop),
        "`Alternating`": jgeo.Alternating(**loop),
        "`Simultaneous`": jgeo.Simultaneous(),
    }
    joints = {label: jgeo.invert_with_law(seismic, gravity, scheme) for label, scheme in schemes.items()}
    claims = CLAIMS | ({DEEP: "gravity alone misses it"} if name == "stacked" else {})
    print_claims(name.capitalize(), claims, {label: figures(section, j) for label, j in joints.items()})
    models: dict[str, Any] = {"true": {"velocity": section.velocity, "density": section.density}}
    models |= {"separate": joints["As published"].separate} | {k.strip("`"): j for k, j in joints.items()}
    figure = jgeo.plot.compare(models, section.mesh, outline=1.0 * section.bodies, title=name)
    save_figure(figure, "gardner_" + name.replace(",", "").replace(" ", "_"))


def main() -> None:
    warnings.simplefilter("ignore", jgeo.OffTargetWarning)  # the tables give every χ²
    run("side by side", cases.side_by_side(), {"iterations": 10, "steps": (5, 10)})
    run("stacked", cases.stacked(), {"iterations": 15, "steps": (5, 10)})
    if not os.environ.get("JGEO_DATA"):
        print("skipped the salt section: set JGEO_DATA to the folder that holds salt/vmodel.mat")
        return
    loop = {"iterations": 8, "steps": (15, 20)}
    run("salt", cases.salt(), loop)
    run("salt, no noise", cases.salt(), loop, noise=False)


if __name__ == "__main__":
    main()
