"""A user's problem on the canvas, with its linear inversion for any misfit."""

import math
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jgeo.errors import InputError
from jgeo.objective.checks import traced
from jgeo.objective.compiling import anonymous, replaced
from jgeo.objective.problem import Problem
from jgeo.physics.operator import Operator
from jgeo.priors.learned import evidence
from jgeo.priors.learned.canvas import Canvas, Image

Data = Float[np.ndarray, " n"]

MODELS = {"g/cm³": 0, "SI": 1, "A/m": 1}  # the network's channel, by the model's unit
TOLERANCE = 0.2  # the RMS misfit, in σ, that a linear inversion may leave unexplored
STEPS = 120, 40  # the most that the first linear inversion takes, and each later one
HELD = 0.7  # the least share of the signal that the first one should explain
KEPT = 12_000_000  # numbers, in the search directions that serve the later ones


def is_potential_field(operator: Operator) -> bool:
    return operator.decay in (2, 3) and operator.linear is True and operator.positions is not None


def channel_of(problem: Problem) -> int:
    """0 for density and 1 for magnetisation. Any other problem is refused."""
    if traced(problem):
        raise InputError("the learned prior does not work under jit, vmap or grad; call it plainly")
    units = [o.model_unit for o in problem.operators if is_potential_field(o)]
    if not units or units[0] not in MODELS or problem.forward.linear is not True:
        raise InputError(
            f"the learned prior knows only gravity and magnetic data, not {problem.forward.kind}; use "
            "another prior, or give a linear operator with stations, a decay of 2 or 3 and a model_unit of "
            + " or ".join(MODELS)
        )
    if problem.shape != problem.mesh.shape:
        raise InputError("the learned prior knows one number a cell, not a vector; use the smooth prior")
    return MODELS[units[0]]


def stations_of(problem: Problem) -> Float[np.ndarray, "n dim"]:
    return np.concatenate(
        [np.asarray(o.positions, float) for o in problem.operators if is_potential_field(o)]
    )


