"""Problems tied by a coupling, with every scale taken from their separate inversions."""

import itertools
import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jgeo.mesh import Mesh
from jgeo.objective.couplings import Coupling, cross_gradient_rms, likeness
from jgeo.objective.differences import Model, cell_measure
from jgeo.objective.penalty import ratio, root, scaled, total
from jgeo.objective.problem import Data, Problem
from jgeo.objective.regularisers import Smoothness
from jgeo.solvers.regularised import Regularised
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver

Models = Float[Array, "problems *shape"]
Each = Float[Array, " problems"]


def _rms_change(model: Model, mesh: Mesh) -> Scalar:
    """The model's RMS change over one cell length; 1 if it is flat."""
    change = root(
        Smoothness()(model, mesh) / float(np.sum(mesh.volumes, where=mesh.rock) / mesh.volumes.min())
    )
    return jnp.where(change > 0, change, 1).astype(model.dtype)


def _automatic_trust(problem: Problem, model: Model) -> Scalar:
    """The inverse square of the share of cells left undetermined, by the bounds or by being known."""
    if not problem.bounded:
        return jnp.ones((), model.dtype)
    # An interior method stops short of a bound, so a cell counts in full only 2% of the model's range away.
    room = jnp.minimum(model - problem.lower, problem.upper - model)
    near = 0.02 * jnp.ptp(model)
    loose = problem.free(model) * ratio(jnp.minimum(room, near), near, 1.0)
    return jnp.maximum(loose.sum() / float(problem.mesh.rock.sum()), 0.05).astype(model.dtype) ** -2


def _freedom(problem: Problem, result: Result) -> Scalar:
    """About how many degrees of freedom the data determine.

    At a regularised optimum α·penalty counts them, and it equals −residual·(the data of the model's
    departure), which needs no α. The scatter of χ² is added as a floor.
    """
    signal = problem.linearise(result.model).push(result.model - problem.reference)
    count = len(problem.data)
    return jnp.minimum(jnp.abs(problem.whiten(result.predicted) @ signal), count) + math.sqrt(2 * count)


