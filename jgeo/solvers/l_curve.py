"""The corner of the L-curve."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Scalar

from jgeo.objective.problem import Data, Problem
from jgeo.solvers.spectrum import KrylovRule, lanczos


class LCurve(KrylovRule):
    """The α at which the curve of ln penalty against ln χ² bends most.

    It needs σ only up to a common factor. Where the curve has no clear corner, the choice means little.

    Args:
        steps: the size of the Krylov space that all candidates share.
    """

    def choose(self, problem: Problem, matrix: Callable[[Data], Data], residual: Data) -> Scalar:
        spectrum = lanczos(matrix, residual, self.steps)
        low, high = spectrum.span

        def score(alpha: Scalar) -> Scalar:
            # At a minimiser dχ² = −α·d(penalty), so the curvature needs no second derivative.
            chi2, rise = jax.jvp(spectrum.chi2, (alpha,), (alpha,))
            cost = spectrum.cost(alpha)
            flatness = cost / chi2
            curvature = flatness * (cost / rise - 1 - flatness) / (1 + flatness**2) ** 1.5
            # Beyond the eigenvalues the curve runs into an end point, where it may bend without meaning.
            return jnp.where((low / 1.5 <= alpha) & (alpha <= 1.5 * high), -curvature, jnp.inf)

        return spectrum.best(score)
