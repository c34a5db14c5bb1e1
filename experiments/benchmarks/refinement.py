"""CG steps of one survey's inversions as the cells are halved."""

import numpy as np

import jgeo
from experiments.common import print_table
from jgeo.synthetic import block, stations_over

FIELD = (55.0, 5.0, 50_000.0)


def main() -> None:
    meshes = [jgeo.Mesh.regular((20 * k, 20 * k, 8 * k), 100.0 / k) for k in (1, 2, 4)]
    stations, rows = stations_over(meshes[0], height=50.0), []
    for mesh in meshes:
        body = block(mesh, (500, 900), (600, 1200), (100, 400)) + block(
            mesh, (1300, 1500), (800, 1600), (200, 600)
        )
        gravity, magnetic = jgeo.Gravity(mesh, stations), jgeo.Magnetic(mesh, stations, FIELD)
        problems, random = {}, np.random.default_rng(0)
        for name, operator, contrast, lower in (
            ("density", gravity, 0.4, None),
            ("susceptibility", magnetic, 0.03, 0),
        ):
            clean = np.asarray(operator(contrast * body))
            sigma = 0.01 * np.abs(clean).max()
            problems[name] = jgeo.Problem(operator, random.normal(clean, sigma), sigma, bounds=(lower, None))
        for prior in (None, "smooth"):
            joint = jgeo.invert_joint(problems, prior=prior)
            steps = {name: int(alone.history["inner"][-1]) for name, alone in joint.separate.items()}
            steps["joint stage"] = int(joint.history["inner"][-1])
            rows.append(
                {
                    "cells": mesh.size,
                    "prior": prior or "none",
                    **steps,
                    "all": sum(steps.values()),
                    "status": joint.status,
                }
            )
    print("CG steps; the susceptibility is bounded at zero")
    print_table(sorted(rows, key=lambda row: str(row["prior"])))


if __name__ == "__main__":
    main()
