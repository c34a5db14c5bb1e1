"""64 joint inversions of a profile under vmap, against a loop over the compiled one."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

import jgeo
from experiments.common import print_table
from jgeo import example

MEMBERS = 64


def _timed(call: Callable[[], Any]) -> tuple[Any, float, float]:
    """The value, and the wall and CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    value = jax.block_until_ready(call())
    return value, time.perf_counter() - wall, time.process_time() - cpu


def compare(lower: float | None) -> dict[str, Any]:
    """The demo's survey with 64 draws of noise. Dense operators let vmap turn products into matmuls."""
    mesh, stations, truth = example.MESH, example.STATIONS, example.two_blocks()
    operators = {
        "density": jgeo.Gravity(mesh, stations, method="dense"),
        "magnetisation": jgeo.Magnetic(
            mesh, stations, example.FIELD, unknown="magnetisation", method="dense"
        ),
    }
    bounds = {"density": (None, None), "magnetisation": (lower, None)}
    clean = {name: np.asarray(operator(truth[name])) for name, operator in operators.items()}
    sigma = {name: example.RELATIVE * abs(d) + example.FLOOR * abs(d).max() for name, d in clean.items()}
    random = np.random.default_rng(0)
    draws = {name: random.normal(d, sigma[name], (MEMBERS, len(d))) for name, d in clean.items()}
    each = [{name: rows[i] for name, rows in draws.items()} for i in range(MEMBERS)]

    def invert(operators: dict[str, Any], data: dict[str, Array]) -> Array:
        problems = {n: jgeo.Problem(operators[n], data[n], sigma[n], bounds=bounds[n]) for n in operators}
        return jgeo.invert_joint(problems).fitted

    one = jax.jit(invert).lower(operators, each[0]).compile()
    batch = jax.jit(jax.vmap(invert, (None, 0))).lower(operators, draws).compile()
    looped, loop_wall, loop_cpu = _timed(lambda: [one(operators, data).block_until_ready() for data in each])
    mapped, wall, cpu = _timed(lambda: batch(operators, draws))
    return {
        "bounds": "none" if lower is None else "positive magnetisation",
        "loop s": loop_wall,
        "vmap s": wall,
        "speed-up": loop_wall / wall,
        "in CPU time": loop_cpu / cpu,
        "fitted, loop / vmap": f"{np.sum(looped)} / {np.sum(mapped)}",
    }


def main() -> None:
    print(f"{MEMBERS} joint inversions, {example.MESH.size} cells, 2×{len(example.STATIONS)} data; warm")
    print_table([compare(None), compare(0.0)])


if __name__ == "__main__":
    main()
