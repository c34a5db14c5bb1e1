"""Any Optax optimiser as a solver."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree, Scalar

from jgeo.errors import InputError
from jgeo.objective.compiling import replaced
from jgeo.objective.differences import Model
from jgeo.objective.penalty import total
from jgeo.objective.problem import Problem
from jgeo.solvers.regularised import Improvement, Regularised
from jgeo.solvers.solver import State


class Walker(NamedTuple):
    """Where the optimiser stands, which need not be the best model so far, and its own state."""

    model: Model
    state: PyTree


class Optax(Regularised):
    """Minimises (χ² + α·penalty)/N with an Optax optimiser, projected on the bounds. It needs only gradients.

    An iteration is `inner` updates, of which the best model is kept. The optimiser starts afresh, schedules
    included, when a rule has moved α by more than a tenth.

    Args:
        optimiser: such as `optax.lbfgs()`, or `optax.adam(rate)` with the rate in the model's unit.
        alpha, tolerance, iterations: as for `GaussNewton`.
        inner: the updates in each iteration.
    """

    optimiser: Any
    inner: int = eqx.field(default=50, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not (hasattr(self.optimiser, "init") and hasattr(self.optimiser, "update")):
            raise InputError(f"optimiser is {self.optimiser!r}; give one such as optax.adam(0.01)")

    def tightened(self, problem: Problem, /) -> Any:
        """It solves no linear system, so it only goes on for longer."""
        return replaced(super().tightened(problem), inner=self.inner)

    def extra(self, problem: Problem, model: Model) -> Walker:
        return Walker(model, self.optimiser.init(model))

    def improve(self, problem: Problem, state: State, alpha: Scalar) -> Improvement:
        import optax  # late, because it slows `import jgeo`

        optimiser, parts = optax.with_extra_args_support(self.optimiser), problem.penalty_parts(state.model)

        def unprojected(model: Model) -> Scalar:
            return (problem.chi2(model) + alpha * total(parts(model))) / len(problem.data)

        def advance(carry: Any, _: None) -> Any:
            walker, best, least = carry
            value, slope = jax.value_and_grad(unprojected)(walker.model)
            free = problem.free(walker.model, slope)

            def project(model: Model) -> Model:
                return jnp.where(free, problem.clip(model), walker.model)

            slope = jnp.where(free, slope, 0)
            change, memory = optimiser.update(
                slope,
                walker.state,
                walker.model,
                value=value,
                grad=slope,
                value_fn=lambda m: unprojected(project(m)),
            )
            new = Walker(project(walker.model + change), memory)
            new = jax.tree.map(lambda a, b: jnp.asarray(a, b.dtype), new, walker)
            return (new, jnp.where(value < least, walker.model, best), jnp.fmin(value, least)), None

        walker = state.memory.extra
        afresh = (jnp.abs(jnp.log(alpha / state.alpha)) > 0.1) | ~jnp.isfinite(walker.model).all()
        walker = jax.tree.map(lambda a, b: jnp.where(afresh, a, b), self.extra(problem, state.model), walker)
        before = (state.chi2 + alpha * total(parts(state.model))) / len(problem.data)
        (walker, model, least), _ = jax.lax.scan(advance, (walker, state.model, before), length=self.inner)
        gain = (before - least) * len(problem.data)
        return Improvement(model, problem.predict(model), gain, jnp.asarray(self.inner, jnp.int32), walker)
