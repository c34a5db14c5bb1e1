"""Couplings and compact models against separate smooth inversions: which recipe recovers the most."""

import dataclasses
from typing import Any

import jgeo
from experiments.common import print_table, save_figure
from experiments.joint import cases
from experiments.joint.comparison import DRAWS, over_draws

RECIPES: dict[str, dict[str, Any]] = {
    "cross-gradient": {},
    "normalised": {"coupling": jgeo.normalised_cross_gradient},
    "joint TV": {"coupling": jgeo.joint_total_variation, "scheme": jgeo.Penalised()},
    "Gramian": {"coupling": jgeo.gramian},
    "compact, cross-gradient": {"solvers": jgeo.Compact()},
    "compact, Gramian": {"solvers": jgeo.Compact(), "coupling": jgeo.gramian},
}


def run(name: str, case: cases.Case) -> None:
    runs = {label: over_draws(case, **options) for label, options in RECIPES.items()}
    smooth = sum(runs["cross-gradient"][0][f"{key} alone"] for key in ("den", "mag"))
    print_table([
        {name: label}
        | {key: value for key, value in row.items() if key.endswith(("χ²/N", "error", "target"))}
        | {"change %": 100 * ((row["den error"] + row["mag error"]) / smooth - 1)}
        for label, (row, _) in runs.items()
    ])  # fmt: skip
    rows = {"true": case.truth} | {label: joint for label, (_, joint) in runs.items()}
    save_figure(jgeo.plot.compare(rows, case.mesh, outline=case.truth), f"recipes_{name}")


def main() -> None:
    print(f"Medians over {len(DRAWS)} draws. The change is of the mean error, from separate smooth models.")
    for name, case in (("two_blocks", cases.two_blocks()), ("dome", cases.dome())):
        run(name, case)
        defaults = {key: options | {"depth_exponent": None} for key, options in case.settings.items()}
        run(f"{name}_default_exponents", dataclasses.replace(case, settings=defaults))


if __name__ == "__main__":
    main()
