"""The bounded quadratic problem that one linearisation poses, and the solvers built on solving it."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Scalar

from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, made_positive, root, stencil_diagonal, total
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.cg import conjugate_gradients, forcing_for
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.precondition import regulariser_inverse
from jgeo.solvers.regularised import Improvement, Regularised
from jgeo.solvers.solver import State

Cells = Bool[Array, "*shape"]


class Point(NamedTuple):
    """A step, half the quadratic's gradient there, and its value."""

    step: Model
    slope: Model
    value: Scalar


class Subproblem:
    """The change of χ² + α·penalty with a step x, as 2 slope·x + x·curvature(x), for least ≤ x ≤ most.

    Attributes:
        origin: the point x = 0.
        movable: the cells that are neither air nor known.
        diagonal: of the regulariser's share of the curvature.
        forcing: the share of the gain that a solve may leave behind.
        steps, budget: the most steps in one solve, and those after which no further solve starts.
        negligible: a gain too small to matter at the solver's tolerance.
    """

    def __init__(self, problem: Problem, state: State, alpha: Scalar, solver: Regularised) -> None:
        self.problem, self.model, self.alpha = problem, state.model, alpha
        self.forcing, self.steps = forcing_for(solver.tolerance), solver.inner
        self.budget = 5 * solver.inner
        self.parts = problem.penalty_parts(state.model)
        self.data, penalty = problem.linearise(state.model), expand(self.parts, state.model)
        self.residual = problem.whiten(state.predicted)
        self.objective = (state.chi2 + alpha * penalty.value).astype(alpha.dtype)
        self.negligible = solver.tolerance**2 * alpha * penalty.value.astype(alpha.dtype)
        slope = self.data.pull(self.residual) + alpha * penalty.slope
        self.origin = Point(jnp.zeros_like(slope), slope, jnp.zeros_like(alpha))
        self.curvature = jax.jit(lambda v: self.data.pull(self.data.push(v)) + alpha * penalty.curvature(v))
        self.inverse = jax.jit(regulariser_inverse(problem, penalty))
        diagonal = alpha * stencil_diagonal(penalty.curvature, slope, problem.mesh.ndim)
        self.diagonal = made_positive(diagonal)
        self.least, self.most = problem.lower - state.model, problem.upper - state.model
        self.movable = problem.free(state.model)

    def at(self, step: Model) -> Point:
        slope = self.origin.slope + self.curvature(step)
        return Point(step, slope, jnp.sum(step * (self.origin.slope + slope)))

    def clip(self, step: Model) -> Model:
        return jnp.clip(step, self.least, self.most)

    def inside(self, step: Model) -> Cells:
        """The movable cells that touch no bound."""
        return self.movable & (self.least < step) & (step < self.most)

    def room(self, point: Point) -> Model:
        """How far each cell can go downhill before it meets a bound."""
        return jnp.where(point.slope > 0, point.step - self.least, self.most - point.step)

    def newton(self, slope: Model, cells: Cells, damping: Model | None = None) -> tuple[Model, Array]:
        """Solve (curvature + diag(damping)) x = −slope among `cells`. Returns x and the CG steps."""
        scale = cells if damping is None else cells * root(self.diagonal / (self.diagonal + damping))
        return conjugate_gradients(
            lambda v: cells * (self.curvature(cells * v) + (0 if damping is None else damping * v)),
            -slope * cells,
            precondition=lambda r: scale * self.inverse(scale * r),
            forcing=self.forcing,
            steps=self.steps,
        )

    def search(self, point: Point, path: Callable[[Scalar], Model]) -> Point:
        """The first of path(1), path(1/2), ... that is no worse than `point`."""

        def trial(length: Scalar) -> tuple[Scalar, Point]:
            found = self.at(path(length))
            return found.value, found

        return backtrack(trial, point.value, point)

    def descend(
        self, advance: Callable[[Point, Array], tuple[Point, Scalar, Array]], rounds: int
    ) -> tuple[Model, Array]:
        """Repeat `advance(point, round)`, which gives a point, the gain still on offer and its steps."""

        def again(carry: Any) -> Any:
            point, _, spent, count = carry
            new, offer, steps = advance(point, count)
            more = (offer > self.forcing * -new.value) & (new.value != point.value) & (spent < self.budget)
            return new, more & self.problem.bounded, spent + steps + 1, count + 1

        first = (self.origin, jnp.asarray(True), 0, 0)
        point, _, spent, _ = jax.lax.while_loop(lambda c: c[1] & (c[3] < rounds), again, first)
        return point.step, jnp.asarray(spent)

    def snapped(self, step: Model, tolerance: float) -> Model:
        """`step`, with the cells that are pressed close against a bound put on it."""
        point = self.at(step)
        near = jnp.minimum(jnp.abs(point.slope) / self.diagonal, tolerance * jnp.abs(self.model + step).max())
        pressed = self.movable & (self.room(point) < near)
        return jnp.where(pressed, jnp.where(point.slope > 0, self.least, self.most), step)

    def differentiable(self, step: Model, tolerance: float) -> Model:
        """`step`, with the derivative of the exact minimiser."""
        touching = self.snapped(step, tolerance)
        inside = self.inside(touching)
        held = jnp.where(touching <= self.least, self.least, jnp.where(touching >= self.most, self.most, 0))

        def optimality(x: Model) -> Model:
            return jnp.where(inside, self.origin.slope + self.curvature(jnp.where(inside, x, held)), x - held)

        def respond(_: Any, force: Model) -> Model:
            return jnp.where(inside, self.newton(-force, inside)[0], force)

        return jax.lax.custom_root(optimality, step, lambda _, x: x, respond)


class Linearised(Regularised):
    """Linearises the physics, solves that subproblem by `minimise`, and backtracks on the true objective."""

    @abc.abstractmethod
    def minimise(self, local: Subproblem) -> tuple[Model, Array]:
        """A step that nearly minimises the subproblem, and the inner steps spent."""

    def improve(self, problem: Problem, state: State, alpha: Scalar) -> Improvement:
        local = Subproblem(problem, state, alpha, self)
        step, inner = jax.lax.stop_gradient(self.minimise(local))
        step = local.differentiable(step, self.tolerance)

        def trial(length: Scalar) -> tuple[Scalar, tuple[Model, Data]]:
            model = problem.moved(state.model, length * step)
            predicted = problem.predict(model)
            return total([problem.whiten(predicted)]) + alpha * total(local.parts(model)), (model, predicted)

        model, predicted = backtrack(trial, local.objective, (state.model, state.predicted))
        gain = -jnp.sum(local.origin.slope * step) * jnp.any(model != state.model)
        return Improvement(model, predicted, gain, jnp.asarray(inner, jnp.int32))

    def tangent(self, problem: Problem, change: Any, state: State, /) -> State:
        # An interior method only approaches its bounds, but its derivative must know which of them bind.
        local = Subproblem(problem, state, state.alpha, self)
        model = problem.moved(state.model, local.snapped(local.origin.step, self.tolerance))
        return super().tangent(problem, change, state.replace(model=model))
