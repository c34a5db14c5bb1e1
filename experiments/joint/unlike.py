"""Dense and magnetic bodies that are different rocks: the coupling must not force them together."""

import jgeo
from experiments.joint import cases
from experiments.joint.comparison import Recipes, compare


def main() -> None:
    for layout in ("offset", "apart", "crossing", "nested", "stacked"):
        recipes: Recipes = {"automatic": {}, "forced": {"scheme": jgeo.Sequential(reduction=150.0)}}
        compare(f"unlike_{layout}", cases.unlike(layout), recipes)


if __name__ == "__main__":
    main()
