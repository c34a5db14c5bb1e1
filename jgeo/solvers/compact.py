"""The default method for compact bodies."""

import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Scalar, ScalarLike

from jgeo.errors import InputError
from jgeo.objective.checks import require
from jgeo.objective.differences import Model, cell_measure
from jgeo.objective.penalty import ratio, root, total
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.discrepancy import FUTILE, expected_misfit
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.precondition import signs
from jgeo.solvers.rule import Rule
from jgeo.solvers.solver import Solver, State


class Motion(NamedTuple):
    """The last step, its whitened data, the steps since a restart, and the misfit's curvature of late."""

    velocity: Model
    image: Data
    age: Scalar
    curvature: Scalar


class Steering(NamedTuple):
    """The search for α.

    Attributes:
        alpha: for the next iteration.
        noise: the α at which the noise alone pulls on a typical cell as hard as the penalty holds it.
        change, gain: the last change of ln α, and its ratio to the error in ln χ².
    """

    alpha: Scalar
    noise: Scalar
    change: Scalar
    gain: Scalar


class Compact(Solver):
    """Compact bodies in an empty background. It finds α itself, and nothing depends on the model's unit.

    It minimises χ² + α ∫ w² (|m| + spread·m²/2A) / (1 + focus·n) by accelerated proximal gradients.
    m is the departure from the reference and w the problem's depth weights; its regulariser plays no part.

    - |m| empties the background.
    - m² keeps a body from collapsing into a few cells, so no upper bound is needed, though a true one
      helps. A = Σm²/Σ|m| is the model's own typical amplitude.
    - n, from 0 to 1, is a cell's nearness to the bodies found so far. An α that keeps noise out of the
      background would shrink the bodies and sink them, so around them the penalty is relaxed.

    Args:
        focus: how much it is relaxed there. 0 leaves an elastic net.
        spread: larger for fuller, fainter bodies.
        alpha: a fixed strength. By default it is lowered until χ² lands within the noise's own scatter.
        tolerance: the relative change of the model in an iteration at which to stop.
        iterations, inner: the most iterations, and the gradient steps in each. α moves between iterations.
    """

    focus: ScalarLike = eqx.field(default=20.0, kw_only=True)
    spread: ScalarLike = eqx.field(default=0.7, kw_only=True)
    alpha: ScalarLike | None = eqx.field(default=None, kw_only=True)
    tolerance: float = eqx.field(default=0.02, kw_only=True)
    iterations: int = eqx.field(default=100, static=True, kw_only=True)
    inner: int = eqx.field(default=30, static=True, kw_only=True)

    needs_cells: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if isinstance(self.alpha, Rule):
            raise InputError(f"alpha is {self.alpha!r}, a rule for squared penalties; give a number, or None")
        if self.alpha is not None:
            require("alpha", self.alpha, lambda a: a > 0, "give a positive number, or None")
        for name, value in (("focus", self.focus), ("spread", self.spread)):
            require(name, value, lambda v: (v >= 0) & (v < math.inf), "give a finite number, 0 or more")

    def first_alpha(self, problem: Problem) -> ScalarLike:
        return math.inf if self.alpha is None else self.alpha

    def init(self, problem: Problem, alpha: ScalarLike) -> State:
        state = super().init(problem, alpha)
        model, prices, data = state.model, _prices(problem), problem.linearise(state.model)
        probes = jnp.stack([problem.whiten(state.predicted), signs(problem.data.shape, model.dtype)])
        slope, noise = jax.lax.map(lambda r: ratio(2 * data.pull(r), prices), probes)
        slope *= problem.free(model, slope)
        curvature = ratio(2 * total([data.push(slope)]), jnp.sum(prices * slope**2), 1.0)
        noise = root(ratio(jnp.sum(prices * noise**2), jnp.sum(prices)))
        # From the largest slope upward, no cell would leave the reference.
        alpha = state.alpha if self.alpha is not None else jnp.minimum(state.alpha, jnp.abs(slope).max() / 5)

        zero = jnp.zeros_like(alpha)
        motion = Motion(jnp.zeros_like(model), jnp.zeros_like(problem.data), zero, curvature)
        fits = (state.chi2 <= problem.target) & jnp.all(model == problem.reference) & (self.alpha is None)
        memory = (motion, Steering(alpha, noise, zero, zero + 1))
        return state.replace(alpha=alpha, memory=memory, done=state.done | fits)

    def step(self, problem: Problem, state: State, /) -> State:
        motion, steering = state.memory
        alpha = steering.alpha
        strength = alpha / (1 + jnp.asarray(self.focus, alpha.dtype) * _nearness(problem, state.model))
        stiffness = jnp.asarray(self.spread, alpha.dtype) * _stiffness(problem, state.model)

        def cost(model: Model) -> Scalar:
            size = jnp.abs(model - problem.reference)
            return jnp.sum(strength * _prices(problem) * size * (1 + stiffness * size / 2))

        model, motion = self._accelerate(problem, state, motion, strength, stiffness)
        before = state.chi2 + cost(state.model)
        if problem.linear:
            predicted = problem.predict(model)
        else:

            def trial(share: Scalar) -> tuple[Scalar, Any]:
                found = problem.clip(model + (1 - share) * (state.model - model))
                fit = problem.predict(found)
                return total([problem.whiten(fit)]) + cost(found), (found, fit, share)

            model, predicted, share = backtrack(trial, before, (state.model, state.predicted, 0 * before))
            motion = motion._replace(age=motion.age * (share == 1))

        new = state.moved(problem, model, predicted, self.inner)
        if self.alpha is None:
            paid = cost(new.model)
            steering = _steer(problem, steering, new.chi2, paid, before - new.chi2 - paid)
        still = total([new.model - state.model]) <= self.tolerance**2 * total([new.model - problem.reference])
        near = steering.gain * math.sqrt(0.5 / len(problem.data))  # χ² within half a scatter of its aim
        calm = jnp.abs(steering.change) <= jnp.minimum(near, 0.05)
        settled = (steering.change == 0) | (calm & (new.chi2 <= problem.target))
        return new.replace(alpha=alpha, memory=(motion, steering), done=new.done | (still & settled))

    def _accelerate(
        self, problem: Problem, state: State, motion: Motion, strength: Model, stiffness: Scalar
    ) -> tuple[Model, Motion]:
        """`inner` steps on the linearised physics, each with one product and one transposed product."""
        data, prices, movable = problem.linearise(state.model), _prices(problem), problem.free(state.model)
        if not problem.linear:
            motion = motion._replace(image=data.push(motion.velocity))

        @jax.checkpoint
        def advance(carry: Any, _: None) -> Any:
            model, residual, (velocity, image, age, curvature) = carry
            momentum, threshold = age / (age + 3), strength / curvature
            ahead, ahead_residual = model + momentum * velocity, residual + momentum * image
            wanted = ahead - problem.reference - data.pull(ahead_residual) * ratio(2 / curvature, prices)
            shrunk = (wanted - jnp.clip(wanted, -threshold, threshold)) / (1 + threshold * stiffness)
            new = jnp.where(movable, problem.clip(problem.reference + shrunk), model)

            response = data.push(new - ahead)
            seen = ratio(2 * response @ response, jnp.sum(prices * (new - ahead) ** 2))
            uphill = jnp.sum(prices * (ahead - new) * (new - model)) > 0
            bolder = jnp.where(seen > 0, 0.95 * curvature, curvature)
            onward = Motion(new - model, momentum * image + response, (age + 1) * ~uphill, bolder)
            taken = (new, ahead_residual + response, onward)
            refused = (model, residual, Motion(velocity, image, age, 1.5 * seen))
            return jax.tree.map(lambda a, b: jnp.where(seen <= curvature, a, b), taken, refused), None

        first = (state.model, problem.whiten(state.predicted), motion)
        model, _, motion = jax.lax.scan(advance, first, length=self.inner)[0]
        return model, motion


