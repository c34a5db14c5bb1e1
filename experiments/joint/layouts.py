"""Random blocks, shared or not, with and without positivity: what the automatic weights gain and risk."""

import dataclasses
import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jgeo
from experiments.common import print_table, save_figure
from experiments.joint import cases
from experiments.joint.comparison import measure
from jgeo.synthetic import block

COUNT = 40  # layouts of each kind; the defaults were chosen on others, from seed 7


def random_block(random: np.random.Generator) -> np.ndarray:
    width, top, height = 10 * random.integers((3, 1, 3), (11, 7, 7))
    west = 10 * random.integers(5, 26 - width // 10)
    return np.asarray(block(cases.PROFILE, (west, west + width), depth=(top, top + height)))


def random_truth(random: np.random.Generator, shared: bool) -> dict[str, jax.Array]:
    """One or two blocks that are both dense and magnetic, or one block of each kind."""
    both = [random_block(random) for _ in range(random.integers(1, 3))]
    return {
        name: jnp.asarray(
            sum(random.uniform(0.5, 1) * b for b in (both if shared else [random_block(random)]))
        )
        for name in ("density", "magnetisation")
    }


def main() -> None:
    warnings.simplefilter("ignore")  # the table counts the runs that miss their target
    random, survey, rows = np.random.default_rng(0), cases.unlike(), []
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    panels = dict(zip((True, False), figure.subplots(1, 2, sharex=True, sharey=True), strict=True))
    for positive, shared in itertools.product((True, False), repeat=2):
        runs = []
        for draw in range(COUNT):
            settings = survey.settings if positive else {}
            case = dataclasses.replace(survey, truth=random_truth(random, shared), settings=settings)
            joint = jgeo.invert_joint(case.problems(jax.random.key(draw)))
            runs.append(measure(case, joint) | {"fitted": bool(joint.fitted)})
        table, bodies = pd.DataFrame(runs), "shared" if shared else "different"
        changes = table[["den change %", "mag change %"]]
        rows.append(
            {"bodies": bodies, "positivity": positive, "τ fall": table["τ fall"].median()}
            | changes.median().to_dict()
            | {"worst %": changes.max().max(), "over +10%": int((changes.max(axis=1) > 10).sum())}
            | {"on target": int(table.fitted.sum())}
        )
        panels[positive].scatter(*changes.T.values, marker="o" if shared else "x", label=f"{bodies} bodies")
    for positive, axes in panels.items():
        axes.set(
            xlabel="change of the density error (%)", ylabel="change of the magnetic error (%)", aspect=1
        )
        axes.set_title("magnetisation ≥ 0" if positive else "no bounds")
        axes.grid()
    panels[True].legend()
    print(f"{COUNT} layouts a row; medians, and each error's change from the separate inversion")
    print_table(rows)
    save_figure(figure, "layouts")


if __name__ == "__main__":
    main()
