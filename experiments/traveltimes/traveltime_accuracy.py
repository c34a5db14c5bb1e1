"""Traveltimes against closed forms: the largest error beyond five cells from the shot, by cell size."""

from collections.abc import Callable

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

import jgeo
from experiments.common import print_table, save_figure

LENGTH, DEPTH = 6000.0, 2400.0
SHOT = 137.0  # on no node
Curve = Callable[[np.ndarray], np.ndarray]


def layer_over(slow: float, fast: float, depth: float) -> tuple[Curve, Curve]:
    delay = 2 * depth * np.sqrt(slow**-2 - fast**-2)
    return lambda z: np.where(z < depth, slow, fast), lambda x: np.minimum(x / slow, x / fast + delay)


# Each case: velocity against depth, time against distance, and the slope of the ground.
CASES: dict[str, tuple[Curve, Curve, float]] = {
    "uniform": (lambda z: np.full_like(z, 2000.0), lambda x: x / 2000, 0.0),
    "1,500 m/s + 1/s": (lambda z: 1500 + z, lambda x: 2 * np.arcsinh(x / 3000), 0.0),
    "head wave, 1,500 over 3,000": (*layer_over(1500, 3000, 500), 0.0),
    "head wave, 1,000 over 4,000": (*layer_over(1000, 4000, 500), 0.0),
    "uniform, down a 15° slope": (lambda z: np.full_like(z, 2000.0), lambda x: x / 2000, -0.268),
    "uniform, up a 15° slope": (lambda z: np.full_like(z, 2000.0), lambda x: x / 2000, 0.268),
}


def errors(case: str, cell: float, refine: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Distances of receivers on the ground beyond five cells, and the relative errors of their times."""
    velocity, time, slope = CASES[case]
    flat = jgeo.Mesh.regular((round(LENGTH / cell), round(DEPTH / cell)), cell)
    top = max(slope * LENGTH, 0)
    mesh = jgeo.Mesh(flat.widths, ground=slope * flat.centres[0] - top)
    x = np.r_[SHOT, np.linspace(SHOT + 5 * cell, LENGTH, 400)]
    picks = jgeo.Picks(np.c_[x, slope * x - top], np.zeros(400, int), np.arange(1, 401))
    model = np.broadcast_to(velocity(-mesh.centres[1][:, None]), mesh.shape)
    distance = (x[1:] - SHOT) * np.hypot(1, slope)
    return distance, np.asarray(jgeo.Traveltime(mesh, picks, refine=refine)(model)) / time(distance) - 1


def main() -> None:
    matplotlib.style.use("tableau-colorblind10")
    figure = Figure(figsize=(11, 6), layout="constrained")
    rows = []
    for case, axes in zip(CASES, figure.subplots(2, 3, sharex=True).flat, strict=True):
        row: dict[str, object] = {"largest error, %": case}
        for cell, refine in ((50.0, 1), (25.0, 1), (12.5, 1), (50.0, 3)):
            distance, error = errors(case, cell, refine)
            label = f"{cell:g} m cells" + (f", refine={refine}" if refine > 1 else "")
            row[label] = round(100 * np.abs(error).max(), 3)
            axes.plot(distance, 100 * error.round(9), label=label)
        axes.set(title=case, xlabel="distance from the shot (m)", ylabel="error (%)")
        rows.append(row)
    figure.axes[0].legend()
    print_table(rows)
    save_figure(figure, "traveltime_accuracy")


if __name__ == "__main__":
    main()
