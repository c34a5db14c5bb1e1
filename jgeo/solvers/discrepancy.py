"""The discrepancy principle."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Scalar

from jgeo.objective.problem import Data, Problem
from jgeo.solvers.rule import LARGEST_FALL, LARGEST_RISE
from jgeo.solvers.spectrum import KrylovRule, lanczos

FUTILE = 1e-3  # once α·penalty is this share of χ², a lower α hardly improves the fit


def expected_misfit(problem: Problem) -> Scalar:
    """N, the mean χ² of the noise; in proportion, if the problem has a target of its own."""
    count = len(problem.data)
    return problem.target * (count / (count + math.sqrt(2 * count)))


class Discrepancy(KrylovRule):
    """The α at which χ² = N. It trusts σ. If the problem has a target of its own, N scales with it.

    The Krylov space gives the first α. After each iteration the true misfit corrects it, for bounds,
    reweighting and nonlinear physics. If N is out of reach, α falls until that gains nothing more.

    Args:
        steps: the size of the Krylov space that all candidates share.
    """

    def choose(self, problem: Problem, matrix: Callable[[Data], Data], residual: Data) -> Scalar:
        spectrum, aim = lanczos(matrix, residual, self.steps), expected_misfit(problem)
        aim = jnp.maximum(aim, (1 + FUTILE) * spectrum.chi2(spectrum.span[0] / 100))

        def score(alpha: Scalar) -> Scalar:
            chi2 = spectrum.chi2(alpha)
            return jnp.where(chi2 <= aim, -alpha, chi2)

        return spectrum.best(score)

    def adjust(self, problem: Problem, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        aim = expected_misfit(problem)
        chi2, cost = chi2 + 1e-9 * aim, cost + 1e-9 * aim
        to_aim = jnp.log(aim / chi2) * chi2 / (slope * cost)
        return jnp.clip(
            jnp.maximum(to_aim, jnp.minimum(jnp.log(FUTILE * chi2 / cost), 0)), -LARGEST_FALL, LARGEST_RISE
        )
