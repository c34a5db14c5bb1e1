"""The Bushveld Complex in two commands: from 3,877 readings of observed gravity to a density model."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jgeo
from experiments.common import data_path, print_table, save_figure
from jgeo.cli import main as command

OUT = "out/bushveld"
# Rough longitudes and latitudes of the mafic limbs, and of the granite between and south of them.
PLACES = {
    "western limb": (27.3, -25.5),
    "eastern limb": (29.9, -24.7),
    "northern limb": (28.85, -24.05),
    "centre": (28.5, -25.2),
    "Johannesburg dome": (28.0, -26.0),
}


def main() -> None:
    source = str(data_path("bushveld/bushveld_gravity.csv"))
    options = "--cell 6000 --depth 25000 --trend 1 --sigma gravity 3 0"
    for words in (
        ["reduce", source, "--out", f"{OUT}.csv"],
        f"invert --gravity {OUT}.csv {options} --out {OUT}".split(),
    ):
        print("$ jgeo", *words)
        if code := command(words):
            raise SystemExit(code)

    table, result = pd.read_csv(f"{OUT}.csv"), jgeo.io.load_result(f"{OUT}/result.nc")
    assert isinstance(result, jgeo.Result)
    mesh, (x, y, z) = result.mesh, (edges / 1e3 for edges in result.mesh.edges)
    model = np.where(mesh.rock, result.model, np.nan)
    upper = mesh.centres[2] > -8000
    mean = np.average(np.nan_to_num(model[upper]), 0, (mesh.rock * mesh.volumes)[upper])
    east, north, crs = jgeo.processing.project(table.longitude, table.latitude)
    longitudes, latitudes = np.transpose(list(PLACES.values()))
    places = np.transpose(jgeo.processing.project(longitudes, latitudes, crs)[:2]) / 1e3
    cells = np.searchsorted(y, places[:, 1]) - 1, np.searchsorted(x, places[:, 0]) - 1
    print_table(pd.DataFrame({"place": list(PLACES), "g/cm³, above −8 km": mean[cells]}))
    print(f"the model runs from {np.nanmin(model):.2f} to {np.nanmax(model):.2f} g/cm³")

    figure, axes = plt.subplot_mosaic(
        "AB;CD;EE", figsize=(12, 8.5), height_ratios=(1, 1, 0.5), layout="constrained"
    )
    for key, column in zip("ABC", ("gravity", "free_air", "bouguer"), strict=True):
        dots = axes[key].scatter(east / 1e3, north / 1e3, 6, table[column], cmap="viridis")
        figure.colorbar(dots, label="mGal", shrink=0.8)
    signed: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -0.2, "vmax": 0.2}
    figure.colorbar(axes["D"].pcolormesh(x, y, mean, **signed), extend="both", label="g/cm³", shrink=0.8)
    for name, place in zip(PLACES, places, strict=True):
        axes["D"].plot(*place, "k.")
        axes["D"].annotate(name, place, xytext=(3, 3), textcoords="offset points", fontsize=8)
    titles = "Observed gravity", "Free-air anomaly", "Bouguer anomaly", "Mean density contrast above −8 km"
    for key, title in zip("ABCD", titles, strict=True):
        axes[key].set(title=title, aspect=1, xlim=x[[0, -1]], ylim=y[[0, -1]])
        axes[key].set(xlabel="easting (km)", ylabel="northing (km)")
    row = np.searchsorted(y, places[3, 1]) - 1
    axes["D"].axhline(y[row : row + 2].mean(), color="k", lw=0.5)
    figure.colorbar(axes["E"].pcolormesh(x, z, model[:, row], **signed), label="g/cm³", shrink=0.8)
    axes["E"].set(title="Along the line, heights 3 times exaggerated", aspect=3)
    axes["E"].set(xlabel="easting (km)", ylabel="elevation (km)")
    save_figure(figure, "bushveld")


if __name__ == "__main__":
    main()
