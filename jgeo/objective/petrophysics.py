"""Laws that give a rock's density from its velocity, and the reverse."""

from collections.abc import Callable

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, ScalarLike

from jgeo.objective.checks import require


class Law(eqx.Module):
    """An invertible law, as two JAX functions that act cell by cell.

    Attributes:
        density: absolute density in g/cm³ from velocity in m/s.
        velocity: its inverse.
    """

    density: Callable[[ArrayLike], Array]
    velocity: Callable[[ArrayLike], Array]


class _Power(eqx.Module):
    factor: ScalarLike
    exponent: ScalarLike

    def __call__(self, x: ArrayLike) -> Array:
        return self.factor * x**self.exponent  # type: ignore[operator, return-value]


def gardner(factor: ScalarLike = 0.31, exponent: ScalarLike = 0.25) -> Law:
    """Gardner's law, density = factor·velocity^exponent, in g/cm³ and m/s.

    It holds for sediments. Rock salt, at about 4,500 m/s and 2.16 g/cm³, is far lighter than it predicts.
    """
    for name, value in (("factor", factor), ("exponent", exponent)):
        require(name, value, lambda x: np.isfinite(x) & (x > 0), "Gardner's coefficients must be positive")
    inverse = 1 / exponent  # type: ignore[operator]
    return Law(_Power(factor, exponent), _Power(factor**-inverse, inverse))  # type: ignore[operator]
