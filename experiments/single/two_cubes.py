"""Two dense cubes: the published data-space recipe beside the default compact method."""

from typing import Any

import numpy as np

import jgeo
from experiments.claims import print_claims
from experiments.common import save_figure
from experiments.single.bodies import CUBES, draws, medians, two_cubes

MEANS = "Mean density in the shallow cube, and in the deep one"
CLAIMS = {"χ²/N": "1.03", "Iterations": "5", MEANS: "sharp, and blurred", "Error": ""}


def main() -> None:
    case = two_cubes()
    runs = {
        "As published": draws(case, jgeo.DataSpace(hold_bounds=True), depth_exponent=1.6),
        "`Compact`": draws(case, jgeo.Compact()),
    }

    def figures(results: list[jgeo.Result]) -> dict[str, Any]:
        means = np.median([[case.within(r.model, cube).mean() for cube in CUBES] for r in results], axis=0)
        return medians(case, results) | {MEANS: "{:.2f}, {:.2f}".format(*means)}

    print_claims("Two cubes", CLAIMS, {label: figures(results) for label, results in runs.items()})
    rows: dict[str, Any] = {"true": {"density": case.truth}} | {k.strip("`"): r[0] for k, r in runs.items()}
    save_figure(jgeo.plot.compare(rows, at=(1050, 1350, -450)), "two_cubes")
    depths = [-150, -250, -350, -450, -650, -850]
    save_figure(jgeo.plot.slices(runs["As published"][0], at=depths, outline=case.truth), "two_cubes_slices")


if __name__ == "__main__":
    main()
