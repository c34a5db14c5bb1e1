"""Raglan's magnetic survey: on a default mesh, and with positivity on its own unpadded one."""

import warnings

import jgeo
from experiments.common import data_path, print_table, save_figure


def main() -> None:
    survey = jgeo.read_survey(data_path("raglan/obs.mag"))
    assert isinstance(survey, jgeo.Survey)
    assert survey.field is not None
    own = jgeo.io.read_mesh(data_path("raglan/mesh.msh"))
    runs = {
        "default mesh": (jgeo.Mesh.around(survey), None),
        "own mesh": (own, None),
        "own mesh, positive": (own, 0.0),
    }
    rows = []
    for label, (mesh, lower) in runs.items():
        operator = jgeo.Magnetic(mesh, survey.stations, survey.field)
        with warnings.catch_warnings(action="ignore", category=jgeo.OffTargetWarning):  # the table says so
            result = jgeo.invert(jgeo.Problem(operator, survey.values, survey.sigma, bounds=(lower, None)))
        fit = float(result.chi2) / result.count
        rows.append(
            {
                "run": label,
                "cells": mesh.size,
                "operator": operator.method,
                "χ²/N": fit,
                "status": result.status,
            }
        )
        save_figure(jgeo.plot.summary(result, title=f"Raglan, {label}"), f"raglan_{len(rows)}")
    print_table(rows)


if __name__ == "__main__":
    main()