class Linear:
    """The departure from the problem's reference, as an image. Terms such as drill samples are left out.

    Images are in a unit that gives the whitened operator a gain of 1 along the data, and have the sign that
    the network knows best.

    Args:
        deviations: what the inversions assume, up to a factor. By default those that the network expects.

    Attributes:
        first: the linear inversion of the data.
        unit: an image's unit in the model's, with that sign.
        positive: whether the bounds keep images from being negative.
        signal: the χ² of the reference, less N.
    """

    first: Image
    unit: float

    def __init__(self, problem: Problem, canvas: Canvas, deviations: Image | None = None) -> None:
        self.canvas, self.channel = canvas, channel_of(problem)
        self._given, self._problem = problem, replaced(anonymous(problem.restamped()), defaults=frozenset())
        self._rows = np.repeat([is_potential_field(o) for o in problem.operators], problem.counts)
        self._count = int(self._rows.sum())
        usual = evidence.prior_deviations(canvas, self.channel)
        self._variances = (usual if deviations is None else deviations) ** 2
        reference = np.broadcast_to(problem.reference, problem.shape)
        self._anomaly = -self._residual(reference)
        self.signal = float(self._anomaly @ self._anomaly) - self._count

        self._begin(1.0)
        fit = self.explained(reference + canvas.to_mesh(self.first * self.unit))
        if fit < HELD:  # the data hold detail finer than the canvas, which is noise to it
            self._begin(math.sqrt(1 + min((1 - fit) ** 2, 0.3) * self.signal / self._count))

        lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
        fixed = ~problem.mesh.rock | (lower == upper)
        rises, falls = np.all(fixed | (reference <= lower)), np.all(fixed | (reference >= upper))
        self.positive, sign = bool(rises or falls), -1 if falls else 1
        if not self.positive and self.channel == 0:
            sign = int(evidence.polarity(self.first[None])[0])
        self.unit, self.first = sign * self.unit, sign * self.first

    def _begin(self, noise: float) -> None:
        """The first inversion, with σ taken `noise` times as large."""
        self._noise, self._data, self.unit = noise, self._anomaly / noise, 1.0
        area = evidence.area_of(self.canvas)
        self.condition = float(evidence.condition(np.float64(self.signal / noise**2), area))
        along = self._data if self._data.any() else np.ones(self._count)
        self.unit = math.sqrt(along @ along / (np.sum(self._pull(along) ** 2 * self._variances) + 1e-300))
        self._basis, self._kept = np.empty((2, np.clip(KEPT // self._count // 2, 2, 400), self._count)), 0
        self.first = self._inverse(self._data, STEPS[0])

    @property
    def silent(self) -> bool:
        """Whether noise alone could have given these data."""
        return self.signal < 4 * math.sqrt(2 * self._count)

    def maps(self) -> Float[np.ndarray, "rows columns channels"]:
        problem = self._given
        terms = np.split(np.asarray(problem.sigma, float), np.cumsum(problem.counts)[:-1])
        sigma = np.concatenate([each / np.exp(np.log(each).mean()) for each in terms])[self._rows]
        gradients, trend = any(o.decay == 3 for o in problem.operators), problem.trend_terms is not None
        return evidence.survey_maps(self.canvas, stations_of(problem), sigma, self._push, gradients, trend)

    def correction(self, image: Image) -> Image:
        """The linear inversion of what `image` leaves unexplained."""
        return self._inverse(self._data - self._push(image), STEPS[1])

    def unseen(self, image: Image) -> Image:
        """`image` less the linear inversion of its own data."""
        return image - self._inverse(self._push(image), STEPS[1])

    def explained(self, model: Float[np.ndarray, "*shape"]) -> float:
        """The share of the signal's RMS, in units of σ, that `model` explains."""
        excess = max(np.sum(self._residual(model) ** 2) - self._count, 0)
        return 1.0 if self.silent else max(0.0, 1 - math.sqrt(excess / self.signal))

    def _residual(self, model: np.ndarray) -> Data:
        return np.asarray(_forward(self._problem, model.astype(self._given.data.dtype))[0], float)[self._rows]

    def _push(self, image: Image) -> Data:
        model = self.canvas.to_mesh(image * (self.unit / self._noise)).astype(self._given.data.dtype)
        return np.asarray(_forward(self._problem, model)[1], float)[self._rows]

    def _pull(self, data: Data) -> Image:
        whole = np.zeros(len(self._rows), self._given.data.dtype)
        whole[self._rows] = data * (self.unit / self._noise)
        return self.canvas.transposed(np.asarray(_backward(self._problem, whole), float))

    def _inverse(self, data: Data, steps: int) -> Image:
        """C Gᵀ (G C Gᵀ + damping)⁻¹ data, by conjugate directions that are kept from one call to the next."""
        directions, products = self._basis
        known = directions[: self._kept] @ data
        weights, rest = known @ directions[: self._kept], data - known @ products[: self._kept]
        for _ in range(steps if self._count > len(directions) else self._count):
            if rest @ rest <= TOLERANCE**2 * self._count:
                break
            direction = rest - (products[: self._kept] @ rest) @ directions[: self._kept]
            product = self._push(self._pull(direction) * self._variances) + direction / self.condition
            if not (square := direction @ product) > 0:
                break
            length = direction @ rest / square
            weights, rest = weights + length * direction, rest - length * product
            slot = min(self._kept, len(directions) - 1)
            directions[slot], products[slot] = direction / math.sqrt(square), product / math.sqrt(square)
            self._kept = slot + 1
        return self._pull(weights) * self._variances


@eqx.filter_jit
def _forward(problem: Problem, model: Any) -> tuple[Any, Any]:
    """The whitened residual of a model, and the part of it that the model causes."""
    caused = problem.forward(model).astype(problem.data.dtype) / problem.sigma
    parts = caused - problem.data / problem.sigma, caused
    terms = problem.trend_terms
    return parts if terms is None else tuple(part - terms @ (part @ terms) for part in parts)  # type: ignore[return-value]


@eqx.filter_jit
def _backward(problem: Problem, data: Any) -> Any:
    return problem.linearise(np.zeros(problem.shape, data.dtype)).pull(data)  # type: ignore[arg-type]
