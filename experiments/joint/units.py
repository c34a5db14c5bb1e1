"""The two blocks with magnetisation in mA/m: the physical models should not change."""

from typing import Any

import jax
import numpy as np

import jgeo
from experiments.common import print_table
from experiments.joint import cases
from experiments.joint.comparison import DRAWS


def change(case: cases.Case, draw: int, **options: Any) -> float:
    """The larger of the two models' relative changes, in %."""
    problems = case.problems(jax.random.key(draw))
    p = problems["magnetisation"]
    # Data and σ a thousand times larger ask for the same model in a unit a thousand times smaller.
    milli = jgeo.Problem(p.forward, 1000 * p.data, 1000 * p.sigma, **case.settings["magnetisation"])
    a, b = (jgeo.invert_joint(x, **options).models for x in (problems, problems | {"magnetisation": milli}))
    b["magnetisation"] /= 1000
    return 100 * max(float(np.linalg.norm(b[name] - a[name]) / np.linalg.norm(a[name])) for name in a)


def main() -> None:
    case, rows = cases.two_blocks(), []
    for label, scheme in (("default", None), ("loose", jgeo.Sequential())):
        changes = [change(case, draw, scheme=scheme) for draw in DRAWS]
        rows.append({"scheme": label, "median change %": np.median(changes), "largest": max(changes)})
    print_table(rows)


if __name__ == "__main__":
    main()
