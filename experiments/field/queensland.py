"""Joint inversion of field data with every default: the Queensland grids and the Hamersley profile."""

import jgeo
from experiments.common import data_path, print_table, save_figure

FIELDS = {"hamersley": (90.0, 0.0, 50_000.0), "queensland": (-50.7, 6.3, 50_548.0)}


def main() -> None:
    rows = []
    for place, field in FIELDS.items():
        g, t = (jgeo.read_survey(data_path(f"{place}/{kind}.csv")) for kind in ("gravity", "magnetic"))
        mesh = jgeo.Mesh.around(g, t)
        gravity = jgeo.Problem(jgeo.Gravity(mesh, g.stations), g.values, g.sigma)
        magnetic = jgeo.Problem(jgeo.Magnetic(mesh, t.stations, field), t.values, t.sigma)
        joint = jgeo.invert_joint({"density": gravity, "susceptibility": magnetic}, progress=True)
        tau, likeness = joint.history["cross_gradient"], joint.history["likeness"]
        rows.append(
            {"survey": place, "cells": mesh.size, "status": joint.status}
            | {f"{r.labels.kind} χ²/N": float(r.chi2) / r.count for r in joint.results}
            | {"τ fall": tau[0] / tau[-1], "likeness alone": likeness[0], "likeness": likeness[-1]}
        )
        save_figure(jgeo.plot.compare(joint), place)
    print_table(rows)


if __name__ == "__main__":
    main()
