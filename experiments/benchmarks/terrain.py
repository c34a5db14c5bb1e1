"""Cells cut at the ground, against whole ones: the error of a hill's fields, and the cost of a product.

The stations lie on the ground, at random places in 500 m of relief. The reference has columns a quarter as
wide; as the hill is uniform, it needs no layers.
"""

import time
import warnings
from typing import Any

import jax
import numpy as np

from experiments.benchmarks.forward import operator_for, transposed
from experiments.common import print_table
from jgeo import Mesh

COMPARED = 200  # of the stations


def ground(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return -255 + 250 * np.sin(x / 300) * np.cos(y / 400)


def hill(columns: int, layers: np.ndarray) -> Mesh:
    box = Mesh([*[np.full(columns, 1800 / columns)] * 2, layers])
    return Mesh(box.widths, ground=ground(*np.meshgrid(*box.centres[:2])))


def product_milliseconds(operators: list[Any], model: jax.Array, data: jax.Array) -> np.ndarray:
    """Median processor times, forward and transposed. Taking turns, all share any disturbance."""
    times = np.zeros((41, len(operators), 2))
    for repeat, index, back in np.ndindex(times.shape):
        operator, start = operators[index], time.process_time()
        (transposed(operator, model, data) if back else operator(model)).block_until_ready()
        times[repeat, index, back] = time.process_time() - start
    return 1e3 * np.median(times, axis=0)


def compare(kind: str, stations: np.ndarray) -> list[dict[str, Any]]:
    mesh, fine = hill(36, np.r_[np.full(22, 25.0), 50, 100, 150, 250]), hill(144, np.array([1100.0]))
    reference = np.asarray(operator_for(kind, fine, stations[:COMPARED], method="dense")(np.ones(fine.shape)))
    rng = np.random.default_rng(0)
    model, data = jax.device_put((rng.normal(size=mesh.shape), rng.normal(size=len(stations))))
    operators, rows = [], []
    for steps in (True, False):
        start = time.process_time()
        operators.append(operator := operator_for(kind, mesh, stations, steps=steps))
        setup = time.process_time() - start
        error = (operator(np.ones(mesh.shape))[:COMPARED] - reference) / np.ptp(reference)
        back = np.vdot(model, transposed(operator, model, data))
        rows.append({
            "data": kind,
            "top cells": "whole" if steps else "cut",
            "method": operator.method,
            "RMS error/range": np.sqrt(np.mean(error**2)),
            "largest": np.abs(error).max(),
            "dot test": abs(back / np.vdot(operator(model), data) - 1),
            "set-up s": setup,
        })  # fmt: skip
    whole, cut = times = product_milliseconds(operators, model, data)
    nearer = rows[0]["RMS error/range"] / rows[1]["RMS error/range"]
    print(f"{kind}: {nearer:.1f} times nearer, for {cut.sum() / whole.sum():.2f} times the cost of a product")
    return [row | {"forward ms": a, "transposed ms": b} for row, (a, b) in zip(rows, times, strict=True)]


def main() -> None:
    warnings.filterwarnings("ignore", "stations")
    places = np.random.default_rng(0).uniform(100, 1700, (1500, 2))
    stations = np.c_[places, ground(*places.T)]
    print_table([row for kind in ("gravity", "magnetic") for row in compare(kind, stations)])


if __name__ == "__main__":
    main()
