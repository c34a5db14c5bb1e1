"""The published loop: traveltime iterations, then gravity iterations, with the law in between."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp

from jgeo.errors import InputError
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.tied import Tied, stage
from jgeo.objective.compiling import compiled
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Problem
from jgeo.solvers.levenberg_marquardt import LevenbergMarquardt
from jgeo.solvers.loop import Run, recorded
from jgeo.solvers.quasi_newton import QuasiNewton
from jgeo.solvers.rcg import RCG
from jgeo.solvers.solver import Solver, State

_SOLVERS = LevenbergMarquardt(inner=5, iterations=300), RCG(inner=1, iterations=500)
_FLOOR = 0.1  # the variance of a cell without contrast, relative to that of the strongest


class Alternating(Scheme):
    """Fit the times for some steps; turn velocity into density; fit gravity from there; turn it back.

    Each stage takes the model that it is handed as its reference. The loop ends when both data sets are
    fitted, or when both misfits have risen, and then the model before is kept. Gravity has the last word, so
    the times often end off target. The separate inversions get as many steps in all.

    The defaults improve on the study in two ways. `Alternating.as_published()` has neither.

    Args:
        iterations: the most loops.
        steps: the seismic and the gravity solver's iterations in each loop.
        solvers: the seismic and the gravity solver. By default `LevenbergMarquardt` with five CG steps an
            iteration, and `RCG` with one.
        focus: let the gravity stage prefer to change cells that already have a contrast.
    """

    iterations: int = eqx.field(default=10, static=True, kw_only=True)
    steps: tuple[int, int] = eqx.field(default=(5, 10), static=True, kw_only=True, converter=tuple)
    solvers: tuple[Solver, Solver] = eqx.field(default=_SOLVERS, kw_only=True)
    focus: bool = eqx.field(default=True, static=True, kw_only=True)
    by_law: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if len(self.steps) != 2 or not all(isinstance(n, int) and n >= 1 for n in self.steps):
            raise InputError(f"steps is {self.steps}; give two whole numbers, 1 or more: (seismic, gravity)")
        if (
            not isinstance(self.solvers, tuple | list)
            or [isinstance(s, Solver) for s in self.solvers] != [True] * 2
        ):
            raise InputError(f"solvers is {self.solvers!r}; give two instances: (seismic, gravity)")

    @classmethod
    def as_published(cls, *, iterations: int = 10, steps: tuple[int, int] = (5, 10)) -> "Alternating":
        """The study's own loop: quasi-Newton steps on the times, and no focusing."""
        return cls(iterations=iterations, steps=steps, solvers=(QuasiNewton(), _SOLVERS[1]), focus=False)

    def init(self, tied: Tied) -> JointState:  # type: ignore[override]
        return tied.first_state(tied.velocity(tied.contrast(tied.seismic.first_model())))

    def _stages(self, tied: Tied, state: JointState) -> tuple[State, State]:
        seismic = stage(tied.seismic, self.solvers[0], state.unknowns["velocity"], self.steps[0]).state
        gravity, contrast = _for_gravity(tied, seismic.model, self.focus)
        return seismic, stage(gravity, self.solvers[1], contrast, self.steps[1]).state

    def step(self, tied: Tied, state: JointState, /) -> JointState:  # type: ignore[override]
        return _judge(tied, state, *self._stages(tied, state))

    def advance(self, tied: Tied, run: Run, /) -> Run:
        """The solvers run in their own programs, which the separate inversions use again."""
        return _conclude(tied, run, *self._stages(tied, run.state))

    def separate(self) -> list[tuple[Solver, int]]:
        """Each separate inversion's solver, and its iterations for one of the scheme's."""
        return list(zip(self.solvers, self.steps, strict=True))


@compiled
def _for_gravity(tied: Tied, velocity: Model, focus: bool) -> tuple[Problem, Model]:
    """The gravity stage's problem and start.

    With `focus` a cell's variance grows with its contrast, so missing mass goes where the times found some.
    """
    gravity, contrast = tied.gravity, tied.contrast(velocity)
    if not focus:
        return gravity, contrast
    size = ratio(jnp.abs(contrast), jnp.abs(contrast).max())
    return eqx.tree_at(lambda p: p.weights, gravity, gravity.weights / jnp.sqrt(size + _FLOOR)), contrast


def _judge(tied: Tied, old: JointState, seismic: State, gravity: State) -> JointState:
    new = old.moved(tied, tied.models(tied.velocity(gravity.model)), inner=seismic.inner + gravity.inner)
    new = new.replace(alphas=jnp.stack([seismic.alpha, gravity.alpha]))
    worse = jnp.all(new.chi2 > old.chi2) | ~jnp.isfinite(new.chi2).all()
    fitted = (new.chi2[0] <= tied.seismic.target) & (new.chi2[1] <= tied.gravity.target)
    return old.if_else(worse, new).replace(done=worse | fitted)


@compiled
def _conclude(tied: Tied, run: Run, seismic: State, gravity: State) -> Run:
    return recorded(run, _judge(tied, run.state, seismic, gravity))
