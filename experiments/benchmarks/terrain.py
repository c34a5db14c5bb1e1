"""Cells cut at the ground, against whole ones: the error of a hill's fields, and the cost of a product.

The stations lie on the ground, at random places in 500 m of relief. The reference has columns a quarter as
wide; as the hill is uniform, it needs no layers.
"""

import time
import warnings
from typing import Any

import jax
import numpy as np

from experiments.benchmarks.forward import operator_for, product_seconds, transposed
from experiments.common import print_table
from jgeo import Mesh

COMPARED = 200  # of the stations


def ground(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return -255 + 250 * np.sin(x / 300) * np.cos(y / 400)


def hill(columns: int, layers: np.ndarray) -> Mesh:
    box = Mesh([*[np.full(columns, 1800 / columns)] * 2, layers])
    return Mesh(box.widths, ground=ground(*np.meshgrid(*box.centres[:2])))


def measure(kind: str, steps: bool, stations: np.ndarray, reference: np.ndarray) -> dict[str, Any]:
    mesh = hill(36, np.r_[np.full(22, 25.0), 50, 100, 150, 250])
    start = time.perf_counter()
    operator = operator_for(kind, mesh, stations, steps=steps, method="fft-interpolated")
    setup = time.perf_counter() - start
    error = operator(np.ones(mesh.shape))[:COMPARED] - reference
    rng = np.random.default_rng(0)
    model, data = jax.device_put((rng.normal(size=mesh.shape), rng.normal(size=len(stations))))
    forward, backward = product_seconds(operator, model, 51)
    return {
        "data": kind,
        "top cells": "whole" if steps else "cut",
        "RMS error/range": np.sqrt(np.mean(error**2)) / np.ptp(reference),
        "largest": np.abs(error).max() / np.ptp(reference),
        "set-up s": setup,
        "forward ms": 1e3 * forward,
        "transposed ms": 1e3 * backward,
        "dot test": abs(
            np.vdot(model, transposed(operator, model, data)) / np.vdot(operator(model), data) - 1
        ),
    }


def main() -> None:
    warnings.filterwarnings("ignore", "stations")
    places = np.random.default_rng(0).uniform(100, 1700, (1500, 2))
    stations, fine = np.c_[places, ground(*places.T)], hill(144, np.array([1100.0]))
    rows = []
    for kind in ("gravity", "magnetic"):
        reference = operator_for(kind, fine, stations[:COMPARED], method="dense")(np.ones(fine.shape))
        whole, cut = (measure(kind, steps, stations, np.asarray(reference)) for steps in (True, False))
        rows += [whole, cut]
        nearer = whole["RMS error/range"] / cut["RMS error/range"]
        costs = (cut[key] / whole[key] for key in ("forward ms", "transposed ms"))
        print("{}: {:.1f} times nearer, for {:.2f} and {:.2f} times the cost".format(kind, nearer, *costs))
    print_table(rows)


if __name__ == "__main__":
    main()
