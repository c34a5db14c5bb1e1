"""A velocity problem and a density problem whose models are one, through a petrophysical law."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.joint.objective import Unknowns
from jgeo.joint.proposal import restarted
from jgeo.joint.scheme import JointState
from jgeo.objective.couplings import cross_gradient_rms, likeness
from jgeo.objective.differences import Model
from jgeo.objective.petrophysics import Law
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.invert import start
from jgeo.solvers.loop import Run, Until, iterate
from jgeo.solvers.solver import Solver


class Tied(eqx.Module):
    """The two problems and the law. Density is a contrast with the density of the velocity's reference."""

    seismic: Problem
    gravity: Problem
    law: Law
    names: ClassVar[tuple[str, str]] = ("velocity", "density")

    @property
    def problems(self) -> tuple[Problem, Problem]:
        return self.seismic, self.gravity

    def models(self, velocity: Model) -> Unknowns:
        return {"velocity": velocity, "density": self.contrast(velocity)}

    def predict(self, models: Unknowns) -> tuple[Data, Data]:
        return self.seismic.predict(models["velocity"]), self.gravity.predict(models["density"])

    def chi2(self, predicted: tuple[Data, ...]) -> Array:
        return jnp.stack([jnp.sum(p.whiten(d) ** 2) for p, d in zip(self.problems, predicted, strict=True)])

    def coupling(self, models: Unknowns) -> None:
        """The law holds exactly, so there is nothing to lower."""

    def diagnostics(self, models: Unknowns) -> dict[str, Scalar]:
        both = models["velocity"], models["density"], self.seismic.mesh
        return {"cross_gradient": cross_gradient_rms(*both), "likeness": likeness(*both)}

    def first_state(self, velocity: Model, predicted: tuple[Data, ...] | None = None) -> JointState:
        models = self.models(velocity)
        state = JointState.at(self, models, self.predict(models) if predicted is None else predicted, None)
        return state.replace(weight=state.weight + 1, next_weight=state.weight + 1)

    def contrast(self, velocity: Model) -> Model:
        rock, background = self.seismic.mesh.active, self._background()
        return self.law.density(jnp.where(rock, velocity, background)) - self.law.density(background)

    def velocity(self, contrast: Model) -> Model:
        """The velocity of a contrast, within the velocity's bounds."""
        lower, upper = self._contrasts_allowed()
        density = jnp.clip(contrast, lower, upper) + self.law.density(self._background())
        return self.seismic.clip(self.law.velocity(density))

    def bounds(self) -> tuple[Model, Model]:
        """The velocities that both problems allow."""
        ends = self.velocity(self.gravity.lower), self.velocity(self.gravity.upper)
        return jnp.minimum(*ends), jnp.maximum(*ends)

    def _background(self) -> Model:
        reference = self.seismic.reference
        return jnp.where(self.seismic.mesh.active, reference, reference.max())

    def _contrasts_allowed(self) -> tuple[Model, Model]:
        background = self._background()
        lower = jnp.maximum(self.seismic.lower, background / 100)
        upper = jnp.minimum(self.seismic.upper, background * 100)
        ends = self.contrast(lower), self.contrast(upper)
        return jnp.minimum(*ends), jnp.maximum(*ends)


def stage(problem: Problem, solver: Solver, model: Model | None, steps: int) -> Run:
    """At most `steps` iterations, with `model`, if given, as the start and the reference."""
    problem = restarted(problem, model)
    return iterate(solver, problem, start(problem, solver), until=Until(0.0, steps))  # type: ignore[arg-type]
