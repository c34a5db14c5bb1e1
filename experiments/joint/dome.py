"""A salt dome whose magnetic model grows a deep tail: the published case, with reflective Newton and LSQR."""

import jgeo
from experiments.joint import cases
from experiments.joint.comparison import Recipes, compare

SOLVERS: dict[str, jgeo.Solver] = {"density": jgeo.ReflectiveNewton(), "magnetisation": jgeo.LSQR()}


def main() -> None:
    recipes: Recipes = {
        "automatic": {"solvers": SOLVERS},
        "as published": {"solvers": SOLVERS, "scheme": jgeo.PublishedSequential()},
    }
    compare("dome", cases.dome(), recipes)


if __name__ == "__main__":
    main()