class System(eqx.Module):
    """All that a scheme needs. Nothing in it depends on the models' units.

    Attributes:
        start, fits, misfits, alphas: the separate inversions' models, predicted data, χ² and α.
        strengths: α for each problem's own regulariser. A solver with another penalty gets its equivalent.
        scales: each model's RMS change a cell. A coupling sees the models divided by it.
        guides: fixed models, scaled likewise.
        trust: how dearly each model gives way; the least trusted has 1.
        freedom: how much χ² weighs as much as the whole of each model.
        ceilings: the χ² that each problem may reach.
        unit: the coupling's value for the separate models.
        kinship: how alike the separate models are. It rises from 0 to 1 as their likeness goes from 50% to
            80% of what unrelated directions of change in the same places would score. With a guide it is 1.
        weight: the coupling weight that the user asked for, if any.
    """

    problems: tuple[Problem, ...]
    solvers: tuple[Solver, ...]
    coupling: Coupling
    start: Models
    fits: tuple[Data, ...]
    misfits: Each
    alphas: Each
    strengths: Each
    scales: Each
    guides: tuple[Model, ...]
    guide_scales: tuple[Scalar, ...]
    trust: Each
    freedom: Each
    ceilings: Each
    unit: Scalar
    kinship: Scalar
    weight: Scalar | None

    def __init__(
        self,
        problems: tuple[Problem, ...],
        solvers: tuple[Solver, ...],
        separate: tuple[Result, ...],
        guides: tuple[Model, ...],
        coupling: Coupling,
        weight: Scalar | None,
        trust: tuple[Any, ...],
    ) -> None:
        self.problems, self.solvers, self.coupling, self.weight = problems, solvers, coupling, weight
        self.start = jnp.stack([r.model for r in separate])
        self.fits = tuple(r.predicted for r in separate)
        self.misfits = jnp.stack([r.chi2 for r in separate])
        self.scales = jnp.stack([_rms_change(m, self.mesh) for m in self._departures(self.start)])
        self.guides = tuple(jnp.where(self.mesh.active, g, 0) for g in guides)
        self.guide_scales = tuple(_rms_change(g, self.mesh) for g in self.guides)
        chosen = zip(trust, problems, self.start, strict=True)
        amounts = jnp.stack([_automatic_trust(p, m) if t is None else t for t, p, m in chosen])
        self.trust = amounts / amounts.min()
        self.freedom = jnp.stack([_freedom(p, r) for p, r in zip(problems, separate, strict=True)])
        penalties = jnp.stack([p.penalty(m) for p, m in zip(problems, self.start, strict=True)])
        self.alphas = jnp.stack([r.alpha for r in separate])
        regularised = np.array([isinstance(s, Regularised) for s in solvers])
        self.strengths = jnp.where(regularised, self.alphas, ratio(self.freedom, penalties, 1.0))
        targets = jnp.stack([p.target for p in problems])
        self.ceilings = jnp.where(self.misfits <= targets, targets, 1.02 * self.misfits)
        self.unit = total(self._raw_parts(self.start)).astype(self.start.dtype)
        chance = 2 / math.pi if self.mesh.ndim == 2 else 1 / 2  # the mean |cosine| of random directions
        alike = self.diagnostics(self.start)["likeness"] / chance
        self.kinship = jnp.clip((alike - 0.5) / 0.3, 1.0 if guides else 0.0, 1)

    @property
    def mesh(self) -> Mesh:
        return self.problems[0].mesh

    @property
    def emphasis(self) -> Each:
        """The factor on each χ² + α·penalty that makes the separate model's penalty about equal its trust."""
        return self.trust / self.freedom

    @property
    def smooth(self) -> bool:
        """Whether every separate model minimises a quadratic penalty."""
        pairs = zip(self.problems, self.solvers, strict=True)
        return all(p.regulariser.quadratic and isinstance(s, Regularised) for p, s in pairs)

    def objective(self, models: Models, at: Models, alphas: Each, weight: Scalar) -> Scalar:
        """Σ emphasis·(χ² + α·penalty) + weight·coupling, with any reweighting fixed by the models `at`."""
        each = zip(self.problems, models, at, alphas, strict=True)
        own = jnp.stack([p.chi2(m) + alpha * total(p.penalty_parts(a)(m)) for p, m, a, alpha in each])
        return self.emphasis @ own + weight * total(self.parts(models))

    def spread(self, each: Each) -> Array:
        """One number a problem, shaped to broadcast against the stacked models."""
        return each.reshape(-1, *[1] * self.mesh.ndim)

    def _departures(self, models: Models) -> Models:
        """What a coupling sees. A background, such as velocity's rise with depth, is no shared structure."""
        return jnp.stack([m - p.reference for p, m in zip(self.problems, models, strict=True)])

    def _pairs(self, models: list[Model], guides: list[Model]) -> list[tuple[Model, Model]]:
        return [*itertools.combinations(models, 2), *itertools.product(models, guides)]

    def _raw_parts(self, models: Models) -> list[Array]:
        guides = [g / s for g, s in zip(self.guides, self.guide_scales, strict=True)]
        pairs = self._pairs(list(self._departures(models) / self.spread(self.scales)), guides)
        parts = [jnp.asarray(self.coupling(a, b, self.mesh)) for a, b in pairs]
        measure = cell_measure(self.mesh, models.dtype)
        return [p * measure if p.shape[-self.mesh.ndim :] == self.mesh.shape else p for p in parts]

    def parts(self, models: Models) -> list[Array]:
        """The coupling over all pairs, as a penalty whose value is 1 for the separate models."""
        return scaled(self._raw_parts(models), ratio(1.0, self.unit, 1.0))

    def diagnostics(self, models: Models) -> dict[str, Scalar]:
        """RMS |τ| in the models' own units, and the mean likeness, over all pairs."""
        pairs = self._pairs(list(self._departures(models)), list(self.guides))
        tau = jnp.stack([cross_gradient_rms(a, b, self.mesh) for a, b in pairs])
        alike = jnp.stack([likeness(a, b, self.mesh) for a, b in pairs])
        return {"cross_gradient": root(jnp.mean(tau**2)), "likeness": alike.mean()}

    def growth(self, models: Models) -> Scalar:
        """∫|m − reference| over that of the separate model, averaged over the problems."""
        volume = cell_measure(self.mesh, models.dtype) ** 2
        now, alone = (
            (jnp.abs(self._departures(m)) * volume).reshape(len(m), -1).sum(axis=1)
            for m in (models, self.start)
        )
        return ratio(now, alone, 1.0).mean()

    def predict(self, models: Models) -> tuple[Data, ...]:
        return tuple(p.predict(m) for p, m in zip(self.problems, models, strict=True))

    def chi2(self, predicted: tuple[Data, ...]) -> Each:
        return jnp.stack([jnp.sum(p.whiten(d) ** 2) for p, d in zip(self.problems, predicted, strict=True)])

    def free(self, models: Models, slope: Models) -> Bool[Array, "problems *shape"]:
        return jnp.stack([p.free(m, s) for p, m, s in zip(self.problems, models, slope, strict=True)])

    def room(self, models: Models) -> tuple[Models, Models] | None:
        """How far each cell may move down and up; None without bounds."""
        if not any(p.bounded for p in self.problems):
            return None
        pairs = list(zip(self.problems, models, strict=True))
        return jnp.stack([p.lower - m for p, m in pairs]), jnp.stack([p.upper - m for p, m in pairs])

    def moved(self, models: Models, steps: Models) -> Models:
        return jnp.stack([p.moved(m, s) for p, m, s in zip(self.problems, models, steps, strict=True)])
