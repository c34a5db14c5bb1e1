"""Problems tied by a coupling, with every scale taken from their separate inversions."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jgeo.joint.coupling import Coupling, pairs, structure
from jgeo.joint.objective import JointObjective, Unknowns
from jgeo.mesh import Mesh
from jgeo.objective.couplings import cross_gradient_rms, likeness
from jgeo.objective.differences import Model, cell_measure
from jgeo.objective.penalty import ratio, root, total
from jgeo.objective.problem import Data, Problem
from jgeo.objective.regularisers import Smoothness
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver

Each = Float[Array, " problems"]

NEAR_BOUND = 0.02  # of a model's range: an interior method stops short of a bound by about this
LEAST_LOOSE = 0.05  # the share of cells below which trust rises no further
LEEWAY = 1.02  # on the χ² of data that were not fitted even alone
UNLIKE, ALIKE = 0.5, 0.8  # likeness over that of chance, between which kinship rises from 0 to 1


def kinship(alike: Scalar, mesh: Mesh) -> Scalar:
    """From a likeness: 0 for models that are no kin, and 1 for those that show the same rocks."""
    chance = 2 / math.pi if mesh.ndim == 2 else 1 / 2  # the mean |cosine| of random directions
    return jnp.clip((alike / chance - UNLIKE) / (ALIKE - UNLIKE), 0, 1)


def _rms_change(model: Model, mesh: Mesh) -> Scalar:
    """The model's RMS change over one cell length; 1 if it is flat."""
    change = root(
        Smoothness()(model, mesh) / float(np.sum(mesh.volumes, where=mesh.rock) / mesh.volumes.min())
    )
    return jnp.where(change > 0, change, 1).astype(model.dtype)


def _automatic_trust(problem: Problem, model: Model) -> Scalar:
    """The inverse square of the share of cells left undetermined, by the bounds or by being known."""
    if problem.layout is not None:
        return jnp.ones((), model.dtype)
    near = NEAR_BOUND * jnp.ptp(model)
    room = jnp.minimum(jnp.minimum(model - problem.lower, problem.upper - model), near)
    loose = problem.free(model) * ratio(room, near, 1.0)
    rock = problem.mesh.rock.sum() * model.size / problem.mesh.size
    return jnp.maximum(loose.sum() / float(rock), LEAST_LOOSE).astype(model.dtype) ** -2


def _freedom(problem: Problem, unknowns: Array, result: Result, tikhonov: bool) -> Scalar:
    """About how many degrees of freedom the data determine.

    At a regularised optimum α·penalty counts them, and it equals −residual·(the data of the model's
    departure), which needs no α. The scatter of χ² is added as a floor.
    """
    if problem.layout is not None or (tikhonov and problem.quadratic):
        cost = result.alpha * problem.penalty(unknowns)
    else:
        signal = problem.linearise(unknowns).push(unknowns - problem.reference)
        cost = jnp.abs(problem.whiten(result.predicted) @ signal)
    count = len(problem.data)
    return jnp.minimum(cost, count) + math.sqrt(2 * count)


