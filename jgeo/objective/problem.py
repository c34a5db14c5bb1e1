"""One data set, its physics, and what is known of the model."""

import itertools
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Scalar, ScalarLike

from jgeo.errors import InputError, require_inversion_memory
from jgeo.mesh import Mesh
from jgeo.objective.checks import cast, require, shaped, traced
from jgeo.objective.differences import Model
from jgeo.objective.penalty import Parts, ratio, total
from jgeo.objective.regularisers import Regulariser, Smallness, Smoothness, as_regulariser
from jgeo.objective.weighting import weights_below, weights_from_sensitivity
from jgeo.physics.operator import Operator

Data = Float[Array, " n"]


class Linearisation(NamedTuple):
    """The whitened residual (predicted − observed)/σ at a model, its Jacobian, and that one's transpose."""

    residual: Data
    push: Callable[[Model], Data]
    pull: Callable[[Data], Model]


class Problem(eqx.Module):
    """Data to fit, the physics that predicts them, and what is known of the model.

    Args:
        forward: an operator such as `Gravity`, or any JAX function from a model to a vector of data.
        data: the observations. Models take their precision, float32 or float64.
        sigma: their standard deviations, one number or one each.
        mesh: where the model lives. An operator brings its own.
        bounds: (lower, upper); each is a number, an array of the model's shape, or None.
        regulariser: a `Regulariser`, or a function of the weighted departure from the reference that
            returns residuals to square, or a scalar penalty. By default `Smallness() + Smoothness()`.
        weighting: "depth", "sensitivity", None, or the cell weights themselves.
        depth_exponent: β of the depth weighting z^(−β/2). By default two thirds of the power with
            which the kernel decays: 4/3 for gravity, 2 for gzz and magnetics, 0 for a plain function.
        reference: the model that the regulariser pulls towards.
        start: the first model. By default the reference, moved inside the bounds.
        known: an array of the model's shape with values that must stay, and NaN elsewhere.
        trend: the order of an unknown polynomial in the data, solved along with the model; 0 is a base level.
        target: the largest χ² that counts as a fit. By default N + √(2N).
    """

    forward: Callable[[Model], Data]
    data: Data
    sigma: Data
    lower: Array
    upper: Array
    regulariser: Regulariser
    weights: Array
    depth_exponent: Scalar | None
    reference: Array
    start: Array
    trend_terms: Float[Array, "n terms"] | None
    target: Scalar
    mesh: Mesh = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    bounded: bool = eqx.field(static=True)

    def __init__(
        self,
        forward: Callable[[Model], Data],
        data: ArrayLike | None,
        sigma: ArrayLike | None,
        *,
        mesh: Mesh | None = None,
        bounds: tuple[ArrayLike | None, ArrayLike | None] = (None, None),
        regulariser: Regulariser | Callable[[Model], Array] | None = None,
        weighting: Literal["depth", "sensitivity"] | ArrayLike | None = "depth",
        depth_exponent: ScalarLike | None = None,
        reference: ArrayLike = 0.0,
        start: ArrayLike | None = None,
        known: ArrayLike | None = None,
        trend: int | None = None,
        target: ScalarLike | None = None,
    ) -> None:
        operator = forward if isinstance(forward, Operator) else None
        self.mesh = _mesh_of(operator, mesh)
        self.shape = operator.model_shape if operator else self.mesh.shape
        require_inversion_memory(math.prod(self.shape))
        observed, deviations = _checked_data(data, sigma)
        dtype, count = observed.dtype, len(observed)
        self.data, self.sigma = _put(observed), _put(deviations)
        self.forward = _checked_forward(forward, jax.ShapeDtypeStruct(self.shape, dtype), count)

        def model(name: str, value: Any) -> Array:
            array = shaped(name, value, self.shape, dtype)
            if self.mesh.ground is not None and not traced(array) and array.shape == self.shape:
                array = np.where(~self.mesh.rock & np.isnan(array), 0, array)
            require(name, array, np.isfinite, "it must be finite")
            return _put(array)

        self.lower, self.upper = map(_put, _checked_bounds(bounds, known, self.shape, dtype))
        self.bounded = known is not None or any(b is not None for b in bounds)
        self.reference = model("reference", reference)
        self.start = self.reference if start is None else model("start", start)
        default = Smallness() + Smoothness()
        self.regulariser = as_regulariser(default if regulariser is None else regulariser)

        self.depth_exponent = None
        if depth_exponent is not None and not (isinstance(weighting, str) and weighting == "depth"):
            raise InputError(
                "depth_exponent has no effect unless weighting is 'depth'; leave one of them out"
            )
        if not isinstance(weighting, str):
            weights = shaped("weighting", 1.0 if weighting is None else weighting, self.shape, dtype)
            require("weighting", weights, lambda w: np.isfinite(w) & (w > 0), "weights must be positive")
        elif weighting == "depth":
            exponent = (
                (operator.decay / 1.5 if operator else 0.0) if depth_exponent is None else depth_exponent
            )
            require("depth_exponent", exponent, lambda b: np.isfinite(b) & (b >= 0), "it must be 0 or more")
            self.depth_exponent = _put(cast(exponent, dtype))
            weights = weights_below(self.mesh, self.depth_exponent, operator.positions if operator else None)
        elif weighting == "sensitivity" and hasattr(forward, "sensitivity"):
            weights = weights_from_sensitivity(self.mesh, forward.sensitivity(1 / deviations))
        else:
            raise InputError(
                f"weighting is {weighting!r}; give 'depth', None, an array, "
                "or 'sensitivity' with an operator that has a `sensitivity` method"
            )
        self.weights = _put(weights.astype(dtype))
        self.trend_terms = None if trend is None else _trend_terms(operator, trend, self.sigma)
        limit = count + math.sqrt(2 * count) if target is None else target
        require("target", limit, lambda t: t > 0, "χ² must be positive")
        self.target = _put(cast(limit, dtype))

    def predict(self, model: Model) -> Data:
        """The data of `model`, with the best-fitting trend if the problem has one."""
        predicted = self.forward(model).astype(self.data.dtype)
        if self.trend_terms is None:
            return predicted
        coefficients = ((self.data - predicted) / self.sigma) @ self.trend_terms
        return predicted + self.sigma * (self.trend_terms @ coefficients)

    def whiten(self, predicted: Data) -> Data:
        """(predicted − observed)/σ."""
        return (predicted - self.data) / self.sigma

    def chi2(self, model: Model) -> Scalar:
        return jnp.sum(self.whiten(self.predict(model)) ** 2)

    def penalty(self, model: Model) -> Scalar:
        """The regulariser's value."""
        return total(self.penalty_parts(model)(model)).astype(model.dtype)

    def penalty_parts(self, at: Model) -> Parts:
        """The regulariser as a function of the model, with any reweighting fixed by the model `at`."""
        return lambda m: self.regulariser.parts(
            m - self.reference, self.mesh, self.weights, at - self.reference
        )

    def linearise(self, model: Model) -> Linearisation:
        residual, push = jax.linearize(lambda m: self.whiten(self.predict(m)), model)
        transpose = jax.linear_transpose(push, model)
        return Linearisation(residual, push, lambda r: transpose(r)[0])

    def clip(self, model: Model) -> Model:
        """The nearest model inside the bounds."""
        if not self.bounded:
            return model
        return jnp.where(model <= self.lower, self.lower, jnp.where(model >= self.upper, self.upper, model))

    def moved(self, model: Model, step: Model) -> Model:
        """model + step within the bounds. A step as far as a bound lands on it, despite rounding."""
        if not self.bounded:
            return model + step
        below, above = step <= self.lower - model, step >= self.upper - model
        return jnp.where(below, self.lower, jnp.where(above, self.upper, model + step))

    def first_model(self) -> Model:
        return self.clip(jnp.broadcast_to(self.start, self.shape))

    def free(self, model: Model, slope: Model | float = 0.0) -> Bool[Array, "*shape"]:
        """The cells that may move: rock, not known, and not held at a bound by the objective's `slope`."""
        free = jnp.broadcast_to(self.mesh.active, self.shape)
        if not self.bounded:
            return free
        held = ((model <= self.lower) & (slope > 0)) | ((model >= self.upper) & (slope < 0))
        return free & ~held & (self.lower < self.upper)

    def held(self, model: Model) -> Model:
        """`model` with the cells that cannot move taken from the bounds and the start, for derivatives."""
        return self.clip(jnp.where(self.mesh.active, model, self.start))

    def valid(self) -> Bool[Array, ""]:
        """The checks of construction again, for values that were traced then."""
        return jnp.all(jnp.isfinite(self.data) & (self.sigma > 0)) & jnp.all(self.lower <= self.upper)

    def __repr__(self) -> str:
        physics = self.forward.kind if isinstance(self.forward, Operator) else "function"
        return f"Problem({physics}, {self.data.shape[-1]:,} data, {self.mesh})"


