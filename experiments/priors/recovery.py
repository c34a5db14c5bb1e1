"""Every prior on held-out random geologies, by kind: the model error, and a picture of three profiles."""

import argparse
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jgeo
from experiments.common import print_table, save_figure
from jgeo.priors import NAMED
from jgeo.synthetic import KINDS, Case, case

HELD_OUT = 900_000  # nothing is tuned or trained on seeds from here up
SURVEYS = ("grid", "lines", "ground", "profile")


def held_out(kinds: Sequence[str], draws: int, **options: Any) -> Iterator[tuple[str, str, Case]]:
    """The kind, the survey and the case of `draws` draws of each kind. The surveys take turns."""
    for kind, draw in itertools.product(kinds, range(draws)):
        survey = SURVEYS[(KINDS.index(kind) + draw) % len(SURVEYS)]
        yield kind, survey, case(HELD_OUT + 1000 * KINDS.index(kind) + draw, survey, kind, **options)


def error(drawn: Case, models: dict[str, Any]) -> float:
    return float(np.mean([drawn.error(name, model) for name, model in models.items()]))


def picture(priors: Sequence[str]) -> Figure:
    """The first draws of three kinds, none chosen for its result."""
    figure = Figure(figsize=(11, 1.35 * (len(priors) + 1) + 0.9), layout="constrained")
    axes = figure.subplots(len(priors) + 1, 3, sharex=True, sharey=True)
    for column, kind in zip(axes.T, ("block", "dyke", "fold"), strict=True):
        drawn = case(HELD_OUT + 1000 * KINDS.index(kind), "profile", kind)
        models = {
            prior: jgeo.invert_joint(drawn.problems(), prior=prior)["density"].model for prior in priors
        }
        peak = np.abs(drawn.geology.density).max()
        for ax, (name, model) in zip(column, ({"true": drawn.geology.density} | models).items(), strict=True):
            cells = ax.pcolormesh(*drawn.mesh.edges, model, cmap="RdBu_r", vmin=-peak, vmax=peak)
            title = (
                f"true: {kind}" if name == "true" else f"{name}: error {drawn.error('density', model):.2f}"
            )
            ax.set_title(title, fontsize=10)
            ax.set_aspect("equal")
        column[-1].set_xlabel("distance (m)")
        figure.colorbar(cells, ax=column, location="bottom", shrink=0.7, label="density contrast (g/cm³)")
    figure.supylabel("elevation (m)", fontsize=10)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2, help="of each kind")
    parser.add_argument("--priors", nargs="+", default=list(NAMED), choices=list(NAMED))
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the table says what was fitted
    rows, fitted = [], dict.fromkeys(args.priors, 0)
    for kind, survey, drawn in held_out(KINDS, args.draws):
        row: dict[str, Any] = {"kind": kind, "survey": survey}
        problems = drawn.problems()
        for prior in args.priors:
            joint = jgeo.invert_joint(problems, prior=prior)
            if prior == "smooth":
                row["separate"] = error(drawn, {name: r.model for name, r in joint.separate.items()})
            row[prior] = error(drawn, joint.models)
            fitted[prior] += bool(joint.fitted)
        rows.append(row)
    table = pd.DataFrame(rows).assign(all="mean")
    for key in ("kind", "survey", "all"):
        print_table(table.groupby(key, sort=False).mean(numeric_only=True).round(2).reset_index())
    print(f"fitted, of {len(rows)}: {fitted}")
    save_figure(picture(args.priors), "priors")


if __name__ == "__main__":
    main()
