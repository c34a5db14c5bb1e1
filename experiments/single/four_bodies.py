"""Four magnetic bodies: the published data-space recipe beside the default compact method."""

from typing import Any

import numpy as np

import jgeo
from experiments.claims import print_claims
from experiments.common import save_figure
from experiments.single.bodies import DIPPING, POD, STOCK, UPRIGHT, draws, four_bodies, medians

LEVEL = 0.05
SHOWN, PEAK = f"Bodies that pass {LEVEL} SI", "Peak in the smallest, SI"
CLAIMS = {"χ²/N": "the noise level", "Iterations": "4", SHOWN: "4", PEAK: f"over {LEVEL}", "Error": ""}


def main() -> None:
    case = four_bodies()
    runs = {
        "As published": draws(case, jgeo.DataSpace(), depth_exponent=2),
        "Half the noise floor": draws(
            case._replace(floor=case.floor / 2), jgeo.DataSpace(), depth_exponent=2
        ),
        "`Compact`": draws(case, jgeo.Compact()),
    }

    def figures(results: list[jgeo.Result]) -> dict[str, Any]:
        boxes = DIPPING[0], UPRIGHT, STOCK, POD
        peaks = np.median([[case.within(r.model, box).max() for box in boxes] for r in results], axis=0)
        return medians(case, results) | {SHOWN: np.sum(peaks > LEVEL), PEAK: peaks[-1]}

    print_claims("Four bodies", CLAIMS, {label: figures(results) for label, results in runs.items()})
    rows: dict[str, Any] = {"true": {"susceptibility": case.truth}}
    rows |= {label.strip("`"): results[0] for label, results in runs.items()}
    save_figure(jgeo.plot.compare(rows, at=(3250, 2250, -150)), "four_bodies")
    save_figure(jgeo.plot.bodies(rows, threshold=LEVEL), "four_bodies_3d")
    depths = [-50.0 - 100 * layer for layer in range(6)]
    save_figure(jgeo.plot.slices(rows["As published"], at=depths, outline=case.truth), "four_bodies_slices")


if __name__ == "__main__":
    main()
