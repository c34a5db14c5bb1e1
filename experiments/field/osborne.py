"""Osborne: a million airborne readings, by levelling, gridding and filters, to a model of a million cells.

`python -m experiments.osborne 800` runs a quick version with 800 m cells.
"""

import sys
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jgeo
from experiments.common import data_path, print_table, save_figure
from jgeo import processing
from jgeo.plot import shaded_map

FIELD = jgeo.Field(-53.2, 6.7, 51_982.0)
CLEARANCE = 80.0  # m; the gentle terrain is taken as flat, and the draped flight as level
FLOOR, SHARE = 10.0, 0.02  # σ is about the mis-tie left after levelling, plus a share of the anomaly


def held_out(lines: pd.DataFrame, folds: int = 5) -> pd.DataFrame:
    """Each crossover's mis-tie, as read and after each kind of levelling that has not seen it."""
    crossovers = processing.find_crossovers(lines)
    fold = np.random.default_rng(0).permutation(len(crossovers)) % folds
    table = pd.DataFrame({"as read": crossovers.mistie})
    for out in (fold == k for k in range(folds)):
        shifts = crossovers[~out].groupby("tie").mistie.median()
        table.loc[out, "ties shifted only"] = crossovers.mistie - crossovers.tie.map(shifts)
        for method in ("sequential", "network"):
            with warnings.catch_warnings(action="ignore", category=processing.ProcessingWarning):
                table.loc[out, method] = processing.level(lines, method=method, use=~out).crossovers.residual
    return table


def main(cell: float = 200.0) -> None:
    lines = jgeo.io.read_lines(data_path("osborne/osborne-magnetic.csv.xz"))
    levelling = processing.level(lines)
    print(f"{len(lines):,} rows; {levelling}")
    print_table(
        [
            {"left-out crossovers": name, "median, nT": m.median(), "median absolute, nT": m.abs().median()}
            for name, m in held_out(lines).items()
        ]
    )

    traverses = lines.assign(levelled=levelling.levelled)[~processing.find_ties(lines)]
    grid = processing.grid_lines(traverses, "levelled", cell=50.0).assign_attrs(units="nT")
    residual = processing.remove_trend(grid, 1)
    # One cell above the ground, the field holds nothing finer than the cells can make.
    step = round(cell / 50)
    raised = processing.upward_continue(residual, cell - CLEARANCE)[::step, ::step]
    data = raised.to_series().dropna().reset_index(name="anomaly").assign(elevation=cell)
    stations, values = data[["easting", "northing", "elevation"]].to_numpy(), data.anomaly.to_numpy()

    start = time.perf_counter()
    mesh = jgeo.Mesh.around(stations, cell=cell, depth=7000.0, growth=1.08)
    problem = jgeo.Problem(jgeo.Magnetic(mesh, stations, FIELD), values, FLOOR + SHARE * np.abs(values))
    result = jgeo.invert(problem)
    print(f"σ = {FLOOR:g} nT + {SHARE:.0%}; {mesh.size:,} cells\n{result}")
    print(f"the inversion took {time.perf_counter() - start:.0f} s, compilation included")

    figure, axes = plt.subplots(2, 3, figsize=(14, 10), layout="compressed")
    pole = processing.reduce_to_pole(residual, FIELD)
    shaded_map(grid, lines, title="levelled anomaly", ax=axes[0, 0])
    shaded_map(pole, title="trend removed, reduced to the pole", ax=axes[0, 1])
    shaded_map(processing.analytic_signal(grid), title="analytic signal", ax=axes[0, 2])
    data["misfit"] = (values - np.asarray(result.predicted)) / np.asarray(result.sigma)
    misfit = data.set_index(["northing", "easting"]).misfit.to_xarray()
    panels: list[tuple] = [(misfit.easting, misfit.northing, misfit, 3, "(observed − predicted)/σ", "")]
    for depth in (400, 2000):
        layer = np.abs(mesh.centres[2] + depth).argmin()
        model, title = np.asarray(result.model[layer]), f"{-mesh.centres[2][layer]:.0f} m deep"
        panels.append(
            (*mesh.centres[:2], model, np.percentile(abs(model), 99.5), title, "susceptibility contrast (SI)")
        )
    for ax, (x, y, image, limit, title, label) in zip(axes[1], panels, strict=True):
        drawn = ax.pcolormesh(x / 1000, y / 1000, image, cmap="RdBu_r", vmin=-limit, vmax=limit)
        ax.set(aspect=1, title=title, xlabel="easting (km)", ylabel="northing (km)")
        figure.colorbar(drawn, label=label, extend="both")
    save_figure(figure, "osborne")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
