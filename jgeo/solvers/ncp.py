"""The normalised cumulative periodogram: a test for white residuals, and the rule built on it."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.spectrum import KrylovRule, lanczos

BITS = 15  # of each coordinate, so that a place on the curve fits an int32


class NCP(KrylovRule):
    """The largest α whose residual passes as white noise, or else the α of the whitest residual.

    It needs σ only up to a common factor. A profile's residuals are ordered by distance, a map's along a
    Hilbert curve, traveltimes by shot and then receiver, and a plain function's as they are given.

    Args:
        steps: the size of the Krylov space that all candidates share.
    """

    def choose(self, problem: Problem, matrix: Callable[[Data], Data], residual: Data) -> Scalar:
        spectrum, order = lanczos(matrix, residual, self.steps), path(problem)

        def score(alpha: Scalar) -> Scalar:
            departure = _departure(spectrum.residual(alpha)[order])
            return jnp.where(departure <= 1, -alpha, departure)

        return spectrum.best(score)


def whiteness(problem: Problem, residual: Data) -> Scalar:
    """How far `residual`, already divided by σ, is from white noise. Up to 1 it passes, at the 5% level.

    This is the cumulative periodogram's largest distance from a straight line, over the
    Kolmogorov-Smirnov limit. The mean does not count, and fewer than four data always pass.
    """
    return _departure(residual[path(problem)])


def _departure(series: Data) -> Scalar:
    count = len(series) // 2
    if count < 2:
        return jnp.zeros((), series.dtype)
    spectrum = jnp.fft.rfft(series)[1:]
    power = jnp.cumsum(spectrum.real**2 + spectrum.imag**2)
    line = jnp.arange(1, count + 1, dtype=series.dtype) / count
    return jnp.abs(ratio(power, power[-1], line) - line).max() * math.sqrt(count) / 1.36


def path(problem: Problem) -> Int[Array, " n"]:
    """An order of the data in which neighbours in the list are neighbours on the ground."""
    if problem.forward.positions is None:
        return jnp.arange(len(problem.data))
    positions = jax.lax.stop_gradient(problem.forward.positions)
    if positions.shape[1] == problem.mesh.ndim == 3:
        return jnp.argsort(_hilbert(positions[:, :2]))
    return jnp.lexsort(positions.T[::-1])


def _hilbert(places: Float[Array, "n 2"]) -> Int[Array, " n"]:
    """Each point's distance along a Hilbert curve through the square that holds them all."""
    places -= places.min(axis=0)
    x, y = (ratio(places, places.max()) * (2**BITS - 1)).astype(jnp.int32).T

    def descend(carry: Any, half: Array) -> Any:
        x, y, distance = carry
        east, north = x >= half, y >= half
        quadrant = jnp.where(east, 3 - north, north).astype(jnp.int32)
        x, y = x % half, y % half
        turned = jnp.where(east, half - 1 - y, y), jnp.where(east, half - 1 - x, x)
        return (jnp.where(north, x, turned[0]), jnp.where(north, y, turned[1]), 4 * distance + quadrant), None

    halves = 2 ** jnp.arange(BITS - 1, -1, -1, dtype=jnp.int32)
    return jax.lax.scan(descend, (x, y, jnp.zeros_like(x)), halves)[0][2]
