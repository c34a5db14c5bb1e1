"""Generalised cross-validation."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Scalar

from jgeo.errors import InputError
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.precondition import signs
from jgeo.solvers.spectrum import KrylovRule, lanczos


class GCV(KrylovRule):
    """The α that minimises χ² / trace(I − A)², where A takes the observed data to the predicted.

    It needs σ only up to a common factor, but takes correlated noise for signal.

    Args:
        steps: the size of the Krylov space that all candidates share. With no more data than that,
            the trace is exact.
        probes: otherwise, the number of random vectors that estimate it, each with a space of its own.
    """

    probes: int = eqx.field(default=3, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.probes, int) or self.probes < 1:
            raise InputError(f"probes is {self.probes!r}; give a whole number, 1 or more")

    def choose(self, problem: Problem, matrix: Callable[[Data], Data], residual: Data) -> Scalar:
        count = len(residual)
        probes = self.probes if count > self.steps else 0
        starts = jnp.concatenate([residual[None], signs((probes, count), residual.dtype)])
        spectra = jax.lax.map(lambda start: lanczos(matrix, start, self.steps), starts)
        spectrum = jax.tree.map(lambda x: x[0], spectra)
        trend = 0 if problem.trend_terms is None else jnp.sum(problem.trend_terms**2)

        def score(alpha: Scalar) -> Scalar:
            unfitted = spectra.unfitted(alpha)
            trace = jnp.sum((spectra.shares**2 * unfitted)[1:]) / probes if probes else unfitted.sum()
            return jnp.where(trace - trend > 0.5, spectrum.chi2(alpha) / (trace - trend) ** 2, jnp.inf)

        return spectrum.best(score)