class System(eqx.Module):
    """What a scheme works on. Arrays with one number a problem run in the order of `names`.

    Attributes:
        problems, solvers: in that order.
        start, fits, misfits, alphas: the separate inversions' unknowns, predicted data, χ² and α.
        strengths: α for each problem's own regulariser. A solver with another penalty gets its equivalent.
        scales: by name, each model's RMS change a cell. A scale-free coupling sees the models divided by it.
        trust: how dearly each model gives way; the least trusted has 1.
        freedom: how much χ² weighs as much as the whole of each model.
        emphasis: the factor on each χ² + α·penalty; the least is 1.
        ceilings: the χ² that each problem may reach.
        unit: the coupling's value for the separate models.
        price: the coupling's weight in χ² units, for a scheme's weight of 1.
        kinship: how alike the separate models are. It rises from 0 to 1 as their likeness goes from 50% to
            80% of what unrelated directions of change in the same places would score. With a guide it is 1.
        weight: the coupling weight that the user asked for, if any.
    """

    base: JointObjective
    solvers: tuple[Solver, ...]
    start: Unknowns
    fits: tuple[Data, ...]
    misfits: Each
    alphas: Each
    strengths: Each
    scales: dict[str, Scalar]
    trust: Each
    freedom: Each
    emphasis: Each
    ceilings: Each
    unit: Scalar
    price: Scalar
    kinship: Scalar
    weight: Scalar | None
    physical: bool = eqx.field(static=True)
    stamp: object = eqx.field(static=True)

    def __init__(
        self,
        problems: dict[str, Problem],
        solvers: tuple[Solver, ...],
        separate: tuple[Result, ...],
        guides: dict[str, Model],
        coupling: Any,
        weight: Scalar | None,
        trust: tuple[Any, ...],
        stamp: object = None,
    ) -> None:
        tasks, mesh = list(problems.values()), next(iter(problems.values())).mesh
        self.solvers, self.weight, self.stamp = solvers, weight, stamp
        self.physical = isinstance(coupling, Coupling)
        found = [r.model if r.unknowns is None else r.unknowns for r in separate]
        self.start, self.fits = dict(zip(problems, found, strict=True)), tuple(r.predicted for r in separate)
        self.misfits, self.alphas = (jnp.stack([getattr(r, k) for r in separate]) for k in ("chi2", "alpha"))
        shapes = {
            n: structure(r.model, p.reference, mesh)
            for (n, p), r in zip(problems.items(), separate, strict=True)
        }
        shapes |= {name: jnp.where(mesh.active, guide, 0) for name, guide in guides.items()}
        self.scales = {name: _rms_change(shape, mesh) for name, shape in shapes.items()}
        self.base = JointObjective(problems, coupling, alphas=0.0, scales=self.scales, guides=guides)

        tikhonov = np.array([s.minimises_penalty for s in solvers])
        self.freedom = jnp.stack(list(map(_freedom, tasks, found, separate, tikhonov)))
        penalties = jnp.stack([p.penalty(x) for p, x in zip(tasks, found, strict=True)])
        self.strengths = jnp.where(tikhonov, self.alphas, ratio(self.freedom, penalties, 1.0))
        targets = jnp.stack([p.target for p in tasks])
        self.ceilings = jnp.where(self.misfits <= targets, targets, LEEWAY * self.misfits)

        own = [1.0] * len(tasks) if self.physical else list(map(_automatic_trust, tasks, found))
        amounts = jnp.array(
            [a if t is None else t for t, a in zip(trust, own, strict=True)], self.misfits.dtype
        )
        self.trust = amounts / amounts.min()
        # Scale-free, each separate model's penalty weighs about as much as its trust, and the coupling 1.
        emphasis = self.trust if self.physical else self.trust / self.freedom
        self.emphasis = emphasis / emphasis.min()
        self.unit = total(self.base.coupling_parts(self.start)).astype(self.misfits.dtype)
        self.price = jnp.ones_like(self.unit) if self.physical else ratio(1.0, self.unit * emphasis.min())

        self.kinship = jnp.maximum(kinship(self.diagnostics(self.start)["likeness"], mesh), bool(guides))

    @property
    def names(self) -> tuple[str, ...]:
        return self.base.names

    @property
    def problems(self) -> tuple[Problem, ...]:
        return tuple(self.base.problems[name] for name in self.names)

    @property
    def mesh(self) -> Mesh:
        return self.base.mesh

    @property
    def smooth(self) -> bool:
        """Whether every separate model minimises a quadratic penalty."""
        return all(
            p.quadratic and s.minimises_penalty for p, s in zip(self.problems, self.solvers, strict=True)
        )

    def objective(self, weight: Scalar, alphas: Each | None = None) -> JointObjective:
        """The objective at a scheme's `weight`, by default with the separate inversions' α."""
        alphas = self.strengths if alphas is None else alphas
        return self.base.replace(
            weight=weight * self.price, alphas=self.named(alphas), emphasis=self.named(self.emphasis)
        )

    def named(self, each: Any) -> dict[str, Any]:
        return dict(zip(self.names, each, strict=True))

    def ordered(self, unknowns: Unknowns) -> list[Array]:
        return [unknowns[name] for name in self.names]

    def coupling(self, unknowns: Unknowns) -> Scalar:
        """The coupling's value, over its size for the separate models."""
        value = total(self.base.coupling_parts(unknowns)).astype(self.unit.dtype)
        return ratio(value, jnp.abs(self.unit), value)

    def _structures(self, unknowns: Unknowns) -> dict[str, Model]:
        references = {name: problem.reference for name, problem in self.base.problems.items()}
        return {
            n: structure(m, references.get(n, 0), self.mesh) for n, m in self.base.models(unknowns).items()
        }

    def diagnostics(self, unknowns: Unknowns) -> dict[str, Scalar]:
        """RMS |τ| in the models' own units, and the mean likeness, over all pairs."""
        shapes = self._structures(unknowns)
        both = [(shapes[a], shapes[b]) for a, b in pairs(self.names, tuple(self.base.guides))]
        tau = jnp.stack([cross_gradient_rms(a, b, self.mesh) for a, b in both])
        alike = jnp.stack([likeness(a, b, self.mesh) for a, b in both])
        return {"cross_gradient": root(jnp.mean(tau**2)), "likeness": alike.mean()}

    def growth(self, unknowns: Unknowns) -> Scalar:
        """∫|m − reference| over that of the separate model, averaged over the problems."""
        volume = cell_measure(self.mesh, self.unit.dtype) ** 2
        now, alone = (
            jnp.stack([jnp.sum(jnp.abs(shape) * volume) for shape in self.ordered(self._structures(x))])
            for x in (unknowns, self.start)
        )
        return ratio(now, alone, 1.0).mean()

    def predict(self, unknowns: Unknowns) -> tuple[Data, ...]:
        return tuple(p.predict(x) for p, x in zip(self.problems, self.ordered(unknowns), strict=True))

    def chi2(self, predicted: tuple[Data, ...]) -> Each:
        return jnp.stack([jnp.sum(p.whiten(d) ** 2) for p, d in zip(self.problems, predicted, strict=True)])

    def fitted(self, predicted: tuple[Data, ...]) -> Bool[Array, ""]:
        """Whether no problem, and no term of one, has lost the fit that it had alone."""
        kept = jnp.all(self.chi2(predicted) <= self.ceilings)
        for problem, now, alone in zip(self.problems, predicted, self.fits, strict=True):
            if len(problem.counts) > 1:
                before = problem.shares(alone)
                kept &= jnp.all(problem.shares(now) <= jnp.where(before <= 1, 1, LEEWAY * before))
        return kept

    def moved(self, unknowns: Unknowns, steps: Unknowns, length: Any = 1.0) -> Unknowns:
        """The unknowns after `length` times the steps, within the bounds."""
        return {n: p.moved(unknowns[n], length * steps[n]) for n, p in self.base.problems.items()}
