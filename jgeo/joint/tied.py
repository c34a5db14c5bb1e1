"""A velocity problem and a density problem whose models are one, through a petrophysical law."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jgeo.joint.proposal import restarted
from jgeo.objective.couplings import cross_gradient_rms, likeness
from jgeo.objective.differences import Model
from jgeo.objective.petrophysics import Law
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.invert import finish, start
from jgeo.solvers.loop import Iterative, Run, Until, iterate
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver, model_change


class Tied(eqx.Module):
    """The two problems and the law. Density is a contrast with the density of the velocity's reference."""

    seismic: Problem
    gravity: Problem
    law: Law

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


class TiedState(NamedTuple):
    """Where a scheme stands. Pairs run (velocity, density)."""

    models: Float[Array, "2 *shape"]
    predicted: tuple[Data, Data]
    chi2: Float[Array, " 2"]
    alphas: Float[Array, " 2"]
    change: Float[Array, " 2"]
    diagnostics: dict[str, Array]
    done: Bool[Array, ""]
    memory: PyTree = None

    def record(self) -> dict[str, Array]:
        return {"chi2": self.chi2, "change": self.change} | self.diagnostics


def state_at(
    tied: Tied, velocity: Model, predicted: tuple[Data, Data], last: TiedState | None, inner: Any = 0
) -> TiedState:
    """The state at a velocity model whose data are known, `inner` steps after the `last` one."""
    models, mesh = jnp.stack([velocity, tied.contrast(velocity)]), tied.seismic.mesh
    chi2 = jnp.stack(
        [jnp.sum(p.whiten(d) ** 2) for p, d in zip((tied.seismic, tied.gravity), predicted, strict=True)]
    )
    before = models if last is None else last.models
    diagnostics = {
        "cross_gradient": cross_gradient_rms(models[0], models[1], mesh),
        "likeness": likeness(models[0], models[1], mesh),
        "weight": jnp.ones((), velocity.dtype),
        "inner": jnp.asarray(inner, jnp.int32) + (0 if last is None else last.diagnostics["inner"]),
    }
    change = jnp.stack([model_change(new, old) for new, old in zip(models, before, strict=True)])
    return TiedState(models, predicted, chi2, 0 * chi2, change, diagnostics, ~jnp.isfinite(chi2).all())


class LawScheme(Iterative):
    """A way of fitting two data sets whose models are tied by a law."""

    @abc.abstractmethod
    def init(self, tied: Tied) -> TiedState:
        """The state at the seismic problem's first model."""

    @abc.abstractmethod
    def separate(self, tied: Tied, steps: Array) -> tuple[Result, Result]:
        """Each problem inverted alone, for at most as many steps as `steps` joint iterations hold."""

    def taken(self, steps: Array) -> int:
        """`steps` as a number; while it is traced, the most that it can be."""
        return self.iterations if isinstance(steps, jax.core.Tracer) else max(int(steps), 1)


def alone(problem: Problem, solver: Solver, steps: int) -> Result:
    """One problem inverted from its own start, for at most `steps` iterations."""
    return finish(problem, solver, stage(problem, solver, None, steps))


def stage(problem: Problem, solver: Solver, model: Model | None, steps: int) -> Run:
    """At most `steps` iterations, with `model`, if given, as the start and the reference."""
    problem = restarted(problem, model)
    return iterate(solver, problem, start(problem, solver), until=Until(0.0, steps))  # type: ignore[arg-type]
