"""The default scheme: reconcile the models' structures, then let each solver restore its own fit."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jgeo.joint.newton import Share, coupled_step, step_length
from jgeo.joint.proposal import Proposal, Request, proposals, requests
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import System
from jgeo.objective.penalty import expand, ratio
from jgeo.objective.regularisers import Smallness, Smoothness
from jgeo.solvers.cg import forcing_for
from jgeo.solvers.precondition import smoother

# How far a model has moved is measured without depth weights, which would let it escape downwards, and
# mostly by its gradient, so that a body is moved whole.
DISTANCE = Smallness() + 25.0 * Smoothness()


class Sequential(Scheme):
    """Moves the models step by step towards a shared structure, as little as it can, keeping their fit.

    Each iteration reconciles the models by least squares, with the coupling linearised at the current
    ones: it weighs the coupling against how far each model moves and against how its data change. If
    a fit was lost, that problem's own solver then proposes a step from its residual. The weight rises
    while this succeeds, and an iteration that fails is repeated with a lower one.

    Args:
        reduction: the fall of the coupling's RMS that ends heating. By default 2 to 150, the more the
            separate models look alike.
        iterations, inner: the most iterations, and the most CG steps in each reconciliation.
        tolerance: the accuracy of a reconciliation. Exact derivatives need 1e-10 and many `inner` steps.
    """

    iterations: int = eqx.field(default=16, static=True, kw_only=True)
    inner: int = eqx.field(default=60, static=True, kw_only=True)
    tolerance: float = eqx.field(default=0.03, static=True, kw_only=True)
    compiles_itself: ClassVar[bool] = True

    def init(self, system: System) -> JointState:
        # `memory` is the pull: the share of its residual that each problem tries to fit while reconciling.
        # It is steered to hold χ² at the separate value. Above 1 it stiffens the data instead.
        return super().init(system).replace(memory=jnp.full_like(system.misfits, 0.05))

    def step(self, system: System, state: JointState, /) -> JointState:
        asked, inner = self._reconcile(system, state)
        return self._conclude(system, state, asked, proposals(system, asked), inner)

    @eqx.filter_jit
    def _reconcile(self, system: System, state: JointState) -> tuple[list[Request], Array]:
        shares = [_cost_of_moving(system, state, index) for index in range(len(state.models))]
        arguments = system, state.models, shares, state.next_weight
        step, _, inner = coupled_step(
            *arguments, forcing=forcing_for(self.tolerance), steps=self.inner, idle=state.done
        )
        models = system.moved(state.models, step_length(*arguments, step) * step)
        goals = system.ceilings - (system.ceilings - system.misfits) / 5
        goals = jnp.where(state.done, jnp.inf, goals)  # in a batch, a member that has ended asks for nothing
        return requests(system, models, system.predict(models), goals), inner

    @eqx.filter_jit
    def _conclude(
        self, system: System, state: JointState, asked: list[Request], made: list[Proposal], inner: Array
    ) -> JointState:
        models, predicted, steps = zip(*made, strict=True)
        trial = state.moved(system, jnp.stack(models), predicted, inner + sum(steps))
        chi2, goals = jnp.stack([r.chi2 for r in asked]), jnp.stack([r.goal for r in asked])
        new = self.temper(system, state, trial, strained=jnp.any(chi2 > goals))

        # The next weight is higher, so a fit that is slipping needs more pull than it did this time.
        excess = (chi2 - system.misfits) / system.freedom
        pull = jnp.maximum(jnp.where(excess > 0, 1.4, 1) * state.memory + excess, 0)
        counts = jnp.array([len(p.data) for p in system.problems], chi2.dtype)
        into_noise = (chi2 < jnp.minimum(0.95 * system.misfits, 0.8 * counts)) & (state.memory > 0.01)
        again = state.replace(inner=new.inner, memory=jnp.where(into_noise, pull / 4, state.memory))
        return again.if_else(into_noise.any(), new.replace(memory=pull))


def _cost_of_moving(system: System, state: JointState, index: int) -> Share:
    problem, mesh = system.problems[index], system.mesh
    model, pull, trust = state.models[index], state.memory[index], system.trust[index]
    per_model = trust * ratio(1.0, DISTANCE(system.start[index] - problem.reference, mesh), 1.0)
    per_datum = trust * jnp.maximum(pull, 1) / (2 * system.freedom[index])
    distance = expand(lambda m: DISTANCE.parts(m, mesh, jnp.ones((), m.dtype), m), model).curvature
    inverse = smoother(mesh, DISTANCE.stiffness(mesh.ndim), model.dtype)
    data = problem.linearise(model)
    return Share(
        per_datum * jnp.minimum(pull, 1) * data.pull(problem.whiten(state.predicted[index])),
        lambda v: per_model * distance(v) + per_datum * data.pull(data.push(v)),
        lambda r: inverse(r) / per_model,
    )
