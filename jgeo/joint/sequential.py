"""The default scheme: reconcile the models' structures, then let each solver restore its own fit."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Scalar

from jgeo.joint.newton import Share, coupled_step, works_in_single
from jgeo.joint.proposal import Proposal, Proposing, Request, requests
from jgeo.joint.scheme import JointState
from jgeo.joint.system import Each, System
from jgeo.objective.checks import require
from jgeo.objective.compiling import in_single_precision
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, ratio, total
from jgeo.objective.problem import Data, Problem
from jgeo.objective.regularisers import Smallness, Smoothness
from jgeo.solvers.loop import Inexact, count_field
from jgeo.solvers.precondition import smoother

# How far a model has moved is measured without depth weights, which would let it escape downwards, and
# mostly by its gradient, so that a body is moved whole.
DISTANCE = Smallness() + 25.0 * Smoothness()
LENGTHS = (1.0, 0.7, 0.4, 0.1)  # the shares of a step that are tried
MARGIN = 0.2  # of the way from its ceiling back to its separate χ², where a restored fit ends
FIRST_PULL, MORE_PULL, LESS_PULL = 0.05, 1.4, 4.0


class Sequential(Proposing, Inexact):
    """Moves the models step by step towards a shared structure, as little as it can, keeping their fit.

    Each iteration reconciles the models by least squares, with the coupling linearised at the current
    ones: it weighs the coupling against how far each model moves and against how its data change. If
    a fit was lost, that problem's own solver then proposes a step from its residual. The weight rises
    while this succeeds, and an iteration that fails is repeated with a lower one.

    Args:
        schedule, reduction: as for `Scheme`.
        iterations, inner: the most iterations, and the most CG steps in each reconciliation.
        tolerance: the accuracy of a reconciliation.
        opening: the first reconciliation decides which way the bodies move. It gets this many times the
            steps, and the tolerance over this number squared.
        exact: as for `GaussNewton`.
    """

    iterations: int = eqx.field(default=16, static=True, kw_only=True)
    inner: int = count_field(60)
    tolerance: float = eqx.field(default=0.03, kw_only=True)
    opening: float = eqx.field(default=4.0, converter=float, kw_only=True)
    solves_to_start: ClassVar[bool] = False

    def __check_init__(self) -> None:
        require("opening", self.opening, lambda x: x >= 1, "give a factor, 1 or more")

    def init(self, system: System) -> JointState:
        # `memory` is the pull: the share of its residual that each problem tries to fit while reconciling.
        # It is steered to hold χ² at the separate value. Above 1 it stiffens the data instead.
        return super().init(system).replace(memory=jnp.full_like(system.misfits, FIRST_PULL))

    def ask(self, system: System, state: JointState) -> tuple[list[Request], Any]:
        objective, models = system.objective(state.next_weight), state.unknowns
        single, pull = works_in_single(objective, self.exact), jnp.minimum(state.memory, 1)
        per_datum, per_model = system.emphasis * jnp.maximum(state.memory, 1) / 2, _per_model(system)
        each = list(zip(system.problems, system.ordered(models), state.predicted, strict=True))
        shares = [
            _cost_of_moving(*own, per_datum[i], per_model[i], pull[i], single) for i, own in enumerate(each)
        ]
        care = jnp.where((state.weight == 0) & (not self.exact), self.opening, 1)
        options = {"forcing": self.forcing / care**2, "steps": care * self.inner}
        steps, _, inner = coupled_step(objective, models, shares, single=single, idle=state.done, **options)

        # The best share of the step, with the coupling itself and no longer its linearisation.
        moves = system.ordered(steps)
        images = [p.linearise(m).push(x) for (p, m, _), x in zip(each, moves, strict=True)]
        slope = (per_datum * pull) @ jnp.stack(
            [p.whiten(d) @ j for (p, _, d), j in zip(each, images, strict=True)]
        )
        bend = per_datum @ jnp.stack([j @ j for j in images])
        bend += per_model @ jnp.stack([DISTANCE(x, system.mesh) for x in moves])

        def value(length: Scalar) -> Scalar:
            tie = total(objective.coupling_parts({n: m + length * steps[n] for n, m in models.items()}))
            return (2 * slope + length * bend) * length + objective.weight * tie

        lengths = jnp.array(LENGTHS, per_datum.dtype)
        length = lengths[jnp.argmin(jax.lax.map(value, lengths))]
        models = system.moved(models, steps, length)
        predicted = tuple(
            d + length * p.sigma * image if p.linear else p.predict(m)
            for (p, _, d), m, image in zip(each, system.ordered(models), images, strict=True)
        )
        goals = system.ceilings - MARGIN * (system.ceilings - system.misfits)
        goals = jnp.where(state.done, jnp.inf, goals)  # in a batch, a member that has ended asks for nothing
        return requests(system, models, predicted, goals), inner

    def conclude(
        self, system: System, state: JointState, asked: list[Request], made: list[Proposal]
    ) -> JointState:
        models, predicted, steps = zip(*made, strict=True)
        trial = state.moved(system, system.named(models), predicted, sum(steps))
        chi2, goals = jnp.stack([r.chi2 for r in asked]), jnp.stack([r.goal for r in asked])
        new = self.temper(system, state, trial, strained=jnp.any(chi2 > goals))

        # The next weight is higher, so a fit that is slipping needs more pull than it did this time.
        excess = (chi2 - system.misfits) / system.freedom
        pull = jnp.maximum(jnp.where(excess > 0, MORE_PULL, 1) * state.memory + excess, 0)
        counts = jnp.array([len(p.data) for p in system.problems], chi2.dtype)
        into_noise = (chi2 < jnp.minimum(0.95 * system.misfits, 0.8 * counts)) & (state.memory > 0.01)
        again = state.replace(inner=new.inner, memory=jnp.where(into_noise, pull / LESS_PULL, state.memory))
        return again.if_else(into_noise.any(), new.replace(memory=pull))


def _per_model(system: System) -> Each:
    """The cost of a unit of distance, at which the whole of a separate model weighs as much as its trust."""
    each = zip(system.problems, system.ordered(system.start), strict=True)
    sizes = jnp.stack([DISTANCE(model - problem.reference, system.mesh) for problem, model in each])
    return system.emphasis * system.freedom * ratio(1.0, sizes, 1.0)


def _cost_of_moving(
    problem: Problem,
    model: Model,
    predicted: Data,
    per_datum: Scalar,
    per_model: Scalar,
    pull: Scalar,
    single: bool,
) -> Share:
    residual = problem.whiten(predicted)
    if single:
        problem, model, residual, per_datum, per_model = in_single_precision(
            (problem, model, residual, per_datum, per_model)
        )
    mesh, data = problem.mesh, problem.linearise(model)
    distance = expand(lambda m: DISTANCE.parts(m, mesh, jnp.ones((), m.dtype), m), model).curvature
    # The data stay out of the preconditioner. With them, a solve that is cut short mends τ in small patches,
    # and leaves the broad moves that improve the picture undone.
    inverse = smoother(mesh, DISTANCE.stiffness(mesh.ndim), model.dtype)
    return Share(
        pull * per_datum * data.pull(residual),
        lambda v: per_model * distance(v) + per_datum * data.pull(data.push(v)),
        lambda r: inverse(r) / per_model,
    )
