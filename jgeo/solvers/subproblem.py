"""The bounded quadratic problem that one linearisation poses, for one model or for several."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Scalar, ScalarLike

from jgeo.objective.compiling import may_differentiate
from jgeo.objective.differences import Model
from jgeo.objective.penalty import root
from jgeo.solvers.cg import Linear, conjugate_gradients
from jgeo.solvers.line_search import backtrack

Cells = Bool[Array, "*shape"]
SOLVES = 5  # full solves' worth of steps, after which a step starts no further one


class Point(NamedTuple):
    """A step, half the quadratic's gradient there, and its value."""

    step: Model
    gradient: Model
    value: Scalar


class Subproblem(NamedTuple):
    """Lower 2 gradient·x + x·hessian(x) over least ≤ x ≤ most: the change of an objective with a step x.

    Attributes:
        gradient, hessian: half the objective's gradient, and half its Gauss-Newton Hessian-vector product.
        precondition: an approximate inverse of `hessian`.
        movable: the cells that are neither air nor known.
        forcing, steps: the share of the gain that a linear solve may leave behind, and its most steps.
        diagonal: of the regulariser's part of the Hessian.
        objective, negligible: the objective at x = 0, and a gain too small to matter.
        residuals: x to the linearised residuals, whose squares sum to the objective.
    """

    gradient: Model
    hessian: Linear
    precondition: Linear
    least: Model
    most: Model
    movable: Cells
    forcing: ScalarLike
    steps: Any
    diagonal: Any = 1.0
    objective: Any = None
    negligible: Any = 0.0
    residuals: Any = None

    @property
    def origin(self) -> Point:
        return Point(jnp.zeros_like(self.gradient), self.gradient, jnp.zeros((), self.gradient.dtype))

    def at(self, step: Model) -> Point:
        gradient = self.gradient + self.hessian(step)
        return Point(step, gradient, jnp.sum(step * (self.gradient + gradient)))

    def clip(self, step: Model) -> Model:
        return jnp.clip(step, self.least, self.most)

    def inside(self, step: Model) -> Cells:
        """The movable cells that touch no bound."""
        return self.movable & (self.least < step) & (step < self.most)

    def room(self, point: Point) -> Model:
        """How far each cell can go downhill before it meets a bound."""
        return jnp.where(point.gradient > 0, point.step - self.least, self.most - point.step)

    def newton(self, gradient: Model, cells: Cells, damping: Model | None = None) -> tuple[Model, Array]:
        """Solve (hessian + diag(damping)) x = −gradient among `cells`. Returns x and the CG steps."""
        scale = cells if damping is None else cells * root(self.diagonal / (self.diagonal + damping))
        return conjugate_gradients(
            lambda v: cells * (self.hessian(cells * v) + (0 if damping is None else damping * v)),
            -gradient * cells,
            precondition=lambda r: scale * self.precondition(scale * r),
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
        bounded = jnp.isfinite(self.least).any() | jnp.isfinite(self.most).any()

        def again(carry: Any) -> Any:
            point, _, spent, count = carry
            new, offer, steps = advance(point, count)
            more = (offer > self.forcing * -new.value) & (new.value != point.value)
            return new, more & bounded & (spent < SOLVES * self.steps), spent + steps + 1, count + 1

        first = (self.origin, jnp.asarray(True), 0, 0)
        point, _, spent, _ = jax.lax.while_loop(lambda c: c[1] & (c[3] < rounds), again, first)
        return point.step, jnp.asarray(spent)

    def snapped(self, step: Model, near: ScalarLike) -> Model:
        """`step`, with the cells that are pressed within `near` of a bound put on it."""
        point = self.at(step)
        pressed = self.movable & (
            self.room(point) < jnp.minimum(jnp.abs(point.gradient) / self.diagonal, near)
        )
        return jnp.where(pressed, jnp.where(point.gradient > 0, self.least, self.most), step)

    def solved(
        self, direction: "Direction", near: Callable[[Model], Scalar] | None = None
    ) -> tuple[Model, Array]:
        """The step that `direction` finds, with the derivative of the exact minimiser; and its inner steps.

        Args:
            near: for an interior method, the distance within which a step counts as on its bound.
        """
        step, inner = jax.lax.stop_gradient(direction(self))
        inner = jnp.asarray(inner, jnp.int32)
        if not may_differentiate():
            return step, inner
        touching = step if near is None else self.snapped(step, near(step))
        inside = self.inside(touching)
        held = jnp.where(touching <= self.least, self.least, jnp.where(touching >= self.most, self.most, 0))

        def optimality(x: Model) -> Model:
            return jnp.where(inside, self.gradient + self.hessian(jnp.where(inside, x, held)), x - held)

        def respond(_: Any, force: Model) -> Model:
            return jnp.where(inside, self.newton(-force, inside)[0], force)

        return jax.lax.custom_root(optimality, step, lambda _, x: x, respond), inner


Direction = Callable[[Subproblem], tuple[Model, Array]]


def in_precision(local: Subproblem, dtype: Any, direction: Direction, **options: Any) -> tuple[Model, Array]:
    """`local.solved`, where its products work in `dtype`. A step as far as a bound still lands on it."""
    if dtype == local.gradient.dtype:
        return local.solved(direction, **options)
    low = local._replace(
        **{name: getattr(local, name).astype(dtype) for name in ("gradient", "least", "most")}
    )
    step, inner = low.solved(direction, **options)
    wide = jnp.where(step <= low.least, local.least, jnp.where(step >= low.most, local.most, step))
    return jnp.where(local.movable, wide, 0), inner
