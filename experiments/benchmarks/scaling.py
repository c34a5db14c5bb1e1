"""Draped magnetic surveys inverted to target on 1 and 10 million cells: memory, and time per iteration.

`seconds` and `GB` are the whole process. The time per CG iteration leaves out set-up and compilation.
"""

import json
import sys
import time
from typing import Any

import jax
import numpy as np

import jgeo
from experiments.benchmarks.common import cold_process
from jgeo.synthetic import add_noise, block, stations_over

SIZES = {"1M": (200, 25), "10M": (500, 40)}  # columns a side, which is also stations a side; layers


def survey(side: int, layers: int, **options: Any) -> jgeo.Problem:
    """Stations 80 m above 100 m of relief, each shifted at random, over blocks in cells of 50 m."""
    random, flat = np.random.default_rng(0), jgeo.Mesh.regular((side, side, layers), 50.0)

    def ground(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -50 + 50 * np.sin(x / 900) * np.cos(y / 700)

    mesh = jgeo.Mesh(flat.widths, ground=ground(*np.meshgrid(*flat.centres[:2])))
    x, y = (stations_over(flat)[:, :2] + random.uniform(-25, 25, (side**2, 2))).T
    operator = jgeo.Magnetic(mesh, np.c_[x, y, ground(x, y) + 80], (49.5, 3.1, 47_000.0), **options)
    corners = random.uniform((0, 0, 150), (50 * side - 800, 50 * side - 800, 500), (side**2 // 4000, 3))
    truth = sum(block(mesh, (e, e + 800), (n, n + 500), (z, z + 400), 0.03) for e, n, z in corners)
    return jgeo.Problem(operator, *add_noise(jax.random.key(0), operator(truth), relative=0.02, floor=2.0))


def invert(size: str, *flags: str) -> dict[str, Any]:
    compiling: list[float] = []
    problem = survey(*SIZES[size], **dict.fromkeys(flags, True))
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration_secs, **_: compiling.append(
            duration_secs * event.endswith("backend_compile_duration")
        )
    )
    start = time.perf_counter()
    result = jax.block_until_ready(jgeo.invert(problem))
    seconds, steps = time.perf_counter() - start - sum(compiling), int(result.history["inner"][-1])
    return {
        "cells": problem.mesh.size,
        "data": result.count,
        "operator": result.labels.operator,
        "status": result.status,
        "χ²/N": float(result.chi2) / result.count,
        "CG iterations": steps,
        "s per iteration": seconds / steps,
    }


def main() -> None:
    from experiments.common import print_table

    small, large = rows = [cold_process("experiments.benchmarks.scaling", size) for size in SIZES]
    print_table(rows)
    print(f"ten times the cells: {large['s per iteration'] / small['s per iteration']:.1f} times the time")


if __name__ == "__main__":
    print(json.dumps(invert(*sys.argv[1:]))) if sys.argv[1:] else main()
