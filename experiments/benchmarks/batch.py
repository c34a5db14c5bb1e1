"""64 joint inversions of the demo's profile under vmap, against a loop over the compiled one."""

import sys
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

import jgeo
from experiments.benchmarks.common import warm_seconds
from experiments.common import print_table
from jgeo import example

MEMBERS = 64


def compare(vary: str, positive: bool) -> dict[str, Any]:
    """The members differ in their noise draw, or in their coupling weight. Dense products become matmuls."""
    mesh, stations, truth = example.MESH, example.STATIONS, example.two_blocks()
    operators = {
        "density": jgeo.Gravity(mesh, stations, method="dense"),
        "magnetisation": jgeo.Magnetic(
            mesh, stations, example.FIELD, unknown="magnetisation", method="dense"
        ),
    }
    bounds = {"density": (None, None), "magnetisation": (0.0 if positive else None, None)}
    clean = {name: np.asarray(operator(truth[name])) for name, operator in operators.items()}
    sigma = {name: example.RELATIVE * abs(d) + example.FLOOR * abs(d).max() for name, d in clean.items()}
    random = np.random.default_rng(0)
    draws = {name: random.normal(d, sigma[name], (MEMBERS, len(d))) for name, d in clean.items()}
    weights = np.geomspace(1, 4096, MEMBERS)

    def invert(operators: dict[str, Any], draws: dict[str, Array], member: Array) -> Array:
        draw, weight = (member, None) if vary == "noise" else (0, jax.numpy.asarray(weights)[member])
        problems = {
            n: jgeo.Problem(operators[n], draws[n][draw], sigma[n], bounds=bounds[n]) for n in operators
        }
        return jgeo.invert_joint(
            problems, jgeo.Sequential(), solvers=jgeo.GaussNewton(), weight=weight
        ).cross_gradient

    one, batch, members = jax.jit(invert), jax.jit(jax.vmap(invert, (None, None, 0))), np.arange(MEMBERS)
    looped = warm_seconds(lambda: [one(operators, draws, k).block_until_ready() for k in members], 1)
    mapped = warm_seconds(lambda: batch(operators, draws, members).block_until_ready(), 1)
    times = {"loop s": looped, "vmap s": mapped, "times faster": looped / mapped}
    return {"members differ in": vary, "magnetisation ≥ 0": positive} | times


def main(varied: Sequence[str] = ("weight", "noise")) -> None:
    print(f"{MEMBERS} inversions of {example.MESH.size} cells under 2×{len(example.STATIONS)} data, warm")
    print_table([compare(vary, positive) for vary in varied for positive in (False, True)])


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else main()
