"""Four magnetic bodies: the published data-space recipe beside the default compact method."""

import jgeo
from experiments.common import save_figure
from experiments.single.bodies import compare_compact, four_bodies


def main() -> None:
    case = four_bodies()
    rows, mesh = (
        compare_compact(case, "susceptibility", jgeo.DataSpace(), depth_exponent=2),
        case.operator.mesh,
    )
    save_figure(jgeo.plot.compare(rows, mesh, at=(3250, 2250, -150)), "four_bodies")
    save_figure(jgeo.plot.bodies(rows, mesh, threshold=0.05), "four_bodies_3d")


if __name__ == "__main__":
    main()