def _steer(problem: Problem, last: Steering, chi2: Scalar, cost: Scalar, fall: Scalar) -> Steering:
    """Move α towards χ² = N − 2s·ln(α/noise), s = √(2N), but within N − 2s and N + 0.8s.

    The noise's own χ² scatters by s. A lucky draw is so followed down while α still keeps the noise out of
    the model, and an unlucky one is not fitted further than the target asks.
    """
    scatter = math.sqrt(2 / len(problem.data))
    shift = -2 * scatter * jnp.log(ratio(last.alpha, last.noise, 1.0) + 1e-9)
    aim = expected_misfit(problem) * (1 + jnp.clip(shift, -min(2 * scatter, 0.15), 0.8 * scatter))
    coming = jnp.clip(chi2 - fall, chi2 / 10, chi2)  # an objective that still falls will take χ² with it
    error = jnp.log(aim / (coming + 1e-9 * aim))
    grown = last.gain * jnp.where(jnp.abs(error * last.gain) < 0.3, 1.5, 1)
    gain = jnp.clip(jnp.where(error * last.change < 0, last.gain / 2, grown), 0.5, 30)
    change = jnp.clip(gain * error, jnp.where(cost < FUTILE * chi2, 0, -1), 0.5)
    return Steering(last.alpha * jnp.exp(change), last.noise, change, gain)


def _nearness(problem: Problem, model: Model) -> Model:
    """The root of the model's size, blurred over about two cells, as a share of its largest value."""

    def blur(_: int, size: Model) -> Model:
        for axis in range(-problem.mesh.ndim, 0):
            rows = jnp.moveaxis(size, axis, 0)
            rows += jnp.concatenate([rows[:1], rows[:-1]]) + jnp.concatenate([rows[1:], rows[-1:]])
            size = jnp.moveaxis(rows, 0, axis)
        return size

    size = jax.lax.fori_loop(0, 5, blur, jnp.abs(model - problem.reference) * problem.mesh.active)
    return root(ratio(size, size.max()))


def _stiffness(problem: Problem, model: Model) -> Scalar:
    """1/A, falling to half of that as the model's peak nears a bound, which then limits the amplitude."""
    departure = (model - problem.reference) * problem.free(model)
    room = jnp.where(departure > 0, problem.upper, problem.lower) - problem.reference
    reach = jnp.clip(ratio(departure, jnp.where(jnp.isfinite(room), room, 0)).max(), 0, 1)
    return (1 - reach / 2) * ratio(jnp.abs(departure).sum(), total([departure]))


def _prices(problem: Problem) -> Model:
    """What a unit of the model costs in each cell; 0 in air."""
    weights = problem.weights * cell_measure(problem.mesh, problem.data.dtype)
    return jnp.broadcast_to(weights**2, problem.shape)