def _put(array: Any) -> Array:
    return array if isinstance(array, jax.Array) else jax.device_put(array)


def _mesh_of(operator: Operator | None, mesh: Mesh | None) -> Mesh:
    if operator is not None and mesh not in (None, operator.mesh):
        raise InputError(f"mesh is {mesh}, but the operator was built on {operator.mesh}; leave mesh out")
    if (found := operator.mesh if operator else mesh) is None:
        raise InputError("a plain forward function says nothing of the model's shape; give mesh= too")
    return found


def _checked_data(data: Any, sigma: Any) -> tuple[Any, Any]:
    if data is None or sigma is None:
        raise InputError(
            "data is None; the survey holds no readings"
            if data is None
            else "sigma is None; give the data's standard deviation, such as 0.02 * abs(data) + a floor"
        )
    single = getattr(data, "dtype", None) == np.float32
    dtype = jax.dtypes.canonicalize_dtype(np.float32 if single else np.float64)
    observed = cast(data, dtype)
    if observed.ndim != 1 or not observed.size:
        raise InputError(f"data has shape {observed.shape}; give a vector with one value a station")
    deviations = shaped("sigma", sigma, observed.shape, dtype)
    require("data", observed, np.isfinite, "drop that reading, or mend it")
    require("sigma", deviations, lambda s: np.isfinite(s) & (s > 0), "a standard deviation must be positive")
    return observed, deviations + np.zeros(observed.shape, dtype)


