"""The sequential scheme of Tavakoli (2021), after Gao and Zhang (2018), with its own weight schedule."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jgeo.joint.newton import Share, coupled_step
from jgeo.joint.proposal import Proposal, Request, proposals, requests
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import System
from jgeo.objective.penalty import ratio
from jgeo.solvers.ncp import whiteness


class PublishedSequential(Scheme):
    """The sequential scheme as published, for comparison. `Sequential` gets further for less work.

    Each solver proposes a step from its residual, and the steps are reconciled by plain least squares,
    which knows nothing of the data. The first weight is the largest whose residuals pass the NCP test.
    It then doubles at each iteration, and an iteration that worsens a fit beyond its target is repeated
    with a quarter of it. The run ends when, after a cooling, the models change by under 2%.

    Args:
        iterations, inner: the most iterations, and the most CG steps in each reconciliation.
    """

    iterations: int = eqx.field(default=40, static=True, kw_only=True)
    inner: int = eqx.field(default=200, static=True, kw_only=True)
    compiles_itself: ClassVar[bool] = True

    def init(self, system: System) -> JointState:
        state = super().init(system)
        return state.replace(next_weight=self.capped(system, state.weight + 100))

    def step(self, system: System, state: JointState, /) -> JointState:
        return self._reconcile(system, state, proposals(system, _ask(system, state)))

    @eqx.filter_jit
    def _reconcile(self, system: System, state: JointState, made: list[Proposal]) -> JointState:
        def share(index: int) -> Share:
            size = jnp.sum((system.start[index] - system.problems[index].reference) ** 2)
            cost = system.trust[index] * ratio(1.0, size, 1.0)
            return Share(
                cost * (state.models[index] - made[index].model), lambda v: cost * v, lambda r: r / cost
            )

        shares = [share(index) for index in range(len(made))]
        step, _, inner = coupled_step(
            system, state.models, shares, state.next_weight, forcing=1e-3, steps=self.inner
        )
        models = system.moved(state.models, step)
        trial = state.moved(system, models, system.predict(models), inner + sum(p.inner for p in made))

        def colour(s: JointState) -> jax.Array:
            return jnp.stack(
                [whiteness(p, p.whiten(d)) for p, d in zip(system.problems, s.predicted, strict=True)]
            )

        searching = state.weight == 0
        white = jnp.all(colour(trial) <= jnp.maximum(1, 1.05 * colour(state)))  # or no less white than before
        keep = jnp.all(trial.chi2 <= system.ceilings) & (white | ~searching)
        setbacks = state.setbacks + (~keep & ~searching)
        stable = (trial.change.max() < 2) & ((setbacks > 0) | self.hot(system, trial))
        return trial.if_else(keep, state).replace(
            next_weight=self.capped(system, state.next_weight * jnp.where(keep, 2, 0.25)),
            setbacks=setbacks,
            inner=trial.inner,
            done=keep & stable,
        )


@eqx.filter_jit
def _ask(system: System, state: JointState) -> list[Request]:
    return requests(system, state.models, state.predicted, system.misfits)
