"""Synthetic gravity and magnetic surveys with known models, shared by the joint experiments."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, Scalar

import jgeo
from jgeo import example
from jgeo.synthetic import add_noise, block, stations_over

_predict = jax.jit(lambda operator, model: operator(model))


@dataclass(frozen=True, eq=False)
class Case:
    """True models, the operators that see them, and each problem's own settings."""

    truth: dict[str, Array]
    operators: dict[str, jgeo.Operator]
    settings: dict[str, dict[str, Any]]
    relative: float = example.RELATIVE
    floor: float = example.FLOOR

    @property
    def mesh(self) -> jgeo.Mesh:
        return self.operators["density"].mesh

    def problems(self, key: PRNGKeyArray, **common: Any) -> dict[str, jgeo.Problem]:
        """One noise draw, with σ = relative·|d| + floor·max|d|."""
        problems = {}
        for part, (name, operator) in zip(jax.random.split(key), self.operators.items(), strict=True):
            clean = _predict(operator, self.truth[name])
            noisy = add_noise(part, clean, relative=self.relative, floor=self.floor * jnp.abs(clean).max())
            problems[name] = jgeo.Problem(operator, *noisy, **self.settings.get(name, {}) | common)
        return problems

    def error(self, name: str, model: Array) -> Scalar:
        """‖m − true‖ / ‖true‖."""
        return jnp.sqrt(jnp.sum((model - self.truth[name]) ** 2) / jnp.sum(self.truth[name] ** 2))


PROFILE = example.MESH
VOLUME_FIELD = (60.0, 10.0, 50_000.0)
POSITIVE = {"bounds": (0.0, None)}


def _published(density: dict[str, Any], magnetisation: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Settings with the study's own depth exponents."""
    return {
        "density": density | {"depth_exponent": 2.0},
        "magnetisation": magnetisation | {"depth_exponent": 3.0},
    }


def _profile(density: Array, magnetisation: Array, settings: dict[str, Any]) -> Case:
    operators: dict[str, jgeo.Operator] = {
        "density": jgeo.Gravity(PROFILE, example.STATIONS),
        "magnetisation": jgeo.Magnetic(PROFILE, example.STATIONS, example.FIELD, unknown="magnetisation"),
    }
    return Case({"density": density, "magnetisation": magnetisation}, operators, settings)


def two_blocks(densities: tuple[float, float] = (0.8, 1.0), magnetisation: float = 0.8) -> Case:
    truth = example.two_blocks(densities, magnetisation)
    return _profile(
        jnp.asarray(truth["density"]), jnp.asarray(truth["magnetisation"]), _published({}, POSITIVE)
    )


def dome() -> Case:
    half_widths = (10, 20, 30, 30, 40, 40, 40)
    rows = [
        block(PROFILE, (150 - h, 150 + h), depth=(20 + 10 * i, 30 + 10 * i))
        for i, h in enumerate(half_widths)
    ]
    salt = -jnp.sum(jnp.stack(rows), axis=0)
    return _profile(salt, salt, _published({"bounds": (-1.0, 0.0)}, {}))


def unlike(layout: str = "offset") -> Case:
    """A dense body and a magnetic one that are not the same rock."""
    dense, magnetic = {
        "offset": (((60, 130), None, (20, 60)), ((110, 200), None, (40, 80))),
        "apart": (((70, 120), None, (20, 60)), ((180, 230), None, (20, 90))),
        "crossing": (((90, 210), None, (30, 60)), ((130, 170), None, (10, 110))),
        "nested": (((130, 170), None, (30, 60)), ((90, 210), None, (20, 100))),
        "stacked": (((110, 190), None, (10, 40)), ((110, 190), None, (60, 110))),
    }[layout]
    return _profile(block(PROFILE, *dense), 0.8 * block(PROFILE, *magnetic), {"magnetisation": POSITIVE})


def volume(columns: int = 24, layers: int = 10) -> Case:
    """A block and a dipping slab under a square of 2.5 km, with a station over each column."""
    mesh = jgeo.Mesh.regular((columns, columns, layers), (2500 / columns, 2500 / columns, 1000 / layers))
    stock = block(mesh, (500, 1050), (1300, 1900), (100, 500))
    steps = [
        block(mesh, (1250 + 100 * i, 1700 + 100 * i), (500, 1400), (100 + 100 * i, 200 + 100 * i))
        for i in range(5)
    ]
    slab = jnp.sum(jnp.stack(steps), axis=0)
    stations = stations_over(mesh, height=20.0)
    operators: dict[str, jgeo.Operator] = {
        "density": jgeo.Gravity(mesh, stations),
        "susceptibility": jgeo.Magnetic(mesh, stations, VOLUME_FIELD),
    }
    truth = {"density": 0.4 * stock + 0.5 * slab, "susceptibility": 0.05 * stock + 0.04 * slab}
    return Case(truth, operators, {"susceptibility": POSITIVE}, relative=0.02, floor=0.01)
