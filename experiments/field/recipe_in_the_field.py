"""The data-space recipe on field data, prepared as its studies do: Laguna del Maule and Raglan."""

import dataclasses
import os
import warnings
from typing import Any

import numpy as np

import jgeo
from experiments.claims import print_claims
from experiments.common import data_path, save_figure

CLAIMS = {
    "χ²/N": "the noise level",
    "Iterations": "",
    "Extreme value": "",
    "Centre of the strongest cells: easting, northing, elevation": "",
    "Cells that hold 90% of the total, %": "compact",
}
PADDING = 3


def prepared(survey: jgeo.Survey, cell: float, relative: float, floor: float) -> jgeo.Survey:
    """Continued upward by half a cell, less a plane, and with σ = relative·|d| + floor·‖d‖."""
    stations = survey.stations + np.array([0, 0, cell / 2])
    values = jgeo.processing.EquivalentSources(survey, cell=cell).predict(stations)
    plane = np.c_[np.ones(len(stations)), stations[:, :2] - stations[:, :2].mean(axis=0)]
    values = values - plane @ np.linalg.lstsq(plane, values)[0]
    sigma = relative * np.abs(values) + floor * np.linalg.norm(values)
    return dataclasses.replace(survey, stations=stations, values=values, sigma=sigma)


def figures(result: jgeo.Result) -> dict[str, Any]:
    """Without the padding, which stands in for sources beyond the survey."""
    inner = np.s_[:, PADDING:-PADDING, PADDING:-PADDING]
    model = np.asarray(result.model)[inner]
    places = np.stack(np.meshgrid(*result.mesh.centres[::-1], indexing="ij")[::-1], axis=-1)[inner]
    extreme, ranked = model.flat[np.abs(model).argmax()], np.sort(np.abs(model), axis=None)[::-1].cumsum()
    centre = ", ".join(f"{x:.0f}" for x in np.median(places[model / extreme > 0.8], axis=0))
    share = 100 * np.sum(ranked < 0.9 * ranked[-1]) / result.mesh.rock[inner].sum()
    found = float(result.chi2) / result.count, int(result.iterations), extreme, centre, share
    return dict(zip(CLAIMS, found, strict=True))


def compare(name: str, problem: jgeo.Problem, recipe: jgeo.DataSpace, depth_exponent: float) -> None:
    results = {
        "As published": jgeo.invert(problem.replace(depth_exponent=depth_exponent), recipe),
        "`Compact`": jgeo.invert(problem, jgeo.Compact()),
    }
    print_claims(name, CLAIMS, {label: figures(result) for label, result in results.items()})
    file = "recipe_" + name.split()[0].lower()
    save_figure(jgeo.plot.summary(results["As published"], title=f"{name}, as published"), file)
    save_figure(jgeo.plot.slices(results["As published"], title=f"{name}, as published"), f"{file}_slices")


def main() -> None:
    if not os.environ.get("JGEO_DATA"):
        print("skipped: set JGEO_DATA to the folder of public data (see docs/data.md)")
        return
    warnings.simplefilter("ignore", jgeo.OffTargetWarning)  # the tables give every χ²
    survey: Any = jgeo.read_survey(data_path("laguna-del-maule/LdM_grav_obs.grv"), kind="gravity")
    mesh = jgeo.Mesh.around(survey, cell=500, depth=5000, padding=PADDING, growth=1, topography="stations")
    data = prepared(survey, 500, 0.01, 0.005)
    problem = jgeo.Problem(jgeo.Gravity(mesh, data.stations), data.values, data.sigma, bounds=(-0.6, 0.6))
    compare("Laguna del Maule", problem, jgeo.DataSpace(hold_bounds=True), 1.6)

    survey = jgeo.read_survey(data_path("raglan/obs.mag"))
    mesh = jgeo.Mesh.around(survey, cell=100, depth=1000, padding=PADDING, growth=1)
    data = prepared(survey, 100, 0.02, 0.002)
    operator = jgeo.Magnetic(mesh, data.stations, survey.field)
    compare("Raglan", jgeo.Problem(operator, data.values, data.sigma, bounds=(0, 0.3)), jgeo.DataSpace(), 2)


if __name__ == "__main__":
    main()
