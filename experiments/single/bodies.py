"""Synthetic surveys for the single-method experiments, after published studies."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

import jgeo
from jgeo.synthetic import block, stations_over

FOUR_BODIES_FIELD = jgeo.Field(49.5, 3.1, 47_000.0)
DIPPING = [((5500 - 150 * i, 6000 - 150 * i), (1000, 3000), (100 + 100 * i, 200 + 100 * i)) for i in range(4)]
UPRIGHT = ((1000, 3500), (3700, 4000), (100, 500))
STOCK = ((3000, 3500), (2000, 2500), (100, 800))
POD = ((1000, 1200), (1000, 1200), (100, 200))
CUBES = ((800, 1300), (1300, 1800), (100, 600)), ((1800, 2300), (1000, 1500), (300, 800))


class Bodies(NamedTuple):
    """A true model, its operator, the noise σ = relative·|d| + floor·‖d‖, and the problem's settings."""

    truth: Float[np.ndarray, "*shape"]
    operator: jgeo.Operator
    relative: float
    floor: float
    settings: dict[str, Any]

    def problem(self, seed: int, **settings: Any) -> jgeo.Problem:
        """One noise draw."""
        clean = np.asarray(self.operator(self.truth))  # type: ignore[arg-type]
        sigma = self.relative * np.abs(clean) + self.floor * np.linalg.norm(clean)
        noisy = clean + sigma * np.random.default_rng(seed).standard_normal(len(clean))
        return jgeo.Problem(self.operator, noisy, sigma, **self.settings | settings)

    def error(self, model: ArrayLike) -> float:
        """‖m − true‖ / ‖true‖."""
        return float(np.linalg.norm(np.asarray(model) - self.truth) / np.linalg.norm(self.truth))

    def within(self, model: ArrayLike, box: Any) -> np.ndarray:
        """The model's values in one body."""
        return np.asarray(model)[np.asarray(block(self.operator.mesh, *box)) > 0]

    def row(self, result: jgeo.Result) -> dict[str, Any]:
        """A result's line in a table."""
        return {
            "status": result.status,
            "iterations": int(result.iterations),
            "χ²/N": float(result.chi2) / result.count,
            "error": self.error(result.model),
        }


def _boxes(mesh: jgeo.Mesh, value: float, *boxes: Any) -> Float[np.ndarray, "*shape"]:
    return value * np.sum([block(mesh, *box) for box in boxes], axis=0)


def two_cubes() -> Bodies:
    """Gravity, after Abbaszadeh, Vatankhah and Ardestani (2015)."""
    mesh = jgeo.Mesh.regular((31, 26, 15), 100.0)
    truth = _boxes(mesh, 1.0, *CUBES)
    return Bodies(truth, jgeo.Gravity(mesh, stations_over(mesh, 0.0)), 0.01, 0.005, {"bounds": (0.0, 1.0)})


def four_bodies() -> Bodies:
    """Magnetics, after Joulidehsar and Vatankhah (2016): a dipping dyke, an upright one, a stock, a pod."""
    mesh = jgeo.Mesh.regular((70, 50, 15), 100.0)
    operator = jgeo.Magnetic(mesh, stations_over(mesh, 0.0), FOUR_BODIES_FIELD)
    return Bodies(
        _boxes(mesh, 0.1, *DIPPING, UPRIGHT, STOCK, POD), operator, 0.02, 0.002, {"bounds": (0.0, 0.1)}
    )


def buried_blocks() -> Bodies:
    """Magnetics, after Gerami Sadeghian: a shallow block in the south-east and a deep one in the north-west.

    The tops half fill their cells. The noise's floor keeps σ positive where the anomaly is zero.
    """
    mesh = jgeo.Mesh.regular((40, 40, 20), 5.0)
    truth = np.zeros(mesh.shape)
    for x, y, (top, base) in (((115, 165), (35, 85), (12.5, 45)), ((35, 85), (115, 165), (22.5, 55))):
        depths = -mesh.edges[-1]
        filled = (
            np.clip(np.minimum(depths[1:], base) - np.maximum(depths[:-1], top), 0, None) / mesh.widths[-1]
        )
        truth += _boxes(mesh, 0.002, (x, y)) * mesh.along(-1, filled)
    operator = jgeo.Magnetic(mesh, stations_over(mesh, 1.0), (53.0, 3.5, 50_000.0))
    return Bodies(truth, operator, 0.03, 0.0005, {"bounds": (0.0, None)})


def draws(case: Bodies, solver: jgeo.Solver, **settings: Any) -> list[jgeo.Result]:
    return [jgeo.invert(case.problem(seed, **settings), solver) for seed in range(5)]


def medians(case: Bodies, results: list[jgeo.Result]) -> dict[str, Any]:
    rows = [case.row(result) for result in results]
    found = {key.capitalize(): np.median([row[key] for row in rows]) for key in ("iterations", "error")}
    return found | {"χ²/N": np.median([row["χ²/N"] for row in rows])}
