"""An ensemble's deviations against the dense posterior; point spreads; the depth of investigation."""

import jax
import numpy as np

import jgeo
from experiments.common import print_table, save_figure
from jgeo import studies
from jgeo.synthetic import add_noise, block, stations_over

MEMBERS = 1000


def main() -> None:
    mesh = jgeo.Mesh.regular((20, 10), 10.0)
    gravity, truth = (
        jgeo.Gravity(mesh, stations_over(mesh, spacing=5.0)),
        block(mesh, (80, 120), depth=(10, 40)),
    )
    problem = jgeo.Problem(gravity, *add_noise(jax.random.key(0), gravity(truth), floor=0.005))
    result = jgeo.invert(problem, jgeo.GaussNewton(tolerance=1e-3))
    drawn = studies.ensemble(problem, result, jax.random.key(1), members=MEMBERS)

    hessian = jax.jit(jax.hessian(lambda m: (problem.chi2(m) + result.alpha * problem.penalty(m)) / 2))(truth)
    exact = np.sqrt(np.diag(np.linalg.inv(hessian.reshape(mesh.size, -1)))).reshape(mesh.shape)
    errors = {
        "deviation / exact − 1": (drawn["model_std"].values / exact - 1, (2 * MEMBERS) ** -0.5),
        "(mean − minimum) / deviation": ((drawn["model_mean"].values - result.model) / exact, MEMBERS**-0.5),
    }
    converged = int((drawn["status"] == "converged").sum())
    print(f"{MEMBERS:,} members on {mesh.size} cells; {converged:,} converged")
    print_table([
        {"over the cells": name, "RMS": np.sqrt(np.mean(e**2)), "largest": np.abs(e).max(), "expected": s}
        for name, (e, s) in errors.items()
    ])  # fmt: skip

    reach = studies.depth_of_investigation(problem, result, contrast=0.05, width=30.0)
    print(f"0.05 g/cm³ over 30 m shows down to {reach['depth'].min():.0f} to {reach['depth'].max():.0f} m")
    shallow, deep = studies.point_spread(problem, result, np.array([(105, -15), (105, -55)]))
    panels = {
        "model": result.model,
        "deviation, ensemble": drawn["model_std"],
        "deviation, dense posterior": exact,
        "signal of a buried column": reach["signal"],
        "point spread, 15 m deep": shallow,
        "point spread, 55 m deep": deep,
    }
    units = dict.fromkeys(list(panels)[:3], "g/cm³") | {"signal of a buried column": "σ"}
    limits = dict.fromkeys(list(panels)[1:3], (0.0, float(exact.max())))
    save_figure(jgeo.plot.sections(panels, mesh, units=units, limits=limits), "uncertainty")  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
