"""The likeliest bodies near a guess, and the evidence for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from jgeo.priors.bodies.beliefs import Beliefs
from jgeo.priors.bodies.outline import NUMBERS, Grid, Outline, centre, outline
from jgeo.priors.bodies.sketch import Sketch

OVERHEAD = 1500  # the cells that take as long to draw as a body takes to set up


@dataclass(frozen=True, eq=False)
class Body:
    """A body's numbers, as `Beliefs` has them, and the level of the ground from which its depth counts."""

    numbers: Float[np.ndarray, " n"]
    ground: float
    grid: Grid

    @property
    def shape(self) -> Float[np.ndarray, " numbers"]:
        return self.numbers[:NUMBERS]

    @property
    def centre(self) -> Float[np.ndarray, " 3"]:
        return centre(self.shape, self.ground)

    @cached_property
    def outline(self) -> Outline:
        return outline(self.shape, self.ground, self.grid)


def paint(bodies: Sequence[Body], values: Float[np.ndarray, "bodies k"], grid: Grid) -> np.ndarray:
    """The model on `grid`, of shape (k, cells), in which each body has its row of `values`."""
    model = np.zeros((values.shape[1], grid.size), np.float32)
    for body, value in zip(bodies, values, strict=True):
        cells, share, _ = (body if body.grid is grid else replace(body, grid=grid)).outline
        model[:, cells] += share * (value[:, None] - model[:, cells])
    return model


class Fit(NamedTuple):
    """Bodies, each of which cuts those before it, and how well they do.

    Attributes:
        residual, jacobian: of the sketched data, the latter by every body's numbers.
        clutter: for each data set, the variance of the ground around the bodies, as `Sketch` counts it.
        cost: −2 log of likelihood times prior. `slope` and `curvature` are half its derivatives.
    """

    bodies: tuple[Body, ...]
    residual: Float[np.ndarray, "sets modes"]
    jacobian: Float[np.ndarray, "numbers sets modes"]
    clutter: Float[np.ndarray, " sets"]
    cost: float
    slope: Float[np.ndarray, " numbers"]
    curvature: Float[np.ndarray, "numbers numbers"]

    @property
    def score(self) -> float:
        """−2 log evidence, by Laplace's approximation. Lower is better."""
        return self.cost + np.linalg.slogdet(self.curvature)[1]


class Shake(NamedTuple):
    """A fixed clutter, and random shifts of the data and the prior that turn the best fit into a draw."""

    clutter: Float[np.ndarray, " sets"]
    data: Float[ArrayLike, "sets modes"] = 0.0
    numbers: Float[ArrayLike, "bodies n"] = 0.0


