"""Traveltimes and gravity tied by Gardner's law, against separate inversions, in three cases."""

import os
import warnings

import jgeo
from experiments.common import print_table, save_figure
from experiments.traveltimes import seismic_cases as cases


def run(name: str, section: cases.Section, loop: jgeo.Alternating, *, noise: bool = True) -> None:
    seismic, gravity = cases.problems(section, noise=noise, step=cases.shot_step())
    rows, models = [], {"true": {"velocity": section.velocity, "density": section.density}}
    for label, scheme in (("alternating", loop), ("simultaneous", jgeo.Simultaneous())):
        joint = jgeo.invert_with_law(seismic, gravity, scheme)
        for kind, results in ((f"separate, as {label}", joint.separate), (label, joint)):
            rows.append({name: kind} | cases.row(section, results["velocity"], results["density"]))
            rows[-1]["iterations"] = int(results["velocity"].iterations)
        models |= {"separate": joint.separate, label: joint}  # type: ignore[dict-item]
    print_table(rows)
    figure = jgeo.plot.compare(models, section.mesh, outline=1.0 * section.bodies, title=name)
    save_figure(figure, "gardner_" + name.replace(",", "").replace(" ", "_"))


def main() -> None:
    warnings.simplefilter("ignore", jgeo.OffTargetWarning)  # the tables give every χ²
    run("side by side", cases.side_by_side(), jgeo.Alternating(iterations=10, steps=(5, 10)))
    run("stacked", cases.stacked(), jgeo.Alternating(iterations=15, steps=(5, 10)))
    if not os.environ.get("JGEO_DATA"):
        print("skipped the salt section: set JGEO_DATA to the folder that holds salt/vmodel.mat")
        return
    loop = jgeo.Alternating(iterations=8, steps=(15, 20))
    run("salt", cases.salt(), loop)
    run("salt, no noise", cases.salt(), loop, noise=False)


if __name__ == "__main__":
    main()
