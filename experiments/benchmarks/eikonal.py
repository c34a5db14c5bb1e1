"""Traveltimes for 150 shots on 41×151 nodes, against eikonalfm's fast marching. Compilation is excluded."""

import eikonalfm
import jax
import numpy as np

import jgeo
from experiments.benchmarks.common import warm_seconds
from experiments.common import print_table

CELL = 50.0
X = CELL * np.arange(150)


def velocity(x: np.ndarray, depth: np.ndarray, bodies: bool) -> np.ndarray:
    model = 1500 + depth[:, None] + 0 * x
    if bodies:
        model[np.ix_((depth > 350) & (depth < 1050), (x > 4500) & (x < 5500))] = 4500
        model[np.ix_((depth > 500) & (depth < 1000), (x > 1800) & (x < 2500))] = 3500
    return model


def march(bodies: bool, factored: bool, order: int) -> np.ndarray:
    model = velocity(CELL * np.arange(151), CELL * np.arange(41), bodies)
    solve = eikonalfm.factored_fast_marching if factored else eikonalfm.fast_marching
    fields = np.stack([solve(model, (0, shot), (CELL, CELL), order)[0, :150] for shot in range(150)])
    return (fields * np.abs(X - X[:, None]) if factored else fields).ravel()


def main() -> None:
    mesh = jgeo.Mesh.regular((150, 40), CELL)
    operator = jgeo.Traveltime(mesh, jgeo.Picks(np.c_[X, 0 * X], *np.divmod(np.arange(150**2), 150)))
    smooth, rough = (jax.device_put(velocity(mesh.centres[0], -mesh.centres[1], b)) for b in (False, True))
    offset = np.abs(X - X[:, None]).ravel()
    valid = (offset >= 5 * CELL) & (offset <= 6000)  # longer rays would turn below the grid

    def error(times: np.ndarray) -> float:
        return 100 * np.abs(times[valid] / (2 * np.arcsinh(offset[valid] / 3000)) - 1).max()

    both = jax.jit(jax.value_and_grad(lambda model, operator: (operator(model) ** 2).sum()))
    ours = warm_seconds(lambda: operator(rough).block_until_ready())
    with_gradient = warm_seconds(lambda: jax.block_until_ready(both(rough, operator)))
    ours_error = error(np.asarray(operator(smooth)))
    runs = [("jgeo", ours_error, ours), ("jgeo, value and gradient", ours_error, with_gradient)]
    for factored, order in ((False, 1), (True, 1), (True, 2)):
        seconds = warm_seconds(lambda: march(True, factored, order), 3)  # noqa: B023
        name = f"eikonalfm, {'factored' if factored else 'plain'}, order {order}"
        runs.append((name, error(march(False, factored, order)), seconds))
    print("Timed with two fast bodies in a gradient; the error is the largest in the gradient alone.")
    print_table([{"solver": n, "error, %": e, "ms": 1e3 * t, "time / jgeo's": t / ours} for n, e, t in runs])


if __name__ == "__main__":
    main()
