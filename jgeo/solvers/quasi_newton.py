"""Limited-memory BFGS on the misfit alone."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Scalar, ScalarLike

from jgeo.errors import InputError
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio, total
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.solver import Solver, State


class QuasiNewton(Solver):
    """L-BFGS on χ², projected on the bounds, until the target is met.

    Only stopping regularises: the problem's regulariser and weights play no part. A step's length comes
    from the linearised physics, and is halved until χ² falls.

    Args:
        pairs: how many past steps, with their changes of gradient, make up the inverse Hessian.
        iterations: the most steps.
    """

    pairs: int = eqx.field(default=10, static=True, kw_only=True)
    iterations: int = eqx.field(default=300, static=True, kw_only=True)

    needs_cells: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not isinstance(self.pairs, int) or self.pairs < 1:
            raise InputError(f"pairs is {self.pairs}; give a whole number, 1 or more")

    @property
    def _inverse_hessian(self) -> Any:
        import optax  # late, because it slows `import jgeo`

        return optax.scale_by_lbfgs(self.pairs)

    def init(self, problem: Problem, alpha: ScalarLike) -> State:
        state = super().init(problem, 0.0)
        memory = self._inverse_hessian.init(state.model)
        return state.replace(memory=memory, done=state.done | (state.chi2 <= problem.target))

    def step(self, problem: Problem, state: State, /) -> State:
        model, data = state.model, problem.linearise(state.model)
        slope = data.pull(data.residual)
        free = problem.free(model, slope)
        slope *= free
        uphill, memory = self._inverse_hessian.update(slope, state.memory, model)
        direction = -jnp.where(jnp.sum(uphill * slope) > 0, uphill * free, slope)
        image = data.push(direction)
        step = ratio(-data.residual @ image, image @ image) * direction

        def trial(length: Scalar) -> tuple[Scalar, tuple[Model, Data]]:
            moved = problem.moved(model, length * step)
            predicted = problem.predict(moved)
            return total([problem.whiten(predicted)]), (moved, predicted)

        found, predicted = backtrack(trial, state.chi2, (model, state.predicted))
        new = state.moved(problem, found, predicted, 1)
        stuck = jnp.all(new.model == model)
        return new.replace(memory=memory, done=new.done | stuck | (new.chi2 <= problem.target))
