"""Ground gravity in 700 m of relief at Laguna del Maule: the light body under the central low."""

import numpy as np

import jgeo
from experiments.common import data_path, print_table, save_figure


def main() -> None:
    survey = jgeo.read_survey(data_path("laguna-del-maule/LdM_grav_obs.grv"), kind="gravity")
    low = survey.stations[np.argmin(np.asarray(survey.values))]
    own = jgeo.io.read_mesh(data_path("laguna-del-maule/craig_chile.msh"))
    meshes = {
        "default": jgeo.Mesh.around(survey, topography="stations"),
        "own": own.with_topography(survey.stations),
    }
    rows = []
    for label, mesh in meshes.items():
        operator = jgeo.Gravity(mesh, survey.stations)
        result = jgeo.invert(jgeo.Problem(operator, survey.values, survey.sigma, trend=0))
        index = np.unravel_index(np.argmin(result.model), mesh.shape)[::-1]
        east, north, elevation = (centres[i] for centres, i in zip(mesh.centres, index, strict=True))
        rows.append({
            "mesh": label,
            "cells": mesh.size,
            "χ²/N": float(result.chi2) / result.count,
            "status": result.status,
            "lightest g/cm³": float(result.model.min()),
            "m from the low": np.hypot(east - low[0], north - low[1]),
            "m below it": low[2] - elevation,
        })  # fmt: skip
        save_figure(jgeo.plot.summary(result, title=f"Laguna del Maule, {label} mesh"), f"laguna_{label}")
    print_table(rows)


if __name__ == "__main__":
    main()
