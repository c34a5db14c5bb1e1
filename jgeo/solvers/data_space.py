"""Compact inversion in data space, as published."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar, ScalarLike

from jgeo.objective.checks import require
from jgeo.objective.differences import Model, cell_measure
from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Data, Problem
from jgeo.objective.weighting import clearance
from jgeo.solvers.discrepancy import expected_misfit
from jgeo.solvers.repeat import repeat
from jgeo.solvers.solver import Solver, State

HARD = 100.0  # the weight of a cell that is to stay as it is
NOISE_GAIN = 2.0  # a step that lowers χ² by less has fitted no more than a part of the noise


class Memory(NamedTuple):
    """W_ε⁻², the iterations made, and the model, data and χ² of the best fit so far."""

    support: Model
    made: Array
    best: tuple[Model, Data, Scalar]


class DataSpace(Solver):
    """Minimum-support inversion that solves an N×N system by conjugate gradients. It is the quickest here.

    Each iteration solves (G C Gᵀ + diag σ²) b = d − G m, adds C Gᵀ b to the model and clips it, until the
    target is met. C = (W_ε W_depth W_hard)⁻² is diagonal, with W_ε = (last step² + ε²)^(−1/2).

    The problem gives the prior model (`reference`), the bounds, the `known` cells, whose W_hard is 100, and
    W_depth = z^(−β/2), z in metres. The published β is `depth_exponent=1.6` for gravity and 2 for
    magnetics. The problem's regulariser plays no part, and there is no α: stopping CG early regularises.

    Args:
        epsilon: ε, in the model's unit.
        hold_bounds: give W_hard to cells on a bound too, once the first iteration is made. The gravity
            study does so, and the magnetic one does not.
        tolerance: CG stops when its smoothed residual, whitened and squared, is under this share of N; or
            under the target, and no longer falling.
        iterations, inner: the most iterations, and the most CG steps in each.
    """

    epsilon: ScalarLike = eqx.field(default=0.01, kw_only=True)
    hold_bounds: bool = eqx.field(default=False, static=True, kw_only=True)
    tolerance: ScalarLike = eqx.field(default=0.85, kw_only=True)
    iterations: int = eqx.field(default=30, static=True, kw_only=True)
    inner: int = eqx.field(default=100, static=True, kw_only=True)

    needs_cells: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require("epsilon", self.epsilon, lambda e: e > 0, "give a small positive value in the model's unit")

    def init(self, problem: Problem, alpha: ScalarLike) -> State:
        state = super().init(problem, 0.0)
        memory = Memory(jnp.ones_like(state.model), state.inner, (state.model, state.predicted, state.chi2))
        return state.replace(memory=memory, done=state.done | (state.chi2 <= problem.target))

    def step(self, problem: Problem, state: State, /) -> State:
        model, (support, count, best) = state.model, state.memory
        hard = problem.lower == problem.upper
        if self.hold_bounds:
            hard |= (count > 0) & ((model <= problem.lower) | (model >= problem.upper))
        weights = _depth_weights(problem) * cell_measure(problem.mesh, model.dtype) * jnp.where(hard, HARD, 1)
        change, steps = self._solve(problem, state, ratio(support, weights**2))

        model = problem.clip(model + change)
        new = state.moved(problem, model, problem.predict(model), steps)
        found = (new.model, new.predicted, new.chi2)
        best = jax.tree.map(lambda a, b: jnp.where(new.chi2 < best[2], a, b), found, best)
        # The misfit may rise on the way, so a run that ends off target returns its best fit.
        last = new.done | (count + 1 == self.iterations)
        model, predicted, chi2 = jax.tree.map(lambda a, b: jnp.where(last, a, b), best, found)
        memory = Memory((new.model - state.model) ** 2 + self.epsilon**2, count + 1, best)
        done = new.done | (chi2 <= problem.target)
        return new.replace(model=model, predicted=predicted, chi2=chi2, memory=memory, done=done)

    def _solve(self, problem: Problem, state: State, variance: Model) -> tuple[Model, Array]:
        """C Jᵀ b for the b that CG reaches on (J C Jᵀ + I) b = whitened residual, and the steps taken.

        On noisy data CG's residual swings widely, and may first be small when all the noise is fitted.
        So the iterates are averaged, each weighted by 1/‖residual‖². The residuals are orthogonal, which
        makes the average's the least that they can combine to; it falls steadily, and can be stopped on.

        Where stations far outnumber what they determine, as on a profile, no sound model leaves as little as
        `tolerance`. Going on would fit noise with swings that the bounds then cut, and the fit with them.
        """
        data, enough = problem.linearise(state.model), self.tolerance * expected_misfit(problem)

        def advance(carry: Any) -> Any:
            mean, change, r, p, least, _, k = carry
            spread = variance * data.pull(p)
            q = data.push(spread) + p
            length = ratio(r @ r, p @ q)
            change, new = change + length * spread, r - length * q
            share = ratio(least, least + new @ new)
            p = new + ratio(new @ new, r @ r) * p
            return mean + share * (change - mean), change, new, p, share * (new @ new), least, k + 1

        def unfinished(carry: Any) -> Array:
            *_, least, before, _ = carry
            return (least > enough) & ((least > problem.target) | (before - least > NOISE_GAIN))

        r, zeros = -problem.whiten(state.predicted), jnp.zeros_like(state.model)
        first = (zeros, zeros, r, r, r @ r, jnp.inf + r @ r, jnp.zeros((), jnp.int32))
        change, *_, steps = repeat(unfinished, advance, first, self.inner)
        return change, steps


def _depth_weights(problem: Problem) -> Array:
    """The problem's weights, whose largest is 1, on the scale of z^(−β/2) with z in metres."""
    if problem.depth_exponent is None:
        return problem.weights
    mesh = problem.mesh
    depth = jnp.asarray(mesh.widths[-1].min() / 2, problem.weights.dtype)
    depth += clearance(mesh, problem.forward.positions).astype(depth.dtype)
    return problem.weights * depth ** (-problem.depth_exponent / 2)
