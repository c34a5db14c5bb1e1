"""Both data sets fitted at once by one velocity model."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Scalar

from jgeo.errors import InputError
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.tied import Tied
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Problem
from jgeo.solvers.balanced import HEAVIEST, reweighted
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.levenberg_marquardt import LevenbergMarquardt
from jgeo.solvers.solver import Solver

AHEAD = 0.7  # gravity's lag, under which its weight is halved
OVERFITTED = 0.45  # of gravity's target


class Simultaneous(Scheme):
    """Minimise χ²(times) + w·χ²(gravity) + α·penalty over the velocity, with the seismic regulariser.

    A few gravity readings could go unfitted among thousands of picks. So w starts at 1, and doubles while
    gravity is off its own target and fitted worse than the times. It falls below 1 only if gravity's noise is
    being fitted. The history's `weight` is w. The separate inversions get as many iterations.

    Args:
        solver: by default `LevenbergMarquardt()`.
        iterations: the most steps of it.
    """

    solver: Solver = eqx.field(default=LevenbergMarquardt(), kw_only=True)
    iterations: int = eqx.field(default=30, static=True, kw_only=True)
    by_law: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not isinstance(self.solver, Solver):
            raise InputError(f"solver is {self.solver!r}; give an instance, such as jgeo.GaussNewton()")

    def init(self, tied: Tied) -> JointState:  # type: ignore[override]
        problem = _both(tied)
        inner = self.solver.init(problem, self.solver.first_alpha(problem))
        state = tied.first_state(inner.model, tuple(jnp.split(inner.predicted, problem.counts[:1])))
        return state.replace(alphas=state.alphas + inner.alpha, done=inner.done, memory=inner)

    def step(self, tied: Tied, state: JointState, /) -> JointState:  # type: ignore[override]
        lag = _lag(tied, state)
        factor = jnp.where(state.inner == 0, 1, jnp.where(lag > 1, 2, jnp.where(lag < AHEAD, 0.5, 1)))
        overfitted = state.chi2[1] < OVERFITTED * tied.gravity.target
        lightest = jnp.where(overfitted, 1 / HEAVIEST, jnp.minimum(state.weight, 1))
        weight = jnp.clip(state.weight * factor, lightest, HEAVIEST)
        # w looks after gravity, so the target is set for α to answer to the times alone.
        chi2 = state.chi2[0] + weight * state.chi2[1]
        target = tied.seismic.target * ratio(chi2, state.chi2[0], 1.0)
        problem = reweighted(_both(tied), jnp.array([1, weight]), target)
        inner = self.solver.step(problem, state.memory.replace(chi2=chi2))
        predicted = tuple(jnp.split(inner.predicted, problem.counts[:1]))
        new = state.replace(next_weight=weight, alphas=jnp.stack([inner.alpha] * 2), memory=inner)
        new = new.moved(tied, tied.models(inner.model), predicted, inner.inner - state.memory.inner)
        return new.replace(done=inner.done & ((_lag(tied, new) <= 1) | (weight == HEAVIEST)))

    def separate(self) -> list[tuple[Solver, int]]:
        """Each separate inversion's solver, and its iterations for one of the scheme's."""
        return [(self.solver, 1), (GaussNewton(), 1)]


class _Predicted(eqx.Module):
    """One problem's data, trend included, from the velocity."""

    tied: Tied
    index: int = eqx.field(static=True)

    def __call__(self, velocity: Model) -> Model:
        return self.tied.problems[self.index].predict(
            self.tied.contrast(velocity) if self.index else velocity
        )


def _lag(tied: Tied, state: JointState) -> Scalar:
    """Gravity's χ² over its target, relative to the same for the times while those are unfitted."""
    return state.chi2[1] / tied.gravity.target / jnp.maximum(state.chi2[0] / tied.seismic.target, 1)


def _both(tied: Tied) -> Problem:
    """One problem for the velocity, with two data terms."""
    seismic = tied.seismic
    return Problem(
        [_Predicted(tied, 0), _Predicted(tied, 1)],
        [problem.data for problem in tied.problems],
        [problem.sigma for problem in tied.problems],
        mesh=seismic.mesh,
        bounds=tied.bounds(),
        regulariser=seismic.regulariser,
        weighting=seismic.weights,
        reference=seismic.reference,
        start=seismic.start,
    )
