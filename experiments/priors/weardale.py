"""Each prior's depth to the Weardale granite, beside that in the Rookhope hole, which it is not told.

The granite's top is where the density under the hole first falls to half of that column's lowest value.
The files state no σ and no rock values, so those below are assumed.
"""

import numpy as np

import jgeo
from experiments.common import data_path, print_table, save_figure
from jgeo.priors import NAMED

HOLE, COLLAR, GRANITE = 21_789.0, 322.8, -67.2  # metres along the profile, and two elevations
SIGMA = {"density": 0.3, "susceptibility": 5.0}  # mGal and nT
CONTRAST = -0.14  # g/cm³, for the known rocks


def problems() -> dict[str, jgeo.Problem]:
    def read(name: str) -> np.ndarray:
        return np.loadtxt(data_path(f"weardale/{name}").read_text().splitlines()) * [1000, 1]

    ground = read("Weardale_topography.xz")  # every 500 m; the data are taken at the same places
    padding, layers = 500 * 1.4 ** np.arange(1, 9), np.r_[np.full(24, 50), 50 * 1.15 ** np.arange(1, 26)]
    top = 50 * np.ceil(ground[:, 1].max() / 50)
    widths = np.r_[padding[::-1], np.full(len(ground), 500), padding]
    mesh = jgeo.Mesh([widths, layers], (-250 - padding.sum(), top)).with_topography(ground)
    stations = np.add(ground, [0, 1])
    operators = jgeo.Gravity(mesh, stations), jgeo.Magnetic(mesh, stations, (90, 0, 49_000))
    files = "bott_residual_bouguer.xg", "residual_rtp_mag.xm"
    return {
        name: jgeo.Problem(operator, np.interp(ground[:, 0], *read(file).T), SIGMA[name])
        for name, operator, file in zip(SIGMA, operators, files, strict=True)
    }


def granite(result: jgeo.Result) -> dict[str, float]:
    mesh = result.mesh
    column = np.searchsorted(mesh.edges[0], HOLE) - 1
    rock = mesh.rock[:, column]
    density, heights = np.asarray(result.model)[rock, column], mesh.centres[1][rock]
    first = np.argmax(density <= density.min() / 2)
    pair = [first, max(first - 1, 0)]
    top = np.interp(density.min() / 2, density[pair], heights[pair])
    return {
        "depth, m": COLLAR - top,
        "lowest g/cm³": density.min(),
        "χ²/N": float(result.chi2) / result.count,
    }


def main() -> None:
    both, results = problems(), {}
    for name in NAMED:
        results[f"{name}, gravity"] = jgeo.invert(both["density"], prior=name)
        results[f"{name}, joint"] = jgeo.invert_joint(both, prior=name)["density"]
    results["rocks, gravity"] = jgeo.invert(
        both["density"], prior=jgeo.Rocks({"granite": {"density": CONTRAST}})
    )
    rows = [{"prior": name} | granite(result) for name, result in results.items()]
    print_table([{"prior": "the hole", "depth, m": COLLAR - GRANITE}, *rows])
    save_figure(jgeo.plot.compare(results), "weardale")


if __name__ == "__main__":
    main()
