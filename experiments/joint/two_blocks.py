"""Two blocks that gravity alone cannot part: the published case, with LSQR and GPRN."""

import jgeo
from experiments.common import save_figure
from experiments.joint import cases
from experiments.joint.comparison import Recipes, compare

SOLVERS: dict[str, jgeo.Solver] = {"density": jgeo.LSQR(), "magnetisation": jgeo.GPRN()}


def main() -> None:
    case = cases.two_blocks()
    recipes: Recipes = {
        "automatic": {"solvers": SOLVERS},
        "as published": {"solvers": SOLVERS, "scheme": jgeo.PublishedSequential()},
    }
    joint = compare("two_blocks", case, recipes)
    density = case.truth["density"]
    rocks = {"host": density == 0, "west block": density == 0.8, "east block": density == 1}
    save_figure(jgeo.plot.cross_plot(joint, rocks=rocks), "two_blocks_cross_plot")
    save_figure(jgeo.plot.cross_gradient(joint), "two_blocks_cross_gradient")
    save_figure(jgeo.plot.convergence(joint), "two_blocks_convergence")


if __name__ == "__main__":
    main()
