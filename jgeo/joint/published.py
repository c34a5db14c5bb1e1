"""The sequential scheme of Tavakoli (2021), after Gao and Zhang (2018), from the reference models on."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, ScalarLike

from jgeo.joint.newton import Share, coupled_step
from jgeo.joint.proposal import restarted
from jgeo.joint.schedule import Schedule
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import Each, System
from jgeo.objective.checks import as_leaf, require
from jgeo.objective.compiling import compiled, replaced
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Problem
from jgeo.solvers.invert import start
from jgeo.solvers.loop import Run, Until, count_field, iterate, recorded
from jgeo.solvers.ncp import NCP, whiteness
from jgeo.solvers.regularised import Regularised
from jgeo.solvers.solver import Solver, State

FORCING = 1e-4
STABLE = 2.0  # % of change in an iteration
REDUCTION = 1000.0  # the study's fall of τ, at which heating ends
SOLVER_STEPS = 4  # the most for one proposal


class Memory(NamedTuple):
    """Each proposal's α, and the number of iterations that were kept."""

    alphas: Each
    kept: Array


class PublishedSequential(Scheme):
    """The sequential scheme as published, for comparison. `Sequential` gets further for less work.

    It starts from the reference models. In every iteration each solver proposes a regularised step from its
    residual, and the steps are reconciled by plain least squares, which knows nothing of the data. α, and
    the first coupling weight that is kept, must pass the NCP test. The weight then doubles at each
    iteration, and one that worsens a fit beyond its target is repeated with a quarter of it. The run ends
    when the data are fitted and the models change by under 2%.

    The separate inversions only set the scales of the weights, and fill the history's first row.

    Args:
        damping: a factor on NCP's α. At 1 the first step nearly fits the data, before the coupling acts.
            A solver that is given its own α or rule keeps that in place of NCP's.
        reduction: the fall of τ at which heating ends; by default the study's 1,000.
        iterations, inner: the most iterations, and the most CG steps in each reconciliation.
    """

    damping: ScalarLike = eqx.field(default=1.0, converter=as_leaf, kw_only=True)
    iterations: int = eqx.field(default=60, static=True, kw_only=True)
    inner: int = count_field(1000)
    schedule: Schedule = eqx.field(default=Schedule(heating=2, cooling=4), kw_only=True)
    needs_cells: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require("damping", self.damping, lambda d: np.isfinite(d) & (d > 0), "give a positive factor on α")

    def init(self, system: System) -> JointState:
        alphas = [
            self.damping * (NCP().first(problem) if solver.seeks_fit else own)
            if isinstance(solver, Regularised)
            else own
            for problem, solver, own in zip(system.problems, system.solvers, system.alphas, strict=True)
        ]
        state = super().init(system)
        return state.replace(memory=Memory(jnp.stack(alphas).astype(system.alphas.dtype), state.setbacks))

    def step(self, system: System, state: JointState, /) -> JointState:
        return self._reconcile(system, *_proposals(system, state))

    def advance(self, system: System, run: Run, /) -> Run:
        """The solvers run in their own programs."""
        return _conclude(self, system, run, *_proposals(system, run.state))

    def _reconcile(self, system: System, state: JointState, proposals: list[State]) -> JointState:
        def share(index: int, name: str) -> Share:
            size = jnp.sum((system.start[name] - system.problems[index].reference) ** 2)
            cost = system.emphasis[index] * system.freedom[index] * ratio(1.0, size, 1.0)
            return Share(
                cost * (state.unknowns[name] - proposals[index].model), lambda v: cost * v, lambda r: r / cost
            )

        shares = [share(*each) for each in enumerate(system.names)]
        objective = system.objective(state.next_weight)
        steps, _, inner = coupled_step(objective, state.unknowns, shares, forcing=FORCING, steps=self.inner)
        inner += sum(proposal.inner for proposal in proposals)
        trial = state.moved(system, system.moved(state.unknowns, steps), inner=inner)

        alphas, kept = state.memory
        keep = jnp.all(trial.chi2 <= jnp.maximum(state.chi2, system.ceilings))
        keep &= (kept != 1) | _as_white(system, trial, state)  # at the references the coupling is still idle
        setbacks, hot = state.setbacks + ~keep, self.hot(system, trial)
        stable = (trial.change.max() < STABLE) & ((setbacks > 0) | hot)
        factor = jnp.where(keep, jnp.where(hot, 1, self.schedule.heating), 1 / self.schedule.cooling)
        return trial.if_else(keep, state).replace(
            alphas=alphas,
            next_weight=self.capped(system, state.next_weight * factor),
            setbacks=setbacks,
            inner=trial.inner,
            done=keep & stable & system.fitted(trial.predicted),
            memory=Memory(alphas, kept + keep),
        )

    def hot(self, system: System, state: JointState) -> Bool[Array, ""]:
        if system.weight is not None or self.reduction is not None:
            return super().hot(system, state)
        return state.coupling <= REDUCTION**-2


def _proposals(system: System, state: JointState) -> tuple[JointState, list[State]]:
    """The state that this iteration starts from, and where each solver would go from there."""
    state, alphas = _begun(system, state)
    each = zip(system.problems, system.solvers, system.ordered(state.unknowns), alphas, strict=True)
    return state, [_propose(*own) for own in each]


@compiled
def _begun(system: System, state: JointState) -> tuple[JointState, list[Array]]:
    references = system.named(problem.first_model() for problem in system.problems)
    return state.moved(system, references).if_else(state.memory.kept == 0, state), list(state.memory.alphas)


def _propose(problem: Problem, solver: Solver, model: Model, alpha: Array) -> State:
    """The least χ² + α·penalty(step). A solver without such an α takes a few of its own steps."""
    problem = restarted(problem, model)
    if isinstance(solver, Regularised):
        solver = replaced(solver, alpha=alpha)
    until = Until(0.0, SOLVER_STEPS)  # type: ignore[arg-type]
    return iterate(solver, problem, start(problem, solver, alpha), until=until).state


@compiled
def _conclude(
    scheme: PublishedSequential, system: System, run: Run, state: JointState, proposals: list[State]
) -> Run:
    return recorded(run, scheme._reconcile(system, state, proposals))


def _as_white(system: System, new: JointState, old: JointState) -> Bool[Array, ""]:
    """Whether the new residuals pass the NCP test, or are no further from it than the old."""
    now, before = (
        jnp.stack([whiteness(p, p.whiten(d)) for p, d in zip(system.problems, s.predicted, strict=True)])
        for s in (new, old)
    )
    return jnp.all(now <= jnp.maximum(1, 1.05 * before))