class Fitter:
    """Levenberg-Marquardt on the bodies' numbers. `work` counts what it has spent, in cells drawn."""

    def __init__(self, sketch: Sketch, beliefs: Beliefs) -> None:
        self.sketch, self.beliefs, self.work = sketch, beliefs, 0.0
        self._effects: WeakKeyDictionary[Body, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()

    def improve(
        self,
        bodies: Sequence[Body],
        steps: int,
        moving: Bool[ArrayLike, "bodies #n"] = True,
        shake: Shake | None = None,
    ) -> Fit:
        """Change the numbers that are `moving` for at most `steps` steps, or until little is to gain."""
        beliefs, fit, damping = self.beliefs, self.assess(bodies, shake), 0.03
        reach = np.tile(beliefs.reach, len(bodies))
        for _ in range(steps if bodies else 0):
            free = self.free(fit) & moving
            while np.abs((step := self.step(fit, free, damping)) / reach).max() > 1:
                damping *= 3
            promise = -2 * step @ fit.slope - step @ fit.curvature @ step
            if not promise > 0.3:
                break
            moved = map(self.moved, fit.bodies, step.reshape(len(bodies), -1))
            trial = self.assess(list(moved), shake)
            gain = (fit.cost - trial.cost) / promise
            damping *= 1 / 3 if gain > 0.6 else 1 if gain > 0.25 else 5
            fit = trial if gain > 0 else fit
        return fit

    def free(self, fit: Fit) -> Bool[np.ndarray, "bodies n"]:
        """The numbers that no limit holds."""
        numbers, slope = np.array([b.numbers for b in fit.bodies]), fit.slope.reshape(len(fit.bodies), -1)
        low, high = numbers <= self.beliefs.lower, numbers >= self.beliefs.upper
        return ~((low & (slope >= 0)) | (high & (slope <= 0)))

    def step(self, fit: Fit, free: Bool[np.ndarray, "bodies n"], damping: float) -> np.ndarray:
        chosen, step = np.flatnonzero(free), np.zeros(free.size)
        brake = np.diag(damping / self.beliefs.reach[chosen % free.shape[1]] ** 2)
        step[chosen] = -np.linalg.solve(fit.curvature[np.ix_(chosen, chosen)] + brake, fit.slope[chosen])
        return step

    def moved(self, body: Body, step: Float[np.ndarray, " n"]) -> Body:
        numbers = (body.numbers + step).clip(self.beliefs.lower, self.beliefs.upper)
        return replace(body, numbers=numbers) if step.any() else body

    def assess(self, bodies: Sequence[Body], shake: Shake | None = None) -> Fit:
        predicted, jacobian = self._predict(bodies)
        residual = predicted - self.sketch.data - (shake.data if shake else 0)
        clutter = shake.clutter if shake else self.sketch.likeliest_clutter(residual)
        variance = self.sketch.variance(clutter)
        cost = np.sum(residual**2 / variance + np.log(variance))
        whitened = (jacobian / np.sqrt(variance)).reshape(len(jacobian), variance.size)
        slope, curvature = whitened @ (residual / np.sqrt(variance)).ravel(), whitened @ whitened.T
        for i, numbers in enumerate(np.array([b.numbers for b in bodies]) - (shake.numbers if shake else 0)):
            own, penalty = slice(i * len(numbers), (i + 1) * len(numbers)), self.beliefs.penalty(numbers)
            cost += penalty[0]
            slope[own] += penalty[1]
            curvature[own, own] += penalty[2]
        self.work += len(slope) ** 2 / 20
        return Fit(tuple(bodies), residual, jacobian, clutter, cost, slope, curvature)

    def contrasts(self, bodies: Sequence[Body]) -> Float[np.ndarray, "bodies properties"]:
        return np.reshape([self.beliefs.contrast(b.numbers) for b in bodies], (-1, len(self.beliefs.scales)))

    def stiffness(self, fit: Fit) -> Float[np.ndarray, "bodies properties"]:
        """What it would cost to change each contrast by 1."""
        effects = fit.jacobian.reshape(len(fit.bodies), -1, *fit.residual.shape)[:, NUMBERS:]
        stretch = np.array([self.beliefs.stretch(body.numbers) for body in fit.bodies])
        return np.sum(effects**2 / self.sketch.variance(fit.clutter), axis=(2, 3)) / stretch**2

    def strengths(self, fit: Fit) -> Float[np.ndarray, " bodies"]:
        """How much of the data each body explains, in units of the cost."""
        return np.sum(self.stiffness(fit) * self.contrasts(fit.bodies) ** 2, axis=1)

    def _predict(self, bodies: Sequence[Body]) -> tuple[np.ndarray, np.ndarray]:
        count, size, modes = self.sketch.rows.shape
        contrasts, model, jumps = self.contrasts(bodies), np.zeros((count, size), np.float32), []
        for body, contrast in zip(bodies, contrasts.astype(np.float32), strict=True):
            cells, share, _ = body.outline
            jumps.append(contrast[:, None] - model[:, cells])
            model[:, cells] += share * jumps[-1]
        predicted, jacobian = np.zeros((count, modes)), np.zeros((len(bodies), NUMBERS + count, count, modes))
        uncovered, each = np.ones(size, np.float32), np.arange(count)
        for i, body in reversed(list(enumerate(bodies))):
            cells, share, _ = body.outline
            effects = self._effects_of(body, np.vstack([jumps[i] * uncovered[cells], uncovered[cells]]))
            jacobian[i, :NUMBERS] = effects[:-1]
            jacobian[i, NUMBERS + each, each] = self.beliefs.stretch(body.numbers)[:, None] * effects[-1]
            predicted += contrasts[i][:, None] * effects[-1]
            uncovered[cells] *= 1 - share
        return self.sketch.owners @ predicted, self.sketch.owners @ jacobian.reshape(-1, count, modes)

    def _effects_of(self, body: Body, setting: np.ndarray) -> Float[np.ndarray, "numbers+1 properties modes"]:
        """The data of a change in each number of the shape, and then of a unit contrast.

        `setting` holds, by cell, what the body adds to each property, and then how much of it shows.
        """
        cells, share, slopes = body.outline
        self.work += (len(cells) + OVERHEAD) / 12
        if body not in self._effects or not np.array_equal(self._effects[body][0], setting):
            each = zip(setting[:-1], self.sketch.rows, strict=True)
            effects = [np.vstack([slopes * jump, share * setting[-1]]) @ r.take(cells, 0) for jump, r in each]
            self._effects[body] = setting, np.stack(effects, axis=1)
            self.work += len(cells) + OVERHEAD
        return self._effects[body][1]
