"""Two dense cubes: the published data-space recipe beside the default compact method."""

import jgeo
from experiments.common import save_figure
from experiments.single.bodies import compare_compact, two_cubes


def main() -> None:
    case = two_cubes()
    rows = compare_compact(case, "density", jgeo.DataSpace(hold_bounds=True), depth_exponent=1.6)
    save_figure(jgeo.plot.compare(rows, case.operator.mesh, at=(1050, 1350, -450)), "two_cubes")


if __name__ == "__main__":
    main()
