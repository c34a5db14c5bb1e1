"""Regularisers, which add and scale: `Smallness() + 4 * Smoothness()`.

Each acts on the departure m − reference, and knows the problem's depth weights w. Sums over cells are
integrals, and derivatives are per cell length, so a weight of L² on smoothness smooths over L cells.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar, ScalarLike

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.checks import as_leaf, require, shaped
from jgeo.objective.differences import Model, cell_length, cell_measure, derivative, gradient
from jgeo.objective.penalty import ratio, scaled, total


def _require_weight(name: str, weight: Any) -> None:
    require(name, weight, lambda w: np.isfinite(w) & (np.asarray(w) >= 0), "give a finite number, 0 or more")


def _require_epsilon(epsilon: Any) -> None:
    require("epsilon", epsilon, lambda e: np.isfinite(e) & (e > 0), "it must be positive")


class Regulariser(eqx.Module):
    """A penalty on a model. Add one to another or to a plain function, and scale it by a number."""

    @abc.abstractmethod
    def parts(self, model: Model, mesh: Mesh, weights: Array, at: Model) -> list[Array]:
        """Residuals to square and sum. A norm other than 2 takes its reweighting from the model `at`."""

    @property
    def quadratic(self) -> bool:
        """Whether the penalty is the same whatever `at` is."""
        return True

    def stiffness(self, ndim: int) -> Float[ArrayLike, " 1+ndim"]:
        """The weights of plain smallness and of plain smoothness by axis, for the preconditioner."""
        return np.zeros(1 + ndim)

    def __call__(self, model: Model, mesh: Mesh, weights: ArrayLike = 1.0) -> Scalar:
        return total(self.parts(model, mesh, jnp.asarray(weights, model.dtype), model))

    def __add__(self, other: "Regulariser | Callable[[Model], Array]") -> "Regulariser":
        return Sum((self, as_regulariser(other)), (1, 1))  # which, unlike floats, are not traced

    def __mul__(self, weight: ScalarLike) -> "Regulariser":
        _require_weight("a regulariser's weight", weight)
        return Sum((self,), (as_leaf(weight),))

    __radd__ = __add__
    __rmul__ = __mul__
    __array_ufunc__ = None  # so that a NumPy number on the left defers to __rmul__


class Sum(Regulariser):
    terms: tuple[Regulariser, ...]
    factors: tuple[Any, ...]

    def parts(self, model: Model, mesh: Mesh, weights: Array, at: Model) -> list[Array]:
        pairs = zip(self.terms, self.factors, strict=True)
        return [p for term, factor in pairs for p in scaled(term.parts(model, mesh, weights, at), factor)]

    @property
    def quadratic(self) -> bool:
        return all(term.quadratic for term in self.terms)

    def stiffness(self, ndim: int) -> Float[ArrayLike, " 1+ndim"]:
        return sum(f * term.stiffness(ndim) for term, f in zip(self.terms, self.factors, strict=True))


def _reweighting(square: Array, p: ScalarLike, epsilon: ScalarLike) -> Array:
    """The factor on a residual x that turns Σx² into Σ|x|^p, given x². It is near 1 at the largest x."""
    return (ratio(square, square.max(), 1.0) + jnp.asarray(epsilon, square.dtype) ** 2) ** ((p - 2) / 4)


class _Norm(Regulariser):
    p: float = eqx.field(default=2.0, converter=float, kw_only=True)
    epsilon: ScalarLike = eqx.field(default=0.02, converter=as_leaf, kw_only=True)
    cells: ArrayLike | None = eqx.field(default=None, kw_only=True)
    _squared: bool = eqx.field(static=True, init=False, repr=False)

    def __post_init__(self) -> None:
        self._squared = self.p == 2

    def __check_init__(self) -> None:
        if not 0 <= self.p <= 2:
            raise InputError(f"p is {self.p}; a norm lies between 0 (most compact) and 2 (smooth)")
        _require_epsilon(self.epsilon)
        if self.cells is not None:
            _require_weight("cells", self.cells)

    @property
    def quadratic(self) -> bool:
        return self._squared

    def _residual(self, measure: Callable[[Model], Model], model: Model, mesh: Mesh, at: Model) -> Array:
        residual = measure(model) * cell_measure(mesh, model.dtype)
        if self.cells is not None:
            residual *= jnp.sqrt(shaped("cells", self.cells, model.shape, model.dtype))
        if self.quadratic:
            return residual
        return residual * _reweighting(jnp.where(mesh.active, measure(at), 0) ** 2, self.p, self.epsilon)


class Smallness(_Norm):
    """∫ |w m|^p: keeps the model near its reference. With p ≤ 1 it makes bodies compact.

    Args:
        p: the norm, from 0 to 2. Below 2 the solver reweights at each iteration.
        epsilon: values under this share of the largest count as small.
        cells: a weight for each cell.
    """

    def parts(self, model: Model, mesh: Mesh, weights: Array, at: Model) -> list[Array]:
        return [self._residual(lambda m: weights * m, model, mesh, at)]

    def stiffness(self, ndim: int) -> Float[ArrayLike, " 1+ndim"]:
        return np.eye(1 + ndim)[0]


def _as_leaves(values: Sequence[ScalarLike] | None) -> Any:
    return None if values is None else tuple(map(as_leaf, values))


class Smoothness(_Norm):
    """Σ over axes of ∫ |∂(w m)|^p. With p ≤ 1 it allows sharp steps.

    Args:
        axes: a weight for each coordinate: (easting, northing, vertical) or (distance, vertical).
        p, epsilon, cells: as for `Smallness`.
    """

    axes: Sequence[ScalarLike] | None = eqx.field(default=None, converter=_as_leaves)

    def __check_init__(self) -> None:
        _require_weight("axes", self.axes or 0)

    def _axes(self, ndim: int) -> Sequence[Any]:
        if self.axes is not None and len(self.axes) != ndim:
            raise InputError(f"Smoothness has {len(self.axes)} axis weights, but the mesh has {ndim} axes")
        return (1.0,) * ndim if self.axes is None else self.axes

    def parts(self, model: Model, mesh: Mesh, weights: Array, at: Model) -> list[Array]:
        def along(axis: int) -> Array:
            return self._residual(
                lambda m: cell_length(mesh) * derivative(weights * m, mesh, axis), model, mesh, at
            )

        return [p for axis, factor in enumerate(self._axes(mesh.ndim)) for p in scaled([along(axis)], factor)]

    def stiffness(self, ndim: int) -> Float[ArrayLike, " 1+ndim"]:
        return jnp.array([0.0, *self._axes(ndim)]) * self.quadratic


class TotalVariation(Regulariser):
    """∫ w |∇m|: flat bodies with sharp edges, whatever their direction.

    Args:
        epsilon: gradients under this share of the steepest count as flat.
    """

    epsilon: ScalarLike = eqx.field(default=0.02, converter=as_leaf, kw_only=True)

    def __check_init__(self) -> None:
        _require_epsilon(self.epsilon)

    @property
    def quadratic(self) -> bool:
        return False

    def parts(self, model: Model, mesh: Mesh, weights: Array, at: Model) -> list[Array]:
        steepness = sum(jnp.square(weights * g) for g in gradient(at, mesh))
        factor = weights * cell_length(mesh) * cell_measure(mesh, model.dtype)
        factor *= _reweighting(jnp.asarray(steepness), 1, self.epsilon)
        return [factor * g for g in gradient(model, mesh)]


class Function(Regulariser):
    """A user's function of the weighted departure w·(m − reference), which is 0 in air."""

    function: Callable[[Model], Array]

    def parts(self, model: Model, mesh: Mesh, weights: Array, at: Model) -> list[Array]:
        return [jnp.asarray(self.function(weights * model * mesh.active))]


def as_regulariser(penalty: Regulariser | Callable[[Model], Array]) -> Regulariser:
    if not callable(penalty):
        raise InputError(f"the regulariser is {penalty!r}; give one of jgeo's, or a function of the model")
    return penalty if isinstance(penalty, Regulariser) else Function(penalty)