def _checked_forward(forward: Any, model: jax.ShapeDtypeStruct, count: int) -> Callable[[Model], Data]:
    if isinstance(forward, Operator):
        shape = forward.positions.shape[:1]
    else:
        program = jax.make_jaxpr(lambda m: forward(m))(model)
        shape = program.out_avals[0].shape
        if traced(program.consts):  # lift what it closes over into leaves, where derivatives can reach it
            forward = eqx.filter_closure_convert(forward, model)
    if shape != (count,):
        raise InputError(
            f"the forward operator gives data of shape {shape}, but there are {count} observations"
        )
    return forward


def _checked_bounds(bounds: Any, known: Any, shape: tuple[int, ...], dtype: Any) -> tuple[Any, Any]:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"bounds is {bounds!r}; give (lower, upper), with None for no bound")
    lower = shaped("the lower bound", -np.inf if bounds[0] is None else bounds[0], shape, dtype)
    upper = shaped("the upper bound", np.inf if bounds[1] is None else bounds[1], shape, dtype)
    require("the lower bound", lower, lambda b: b < np.inf, "give a number, or None")
    require("the upper bound", upper, lambda b: b > -np.inf, "give a number, or None")
    if not traced(lower, upper):
        require("the lower bound", lower, lambda b: b <= upper, "it lies above the upper bound")
    if known is None:
        return lower, upper
    values = shaped("known", known, shape, dtype)
    if not traced(lower, upper):
        require("known", values, lambda v: ~((v < lower) | (v > upper)), "it lies outside the bounds")
    return jnp.where(jnp.isnan(values), lower, values), jnp.where(jnp.isnan(values), upper, values)


@eqx.filter_jit
def _trend_terms(operator: Operator | None, order: int, sigma: Data) -> Float[Array, "n terms"]:
    """An orthonormal basis of the whitened polynomials in the horizontal coordinates."""
    if order not in range(4) or (order and operator is None):
        raise InputError(
            f"trend is {order}; give an order from 0 to 3 (only 0 with a plain forward function)"
        )
    columns = [jnp.ones_like(sigma)]
    if operator is not None:
        places = operator.positions[:, : operator.mesh.ndim - 1].astype(sigma.dtype)
        places -= places.mean(0)
        places = ratio(places, jnp.abs(places).max())
        for degree in range(1, order + 1):
            columns += [
                jnp.stack(c).prod(0) for c in itertools.combinations_with_replacement(places.T, degree)
            ]
    terms = jnp.stack(columns, axis=1)
    # Stations on one line leave some terms without effect: those get a zero column.
    _, values, directions = jnp.linalg.svd(jax.lax.stop_gradient(terms), full_matrices=False)
    real = values > 100 * jnp.finfo(sigma.dtype).eps * values[0]
    whitened = terms @ directions.T * real / sigma[:, None]
    factor = jnp.linalg.cholesky(whitened.T @ whitened + jnp.diag(~real))
    return jax.scipy.linalg.solve_triangular(factor, whitened.T, lower=True).T
