"""The published loop: traveltime iterations, then gravity iterations, with the law in between."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgeo.errors import InputError
from jgeo.joint.tied import LawScheme, Tied, TiedState, alone, stage, state_at
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Problem
from jgeo.solvers.levenberg_marquardt import LevenbergMarquardt
from jgeo.solvers.rcg import RCG
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver, State

_SOLVERS = LevenbergMarquardt(inner=5, iterations=300), RCG(inner=1, iterations=500)
_FLOOR = 0.1  # the variance of a cell without contrast, relative to that of the strongest


class Alternating(LawScheme):
    """Fit the times for some steps; turn velocity into density; fit gravity from there; turn it back.

    Each stage takes the model that it is handed as its reference, and the gravity stage prefers to change
    cells that already have a contrast. The loop ends when both data sets are fitted, or when both misfits
    have risen, and then the model before is kept. Gravity has the last word, so the times often end off
    target. The separate inversions get as many steps in all.

    Args:
        iterations: the most loops.
        steps: the seismic and the gravity solver's iterations in each loop.
        solvers: the seismic and the gravity solver. By default `LevenbergMarquardt` with five CG steps an
            iteration, and `RCG` with one.
    """

    iterations: int = eqx.field(default=10, static=True, kw_only=True)
    steps: tuple[int, int] = eqx.field(default=(5, 10), static=True, kw_only=True, converter=tuple)
    solvers: tuple[Solver, Solver] = eqx.field(default=_SOLVERS, kw_only=True)
    compiles_itself: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if len(self.steps) != 2 or not all(isinstance(n, int) and n >= 1 for n in self.steps):
            raise InputError(f"steps is {self.steps}; give two whole numbers, 1 or more: (seismic, gravity)")
        if (
            not isinstance(self.solvers, tuple | list)
            or [isinstance(s, Solver) for s in self.solvers] != [True] * 2
        ):
            raise InputError(f"solvers is {self.solvers!r}; give two instances: (seismic, gravity)")

    def init(self, tied: Tied) -> TiedState:
        return _settle(tied, _first_contrast(tied))

    def step(self, tied: Tied, state: TiedState, /) -> TiedState:
        seismic = stage(tied.seismic, self.solvers[0], _velocity(state), self.steps[0]).state
        contrast = _contrast(tied, seismic.model)
        gravity = stage(_focused(tied.gravity, contrast), self.solvers[1], contrast, self.steps[1]).state
        return _judge(tied, state, _settle(tied, gravity.model), seismic, gravity)

    def separate(self, tied: Tied, steps: Array) -> tuple[Result, Result]:
        loops = self.taken(steps)
        return (
            alone(tied.seismic, self.solvers[0], loops * self.steps[0]),
            alone(tied.gravity, self.solvers[1], loops * self.steps[1]),
        )


@eqx.filter_jit
def _focused(gravity: Problem, contrast: Model) -> Problem:
    """Let a cell's variance grow with its contrast, so that missing mass goes where the times found some."""
    size = ratio(jnp.abs(contrast), jnp.abs(contrast).max())
    return eqx.tree_at(lambda p: p.weights, gravity, gravity.weights / jnp.sqrt(size + _FLOOR))


_contrast = eqx.filter_jit(Tied.contrast)
_first_contrast = eqx.filter_jit(lambda tied: tied.contrast(tied.seismic.first_model()))
_velocity = eqx.filter_jit(lambda state: state.models[0])


@eqx.filter_jit
def _settle(tied: Tied, contrast: Model) -> TiedState:
    velocity = tied.velocity(contrast)
    predicted = tied.seismic.predict(velocity), tied.gravity.predict(tied.contrast(velocity))
    return state_at(tied, velocity, predicted, None)


@eqx.filter_jit
def _judge(tied: Tied, old: TiedState, new: TiedState, seismic: State, gravity: State) -> TiedState:
    new = state_at(tied, new.models[0], new.predicted, old, seismic.inner + gravity.inner)
    new = new._replace(alphas=jnp.stack([seismic.alpha, gravity.alpha]))
    worse = jnp.all(new.chi2 > old.chi2) | new.done
    fitted = (new.chi2[0] <= tied.seismic.target) & (new.chi2[1] <= tied.gravity.target)
    return jax.tree.map(lambda a, b: jnp.where(worse, a, b), old, new)._replace(done=worse | fitted)
