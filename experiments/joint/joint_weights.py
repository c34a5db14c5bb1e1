"""Automatic weights against a grid search over coupling weight and trust that knows the true models."""

import itertools
import warnings
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jgeo
from experiments.common import print_table, save_figure
from experiments.joint import cases, dome, two_blocks
from experiments.joint.comparison import DRAWS

WEIGHTS = 10.0 ** np.arange(6)
TRUSTS = 10.0 ** np.arange(-2, 3)  # of the magnetic model, with the density's at 1


def errors(case: cases.Case, solvers: dict[str, jgeo.Solver] | None, draw: int) -> tuple[float, np.ndarray]:
    """The mean of the two model errors: with automatic weights, and over the grid."""
    problems = case.problems(jax.random.key(draw))

    def error(**options: Any) -> float:
        joint = jgeo.invert_joint(problems, solvers=solvers, **options)
        return float(np.mean([case.error(name, joint[name].model) for name in joint]))

    grid = [
        error(weight=weight, trust=dict(zip(problems, (1.0, trust), strict=True)))
        for trust, weight in itertools.product(TRUSTS, WEIGHTS)
    ]
    return error(), np.reshape(grid, (len(TRUSTS), len(WEIGHTS)))


def main() -> None:
    warnings.simplefilter("ignore")  # the search may use any member, fitted or not
    studies = {
        "two blocks": (cases.two_blocks(), two_blocks.SOLVERS),
        "dome": (cases.dome(), dome.SOLVERS),
        "3D": (cases.volume(), None),
    }
    figure, rows = Figure(figsize=(12, 3.6), layout="constrained"), []
    for axes, (name, (case, solvers)) in zip(figure.subplots(1, 3), studies.items(), strict=True):
        runs = [errors(case, solvers, draw) for draw in DRAWS]
        automatic, grids = (np.array(column) for column in zip(*runs, strict=True))
        best = grids.min(axis=(1, 2))  # the search picks anew for each draw
        excess = 100 * (automatic / best - 1)
        rows.append({"case": name, "automatic": np.median(automatic), "best of grid": np.median(best)})
        rows[-1] |= {"excess %": np.median(excess), "worst draw %": excess.max()}
        image = axes.pcolormesh(np.log10(WEIGHTS), np.log10(TRUSTS), np.median(grids, axis=0), cmap="viridis")
        axes.set(xlabel="log₁₀ coupling weight", ylabel="log₁₀ trust, magnetic over density")
        axes.set_title(f"{name}: automatic {np.median(automatic):.3f}")
        figure.colorbar(image, label="mean model error")
    print(f"Mean of the two model errors; medians over {len(DRAWS)} noise draws")
    print_table(rows)
    save_figure(figure, "joint_weights")


if __name__ == "__main__":
    main()
