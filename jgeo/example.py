"""The survey of `jgeo demo`: two blocks, dense and magnetic, under a 300 m profile."""

import numpy as np
from jaxtyping import ArrayLike

from jgeo.mesh import Mesh
from jgeo.objective.problem import Problem
from jgeo.physics import Gravity, Magnetic
from jgeo.survey import Field, Survey
from jgeo.synthetic import block

MESH = Mesh.regular((30, 15), 10.0)
STATIONS = np.column_stack([np.linspace(0, 300, 601), np.ones(601)])
FIELD = Field(51.0, 1.5, 49_000.0)
RELATIVE, FLOOR = 0.05, 0.005  # σ, as shares of each datum and of the largest


def two_blocks(
    densities: tuple[float, float] = (0.8, 1.0), magnetisation: float = 0.8
) -> dict[str, np.ndarray]:
    """The true models on `MESH`, in g/cm³ and A/m."""
    west = np.asarray(block(MESH, (70, 120), depth=(20, 60)))
    east = np.asarray(block(MESH, (180, 230), depth=(20, 90)))
    return {
        "density": densities[0] * west + densities[1] * east,
        "magnetisation": magnetisation * (west + east),
    }


def survey_over(truth: dict[str, np.ndarray], seed: int = 0) -> tuple[dict[str, Survey], dict[str, Problem]]:
    """Noisy surveys by kind, and their problems by model. NumPy draws the noise, which compiles nothing."""
    random, surveys, problems = np.random.default_rng(seed), {}, {}
    for name, operator, lower in (
        ("density", Gravity(MESH, STATIONS), None),
        ("magnetisation", Magnetic(MESH, STATIONS, FIELD, unknown="magnetisation"), 0.0),
    ):
        clean = np.asarray(operator(truth[name]))
        sigma = RELATIVE * np.abs(clean) + FLOOR * np.abs(clean).max()
        survey = Survey(STATIONS, random.normal(clean, sigma), sigma, operator.kind)
        surveys[operator.kind] = survey
        problems[name] = Problem(operator, survey.values, sigma, bounds=(lower, None))
    return surveys, problems


def model_error(model: ArrayLike, truth: ArrayLike) -> float:
    """‖model − truth‖ / ‖truth‖."""
    return float(np.linalg.norm(np.asarray(model) - np.asarray(truth)) / np.linalg.norm(truth))
