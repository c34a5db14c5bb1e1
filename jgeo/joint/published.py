"""The sequential scheme of Tavakoli (2021), after Gao and Zhang (2018), with its own weight schedule."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jgeo.joint.newton import Share, coupled_step
from jgeo.joint.proposal import Proposal, Proposing, Request, requests
from jgeo.joint.schedule import Schedule
from jgeo.joint.scheme import JointState
from jgeo.joint.system import System
from jgeo.objective.penalty import ratio
from jgeo.solvers.loop import count_field
from jgeo.solvers.ncp import whiteness

FORCING = 1e-3
STABLE = 2.0  # % of change in an iteration


class PublishedSequential(Proposing):
    """The sequential scheme as published, for comparison. `Sequential` gets further for less work.

    Each solver proposes a step from its residual, and the steps are reconciled by plain least squares,
    which knows nothing of the data. The first weight is the largest whose residuals pass the NCP test.
    It then doubles at each iteration, and an iteration that worsens a fit beyond its target is repeated
    with a quarter of it. The run ends when, after a cooling, the models change by under 2%.

    Args:
        iterations, inner: the most iterations, and the most CG steps in each reconciliation.
    """

    iterations: int = eqx.field(default=40, static=True, kw_only=True)
    inner: int = count_field(200)
    schedule: Schedule = eqx.field(default=Schedule(first=100, heating=2, cooling=4), kw_only=True)

    def ask(self, system: System, state: JointState) -> tuple[list[Request], Any]:
        return requests(system, state.unknowns, state.predicted, system.misfits), 0

    def conclude(
        self, system: System, state: JointState, asked: list[Request], made: list[Proposal]
    ) -> JointState:
        def share(index: int, name: str) -> Share:
            size = jnp.sum((system.start[name] - system.problems[index].reference) ** 2)
            cost = system.emphasis[index] * system.freedom[index] * ratio(1.0, size, 1.0)
            return Share(
                cost * (state.unknowns[name] - made[index].model), lambda v: cost * v, lambda r: r / cost
            )

        shares = [share(*each) for each in enumerate(system.names)]
        objective = system.objective(state.next_weight)
        steps, _, inner = coupled_step(objective, state.unknowns, shares, forcing=FORCING, steps=self.inner)
        trial = state.moved(
            system, system.moved(state.unknowns, steps), inner=inner + sum(p.inner for p in made)
        )

        def colour(s: JointState) -> jax.Array:
            return jnp.stack(
                [whiteness(p, p.whiten(d)) for p, d in zip(system.problems, s.predicted, strict=True)]
            )

        searching = state.weight == 0
        white = jnp.all(colour(trial) <= jnp.maximum(1, 1.05 * colour(state)))  # or no less white than before
        keep = system.fitted(trial.predicted) & (white | ~searching)
        setbacks = state.setbacks + (~keep & ~searching)
        stable = (trial.change.max() < STABLE) & ((setbacks > 0) | self.hot(system, trial))
        return trial.if_else(keep, state).replace(
            next_weight=self.capped(
                system, state.next_weight * jnp.where(keep, self.schedule.heating, 1 / self.schedule.cooling)
            ),
            setbacks=setbacks,
            inner=trial.inner,
            done=keep & stable,
        )
