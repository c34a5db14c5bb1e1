"""The published loop: traveltime iterations, then gravity iterations, with the law in between."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgeo.errors import InputError
from jgeo.joint.tied import LawScheme, Tied, TiedState, state_at
from jgeo.objective.differences import Model
from jgeo.objective.problem import Problem
from jgeo.solvers.levenberg_marquardt import LevenbergMarquardt
from jgeo.solvers.loop import Run, Until, iterate
from jgeo.solvers.rcg import RCG
from jgeo.solvers.result import Result, describe
from jgeo.solvers.solver import Solver, State

_SOLVERS = LevenbergMarquardt(inner=5, iterations=300), RCG(inner=1, iterations=500)


class Alternating(LawScheme):
    """Fit the times for some steps; turn velocity into density; fit gravity from there; turn it back.

    Each stage takes the model that it is handed as its reference. The loop ends when both data sets are
    fitted, or when both misfits have risen, and then the model before is kept. Gravity has the last word, so
    the times often end off target. The separate inversions get as many steps in all.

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
        seismic = _stage(tied.seismic, self.solvers[0], _velocity(state), self.steps[0]).state
        gravity = _stage(tied.gravity, self.solvers[1], _contrast(tied, seismic.model), self.steps[1]).state
        return _judge(tied, state, _settle(tied, gravity.model), seismic, gravity)

    def separate(self, tied: Tied, steps: Array) -> tuple[Result, Result]:
        loops = self.iterations if isinstance(steps, jax.core.Tracer) else max(int(steps), 1)
        seismic, gravity = (
            _described(problem, solver, _stage(problem, solver, None, loops * count))
            for problem, solver, count in zip(
                (tied.seismic, tied.gravity), self.solvers, self.steps, strict=True
            )
        )
        return seismic, gravity


def _stage(problem: Problem, solver: Solver, model: Model | None, steps: int) -> Run:
    problem = _from(problem, model)
    return iterate(solver, problem, _start(problem, solver), until=Until(0.0, steps))  # type: ignore[arg-type]


@eqx.filter_jit
def _from(problem: Problem, model: Model | None) -> Problem:
    """The problem with its reference and start spelt out in full, so that every stage shares one program."""
    ends = (problem.reference, problem.start) if model is None else (model, model)
    return eqx.tree_at(
        lambda p: (p.reference, p.start), problem, tuple(jnp.broadcast_to(m, problem.shape) for m in ends)
    )


@eqx.filter_jit
def _start(problem: Problem, solver: Solver) -> State:
    return solver.init(problem, solver.first_alpha(problem))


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


@eqx.filter_jit
def _described(problem: Problem, solver: Solver, run: Run) -> Result:
    last = run.state
    outcome = {"alpha": last.alpha, "done": last.done, "iterations": run.steps, "records": run.history}
    return describe(problem, type(solver).__name__, last.model, last.predicted, **outcome)
