"""A mixture of Gaussians, as the prior of a body's shape or of its contrasts."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

Vector = Float[np.ndarray, " n"]


class Mixture:
    """Gaussians with these shares, means and covariances."""

    def __init__(self, shares: ArrayLike, means: ArrayLike, covariances: ArrayLike) -> None:
        self.means, self.roots = np.array(means, float), np.linalg.cholesky(np.array(covariances, float))
        self.precisions = np.linalg.inv(np.array(covariances, float))
        self.costs = (
            -2 * np.log(np.divide(shares, np.asarray(shares).sum())) - np.linalg.slogdet(self.precisions)[1]
        )

    def each(self, x: Vector) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, "k n"]]:
        """−2 log of each Gaussian's share times its density at x, and half the gradient of that."""
        offsets = x - self.means
        slopes = np.einsum("kij,kj->ki", self.precisions, offsets)
        return self.costs + np.sum(slopes * offsets, axis=1), slopes

    def penalty(self, x: Vector) -> tuple[float, Vector, Float[np.ndarray, "n n"]]:
        """−2 log density, half its gradient, and half the Hessian of a quadratic that lies above it."""
        costs, slopes = self.each(x)
        odds = np.exp((costs.min() - costs) / 2)
        chances = odds / odds.sum()
        curvature = np.einsum("k,kij->ij", chances, self.precisions)
        return costs.min() - 2 * np.log(odds.sum()), chances @ slopes, curvature

    def likeliest(self, x: Vector) -> int:
        return int(self.each(x)[0].argmin())

    def jitter(self, x: Vector, random: np.random.Generator) -> Vector:
        """A random shift with the covariance of the Gaussian that explains x best."""
        return self.roots[self.likeliest(x)] @ random.standard_normal(len(x))
