"""One Krylov space that gives the linearised solution's residual and penalty for every α."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jgeo.errors import InputError
from jgeo.objective.checks import held_constant
from jgeo.objective.differences import Model
from jgeo.objective.penalty import expand, made_positive, root, stencil_diagonal
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.precondition import regulariser_inverse, signs
from jgeo.solvers.rule import Rule


class Spectrum(NamedTuple):
    """K = J R⁻¹ Jᵀ as seen from a vector b, where J is the whitened Jacobian and R the penalty's curvature.

    If b is the reference model's residual, the solution for α has the residual α (K + α)⁻¹ b.

    Attributes:
        values, vectors: K's eigenvalues and eigenvectors within the Krylov space, a row each.
        shares: b's component along each.
        leaks: how much of K times each lies outside the space.
    """

    values: Float[Array, " k"]
    vectors: Float[Array, "k n"]
    shares: Float[Array, " k"]
    leaks: Float[Array, " k"]

    def unfitted(self, alpha: Scalar) -> Float[Array, " k"]:
        """The part of each component that stays in the residual."""
        return alpha / (self.values + alpha)

    def residual(self, alpha: Scalar) -> Data:
        return (self.shares * self.unfitted(alpha)) @ self.vectors

    def chi2(self, alpha: Scalar) -> Scalar:
        return jnp.sum((self.shares * self.unfitted(alpha)) ** 2)

    def cost(self, alpha: Scalar) -> Scalar:
        """α·penalty."""
        return jnp.sum(self.shares**2 * self.unfitted(alpha) * self.values / (self.values + alpha))

    def resolves(self, alpha: Scalar) -> Array:
        """Whether the space is large enough for this α: a bound on the residual's error is under a tenth."""
        return jnp.sum(self.leaks * self.shares / (self.values + alpha)) ** 2 <= 0.01 * self.chi2(alpha)

    @property
    def span(self) -> tuple[Scalar, Scalar]:
        """The least eigenvalue above rounding, and the largest, bar a lone one from R's null space."""
        real = self.values > 100 * jnp.finfo(self.values.dtype).eps * self.values.max()
        low = jnp.where(real.any(), jnp.where(real, self.values, jnp.inf).min(), 1)
        joined = self.values[1:] < 1000 * self.values[:-1]
        return low, jnp.max(self.values[1:] * joined, initial=low)

    def best(self, score: Callable[[Scalar], Scalar]) -> Scalar:
        """The resolved α of least score: on a logarithmic grid, and then on a finer one around the winner."""

        def zoom(_: Any, limits: Array) -> Array:
            grid = jnp.linspace(limits[0], limits[1], 129)
            scores = jax.lax.map(lambda a: jnp.where(self.resolves(a), score(a), jnp.inf), jnp.exp(grid))
            winner = 128 - jnp.argmin(jnp.where(jnp.isnan(scores), jnp.inf, scores)[::-1])
            return grid[winner] + (grid[1] - grid[0]) * jnp.array([-1, 1], grid.dtype)

        low, high = self.span
        low = jnp.maximum(low / 100, jnp.finfo(high.dtype).eps ** (2 / 3) * high)  # above rounding
        return jnp.exp(jax.lax.fori_loop(0, 2, zoom, jnp.log(jnp.stack([low, high * 100]))).mean())


def lanczos(matrix: Callable[[Data], Data], start: Data, steps: int) -> Spectrum:
    """Tridiagonalise with full reorthogonalisation. A space that closes early goes on in a new direction."""
    steps, eps = min(steps, len(start)), jnp.finfo(start.dtype).eps
    noise = signs(start.shape, start.dtype)

    def advance(k: Array, carry: Any) -> Any:
        basis, diagonal, beside, w = carry
        closed = jnp.linalg.norm(w) <= eps * diagonal.max()
        w = jnp.where(closed, noise * jnp.cos(jnp.arange(len(w), dtype=w.dtype) * (k + 1) + 1), w)
        w /= jnp.abs(w).max()
        w -= (basis @ w) @ basis
        q = w / jnp.linalg.norm(w)
        basis, w = basis.at[k].set(q), matrix(q)
        along = basis @ w
        w -= along @ basis
        return basis, diagonal.at[k].set(along[k]), beside.at[k].set(jnp.linalg.norm(w)), w

    zeros = jnp.zeros(steps, start.dtype)
    first = (jnp.zeros((steps, len(start)), start.dtype), zeros, zeros, start)
    basis, diagonal, beside, _ = jax.lax.fori_loop(0, steps, advance, first)
    values, rotation = jnp.linalg.eigh(
        jnp.diag(diagonal) + jnp.diag(beside[:-1], 1) + jnp.diag(beside[:-1], -1)
    )
    leaks = rotation[-1] * beside[-1] * (steps < len(start))
    return Spectrum(jnp.maximum(values, 0), rotation.T @ basis, rotation[0] * root(start @ start), leaks)


def data_space(problem: Problem) -> tuple[Callable[[Data], Data], Data]:
    """The product with K, and b, for the problem linearised at its first model. Air and known cells stay."""
    model = problem.first_model()
    data, penalty = problem.linearise(model), expand(problem.penalty_parts(model), model)
    free, inverse = problem.free(model), regulariser_inverse(problem, penalty)
    eps = float(jnp.finfo(model.dtype).eps)
    # Smoothness alone has a null space. A trace of smallness makes it one more, very large, eigenvalue.
    diagonal = stencil_diagonal(penalty.curvature, model, problem.mesh.ndim)
    ridge = eps**0.5 * made_positive(diagonal)

    @jax.jit
    def spread(force: Model) -> Data:
        change, _ = jax.scipy.sparse.linalg.cg(
            lambda v: free * (penalty.curvature(free * v) + ridge * v),
            free * force,
            M=lambda r: free * inverse(free * r),
            tol=eps**0.8,  # errors here become false eigenvalues, which must stay under every candidate α
            maxiter=500,
        )
        return data.push(change)

    return lambda r: spread(data.pull(r)), data.residual - spread(penalty.slope)


class KrylovRule(Rule):
    """A rule that compares all candidates for α in one Krylov space, before the first iteration.

    It sees the problem linearised at its first model, without bounds or reweighting. Derivatives of an
    inversion hold its choice fixed.

    Args:
        steps: the size of the space; it takes steps × N numbers. An α too small for it is no candidate.
    """

    steps: int = eqx.field(default=300, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.steps, int) or self.steps < 1:
            raise InputError(f"steps is {self.steps!r}; give a whole number, 1 or more")

    def first(self, problem: Problem) -> Scalar:
        if problem.layout is not None:
            raise InputError(
                f"{type(self).__name__} works on cells; with parameters, use TargetMisfit or a number"
            )
        return _choose(self, problem)

    @abc.abstractmethod
    def choose(self, problem: Problem, matrix: Callable[[Data], Data], residual: Data) -> Scalar:
        """α, given the product with K and the vector b of `Spectrum`."""


@eqx.filter_jit
def _choose(rule: KrylovRule, problem: Problem) -> Scalar:
    problem = held_constant(problem)
    return rule.choose(problem, *data_space(problem))
