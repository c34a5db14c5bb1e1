"""What is expected of a body before the data are seen. The numbers follow `jgeo.synthetic`'s geologies."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jgeo.priors.bodies.mixture import Mixture, Vector
from jgeo.priors.bodies.outline import DEPTH, HALVES, NUMBERS, OFF_PROFILE, SQUARE_PLAN, Grid


class Habit(NamedTuple):
    """One kind of shape. Spreads are standard deviations; for a length, of its logarithm."""

    share: float
    halves: tuple[float, float, float]  # the usual half width, length and height, over the usual depth
    growth: float  # the power of depth with which the size grows
    aspect: float  # the spread of each half-length on its own
    leans: tuple[float, float]
    tilt: float

    def turned(self) -> "Habit":
        """The same with width and length exchanged, so that a body may grow long either way."""
        width, length, height = self.halves
        return self._replace(halves=(length, width, height), leans=self.leans[::-1])


HABITS = (
    Habit(0.38, (0.72, 0.72, 0.66), 0.65, 0.28, (0.2, 0.2), 0.08),  # a stock or block
    Habit(0.14, (0.33, 0.33, 0.33), 0.2, 0.18, (0.15, 0.15), 0.05),  # a pod
    Habit(0.08, (0.45, 0.45, 0.9), 0.5, 0.3, (0.3, 0.3), 0.05),  # a pipe
    Habit(0.10, (1.3, 1.3, 0.3), 0.2, 0.4, (0.3, 0.3), 0.25),  # a sill or basin
    Habit(0.10, (0.24, 1.7, 0.8), 0.35, 0.35, (0.75, 0.1), 0.03),  # a dyke
    Habit(0.05, (0.45, 1.0, 0.65), 0.5, 0.3, (0.7, 0.15), 0.2),  # a lens
)
SIZES, DEPTHS, TAPERS, CORNERS = 0.35, 0.6, 0.15, 1.5  # spreads that all habits share
USUAL = {"g/cm³": (0.27, 0.65), "SI": (0.02, 1.2), "A/m": (0.8, 1.2)}  # contrasts, and their spreads
PRICE = 4.0  # of one more body, in −2 log probability


def usual_depth(grid: Grid) -> float:
    """About a third of the depth that the mesh holds and the data can see."""
    east, north, down = map(np.ptp, grid.edges)
    return min(down - grid.ground.mean(), max(east, north) / 2) / 2.8


def any_shapes(grid: Grid) -> Mixture:
    east, north, depth = np.ptp(grid.edges[0]), np.ptp(grid.edges[1]), np.log(usual_depth(grid))
    habits = [*HABITS, *(h if grid.profile else h.turned() for h in HABITS if h != h.turned())]
    means, covariances = np.zeros((len(habits), NUMBERS)), np.zeros((len(habits), NUMBERS, NUMBERS))
    for habit, mean, covariance in zip(habits, means, covariances, strict=True):
        mean[:3], mean[SQUARE_PLAN:] = (east / 2, north / 2, depth), -1
        mean[HALVES] = depth + np.log(habit.halves)
        form = *habit.leans, habit.tilt, habit.tilt, TAPERS, CORNERS, CORNERS
        own = np.array([east / 2.5, north / 2.5, 0, *[habit.aspect] * 3, 10, *form])
        deeper, larger = np.zeros((2, NUMBERS))
        deeper[DEPTH], deeper[HALVES], larger[HALVES] = DEPTHS, DEPTHS * habit.growth, SIZES
        covariance += np.diag(own**2) + np.outer(deeper, deeper) + np.outer(larger, larger)
    if grid.profile:
        means[:, OFF_PROFILE] = covariances[:, OFF_PROFILE] = covariances[..., OFF_PROFILE] = 0
        covariances[:, OFF_PROFILE, OFF_PROFILE] = 1
    return Mixture([h.share for h in habits], means, covariances)


@dataclass(frozen=True)
class Beliefs:
    """The prior of a body's numbers: its shape, and then a contrast c for each property.

    A contrast is held as asinh(c/scale), a logarithm that can pass through zero.

    Attributes:
        limits: the least and the largest contrasts.
        rocks: the contrasts that a body must choose from, if they are known.
    """

    grid: Grid
    contrasts: Mixture
    scales: Float[np.ndarray, " properties"]
    limits: Float[np.ndarray, "2 properties"]
    rocks: Float[np.ndarray, "rocks properties"] | None = None

    @classmethod
    def of_any_rock(
        cls, grid: Grid, usual: Float[np.ndarray, "properties 2"], limits: np.ndarray
    ) -> "Beliefs":
        """Each property on its own is either slight, or of about the `usual` size with either sign."""
        size = np.arcsinh(10)
        options = [[(0.4, 0, size / 2), (0.6, size, spread), (0.4, -size, spread)] for spread in usual[:, 1]]
        shares, means, spreads = np.array(list(itertools.product(*options))).transpose(2, 0, 1)
        mixture = Mixture(shares.prod(1), means, [np.diag(s**2) for s in spreads])
        return cls(grid, mixture, usual[:, 0] / 10, limits.T)

    def of_rocks(self, rocks: np.ndarray, spreads: np.ndarray) -> "Beliefs":
        """The same with these contrasts to choose from, each of shape (rocks, properties)."""
        largest = np.abs(rocks).max(0)
        scales = np.where(largest > 0, largest, self.scales) / 10
        stretched = np.maximum(spreads / np.hypot(scales, rocks), 0.02)
        mixture = Mixture(np.ones(len(rocks)), np.arcsinh(rocks / scales), [np.diag(s**2) for s in stretched])
        return Beliefs(self.grid, mixture, scales, self.limits, rocks)

    @cached_property
    def shapes(self) -> Mixture:
        return any_shapes(self.grid)

    def penalty(self, numbers: Vector) -> tuple[float, Vector, Float[np.ndarray, "n n"]]:
        """As `Mixture.penalty`."""
        shape, contrast = self.shapes.penalty(numbers[:NUMBERS]), self.contrasts.penalty(numbers[NUMBERS:])
        curvature = np.zeros((len(numbers), len(numbers)))
        curvature[:NUMBERS, :NUMBERS], curvature[NUMBERS:, NUMBERS:] = shape[2], contrast[2]
        return shape[0] + contrast[0] + PRICE, np.concatenate([shape[1], contrast[1]]), curvature

    def jitter(self, numbers: Vector, random: np.random.Generator) -> Vector:
        shape, contrast = numbers[:NUMBERS], numbers[NUMBERS:]
        return np.r_[self.shapes.jitter(shape, random), self.contrasts.jitter(contrast, random)]

    def numbers(self, shape: Vector, contrast: Vector) -> Vector:
        return np.r_[shape, np.arcsinh(contrast / self.scales)].clip(self.lower, self.upper)

    def contrast(self, numbers: Vector) -> Vector:
        return self.scales * np.sinh(numbers[NUMBERS:])

    def stretch(self, numbers: Vector) -> Vector:
        """The derivative of `contrast`."""
        return self.scales * np.cosh(numbers[NUMBERS:])

    def rock(self, numbers: Vector) -> int:
        """Which of `rocks` a body is."""
        return self.contrasts.likeliest(numbers[NUMBERS:])

    @cached_property
    def plausible(self) -> Float[np.ndarray, "2 properties"]:
        """The range of contrasts with which a body may be born."""
        largest = self.scales * np.sinh(np.abs(self.contrasts.means).max(0) + 1)
        return self.limits.clip(-largest, largest)

    @cached_property
    def reach(self) -> Vector:
        """The longest step in each number that a linearisation is trusted with."""
        shift = max(2, usual_depth(self.grid) / 2)
        shape = shift, shift, 0.4, 0.5, 0.5, 0.5, 0.6, 0.5, 0.5, 0.3, 0.3, 0.3, 2, 2
        return np.r_[shape, np.ones(len(self.scales))]

    @cached_property
    def lower(self) -> Vector:
        return self._limit(0)

    @cached_property
    def upper(self) -> Vector:
        return self._limit(1)

    def _limit(self, side: int) -> Vector:
        length = max(map(np.ptp, self.grid.edges)) if side else min(map(np.min, self.grid.widths)) / 10
        form = (2 * side - 1) * np.array([np.inf, 3, 3, 1.5, 1.5, 0.7, 6, 6])
        shape = np.r_[[edges[-side] for edges in self.grid.edges[:2]], [np.log(length)] * 4, form]
        if self.grid.profile:
            shape[OFF_PROFILE] = 0
        return np.r_[shape, np.arcsinh(self.limits[side] / self.scales).clip(-15, 15)]
