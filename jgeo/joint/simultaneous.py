"""Both data sets fitted at once by one velocity model."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.errors import InputError
from jgeo.joint.tied import LawScheme, Tied, TiedState, alone, state_at
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.levenberg_marquardt import LevenbergMarquardt
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver, State

_HEAVIEST = 1000.0


class Simultaneous(LawScheme):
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

    def __check_init__(self) -> None:
        if not isinstance(self.solver, Solver):
            raise InputError(f"solver is {self.solver!r}; give an instance, such as jgeo.GaussNewton()")

    @eqx.filter_jit
    def init(self, tied: Tied) -> TiedState:
        problem = _stacked(tied, jnp.ones((), tied.seismic.data.dtype))
        inner = self.solver.init(problem, self.solver.first_alpha(problem))
        return _state(tied, inner, None)

    def step(self, tied: Tied, state: TiedState, /) -> TiedState:
        lag = _lag(tied, state)
        factor = jnp.where(lag > 1, 2, jnp.where(lag < 0.7, 0.5, 1))
        begun = state.diagnostics["inner"] > 0
        weight, overfitted = state.diagnostics["weight"], state.chi2[1] < 0.45 * tied.gravity.target
        lightest = jnp.where(overfitted, 1 / _HEAVIEST, jnp.minimum(weight, 1))
        weight = jnp.clip(weight * jnp.where(begun, factor, 1), lightest, _HEAVIEST)
        # w looks after gravity, so the target is set for α to answer to the times alone.
        chi2 = state.chi2[0] + weight * state.chi2[1]
        target = tied.seismic.target * ratio(chi2, state.chi2[0], 1.0)
        inner = self.solver.step(_stacked(tied, weight, target), state.memory.replace(chi2=chi2))
        new = _state(tied, inner, state)
        done = new.done & ((_lag(tied, new) <= 1) | (weight == _HEAVIEST))
        return new._replace(diagnostics=new.diagnostics | {"weight": weight}, done=done)

    def separate(self, tied: Tied, steps: Array) -> tuple[Result, Result]:
        most = self.taken(steps)
        return alone(tied.seismic, self.solver, most), alone(tied.gravity, GaussNewton(), most)


class _Both(eqx.Module):
    tied: Tied

    def __call__(self, velocity: Model) -> Data:
        seismic, gravity = self.tied.seismic, self.tied.gravity
        return jnp.concatenate([seismic.predict(velocity), gravity.predict(self.tied.contrast(velocity))])


def _lag(tied: Tied, state: TiedState) -> Scalar:
    """Gravity's χ² over its target, relative to the same for the times while those are unfitted."""
    return state.chi2[1] / tied.gravity.target / jnp.maximum(state.chi2[0] / tied.seismic.target, 1)


def _stacked(tied: Tied, weight: Scalar, target: Scalar | None = None) -> Problem:
    seismic, gravity = tied.seismic, tied.gravity
    return Problem(
        _Both(tied),
        jnp.concatenate([seismic.data, gravity.data]),
        jnp.concatenate([seismic.sigma, gravity.sigma / jnp.sqrt(weight)]),
        mesh=seismic.mesh,
        bounds=tied.bounds(),
        regulariser=seismic.regulariser,
        weighting=seismic.weights,
        reference=seismic.reference,
        start=seismic.start,
        target=target,
    )


def _state(tied: Tied, inner: State, last: TiedState | None) -> TiedState:
    count = len(tied.seismic.data)
    spent = 0 if last is None else inner.inner - last.memory.inner
    state = state_at(tied, inner.model, (inner.predicted[:count], inner.predicted[count:]), last, spent)
    return state._replace(alphas=jnp.stack([inner.alpha] * 2), done=inner.done, memory=inner)
