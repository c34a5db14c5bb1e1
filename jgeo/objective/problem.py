"""One data set, its physics, and what is known of the model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree, Scalar, ScalarLike

from jgeo.errors import InputError, require_inversion_memory
from jgeo.mesh import Mesh
from jgeo.objective import arguments
from jgeo.objective.checks import cast, on_device, require, shaped, traced
from jgeo.objective.compiling import at_zero, has_foreign_code, replaced, stamp
from jgeo.objective.differences import Model
from jgeo.objective.parameters import Layout, Parametrisation
from jgeo.objective.penalty import Parts, total
from jgeo.objective.regularisers import Regulariser, Smallness, Smoothness, as_regulariser
from jgeo.objective.terms import Data, EndToEnd, end_to_end, joined, trends
from jgeo.objective.weighting import clearance, depth_weights, weights_from_sensitivity
from jgeo.physics.operator import Operator

Forward = Callable[[Any], Data]
FEW = 0.5  # parameters for each datum, up to which no regulariser is needed


def usual_target(count: int) -> float:
    """N + √(2N): the mean of the noise's own χ², and its scatter."""
    return count + math.sqrt(2 * count)


class Linearisation(NamedTuple):
    """The whitened residual (predicted − observed)/σ at a model, its Jacobian, and that one's transpose."""

    residual: Data
    push: Callable[[Model], Data]
    pull: Callable[[Data], Model]


class Problem(eqx.Module):
    """Data to fit, the physics that predicts them, and what is known of the model.

    Args:
        forward: an operator such as `Gravity`, or any JAX function from a model to a vector of data.
            For several data terms, give lists as `forward`, `data` and `sigma`. Each term must be fitted.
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
        parameters: the unknowns and their starting values, as any pytree, if they are not the cells.
            Bounds then apply to them, and have their structure. A mesh is optional. With up to half as many
            parameters as data there is no regulariser by default.
        parametrisation: a JAX function from the parameters to the model, on which the regulariser acts.
            Without it, `forward` takes the parameters.

    The methods take the unknowns as solvers see them: the model, or the parameters as one vector.
    """

    forward: Operator
    data: Data
    sigma: Data
    lower: Array
    upper: Array
    regulariser: Regulariser | None
    weights: Array
    depth_exponent: Scalar | None
    reference: Array
    start: Array
    trend_terms: Float[Array, "n terms"] | None
    target: Scalar
    parametrisation: Parametrisation | None
    mesh: Mesh
    shape: tuple[int, ...] = eqx.field(static=True)  # of the unknowns
    counts: tuple[int, ...] = eqx.field(static=True)  # of each term's data
    defaults: frozenset[str] = eqx.field(static=True)  # which of "regulariser" and "weighting" were not given
    stamp: object = eqx.field(static=True)  # of the user's own code; see `compiling`

    def __init__(
        self,
        forward: Forward | Sequence[Forward],
        data: ArrayLike | Sequence[ArrayLike] | None,
        sigma: ArrayLike | Sequence[ArrayLike] | None,
        *,
        mesh: Mesh | None = None,
        bounds: tuple[Any, Any] = (None, None),
        regulariser: Regulariser | Callable[[Model], Array] | None = None,
        weighting: Literal["depth", "sensitivity"] | ArrayLike | None = "depth",
        depth_exponent: ScalarLike | None = None,
        reference: ArrayLike = 0.0,
        start: ArrayLike | None = None,
        known: ArrayLike | None = None,
        trend: int | None = None,
        target: ScalarLike | None = None,
        parameters: PyTree = None,
        parametrisation: Callable[[PyTree], Array] | None = None,
    ) -> None:
        forwards, *columns = zip(*arguments.as_terms(forward, data, sigma), strict=True)
        observed, deviations = zip(*map(arguments.checked_data, *columns), strict=True)
        self.data, self.sigma = end_to_end(observed), end_to_end(deviations)
        self.counts, dtype = tuple(map(len, observed)), self.data.dtype
        self.mesh = mesh = arguments.common_mesh(forwards, mesh)  # type: ignore[assignment]
        shapes = [f.model_shape for f in forwards if isinstance(f, Operator) and f.mesh is not None]
        cells = next(iter(shapes), None if mesh is None else mesh.shape)

        if parameters is None and parametrisation is None:
            if cells is None:
                raise InputError(
                    "a plain function says nothing of the model's shape; give mesh= too, or parameters="
                )
            require_inversion_memory(math.prod(cells))
            self.parametrisation, self.shape, model = None, cells, jax.ShapeDtypeStruct(cells, dtype)
            self.reference = self._on_cells("reference", reference)
            self.start = self.reference if start is None else self._on_cells("start", start)
        else:
            if start is not None or known is not None:
                raise InputError(
                    "start and known are for cells; with parameters, start from those, and bound them"
                )
            self.parametrisation, first, model = arguments.parametrised(
                parameters, parametrisation, cells, dtype
            )
            self.shape, self.start = first.shape, on_device(first)
            self.reference = self._on_cells("reference", reference, cells or ())
            bounds = arguments.parameter_bounds(bounds, self.parametrisation.layout, dtype)
        self.lower, self.upper = map(on_device, arguments.checked_bounds(bounds, known, self.shape, dtype))

        operators = [
            arguments.checked_operator(f, mesh, model, n) for f, n in zip(forwards, self.counts, strict=True)
        ]
        self.forward = joined(operators, mesh)
        self.trend_terms = None if trend is None else trends(operators, deviations, trend)
        limit = usual_target(len(self.data)) if target is None else target
        require("target", limit, lambda t: t > 0, "χ² must be positive")
        self.target = on_device(cast(limit, dtype))

        by_depth = isinstance(weighting, str) and weighting == "depth"
        left = {"regulariser": regulariser is None, "weighting": by_depth and depth_exponent is None}
        self.defaults = frozenset(name for name, unset in left.items() if unset)
        self.regulariser = self._regulariser(regulariser)
        self.weights, self.depth_exponent = self._weights(weighting, depth_exponent, cells or ())
        self.stamp = self._stamp()

    def _on_cells(self, name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
        array = shaped(name, value, self.shape if shape is None else shape, self.data.dtype)
        if not traced(array) and array.ndim and array.shape[-self.mesh.ndim :] == self.mesh.shape:
            array = np.where(~self.mesh.rock & np.isnan(array), 0, array)
        require(name, array, np.isfinite, "it must be finite")
        return on_device(array)

    def _regulariser(self, given: Any) -> Regulariser | None:
        if self.parametrisation is not None and self.mesh is None:
            if given is not None:
                raise InputError(
                    "a regulariser acts on cells; give mesh=, or state what is known as a data term"
                )
            return None
        if given is not None:
            return as_regulariser(given)
        few = self.parametrisation is not None and self.shape[0] <= FEW * len(self.data)
        return None if few else Smallness() + Smoothness()

    def _weights(self, weighting: Any, exponent: Any, cells: tuple[int, ...]) -> tuple[Array, Scalar | None]:
        dtype, word = self.data.dtype, weighting if isinstance(weighting, str) else None
        if exponent is not None and word != "depth":
            raise InputError(
                "depth_exponent has no effect unless weighting is 'depth'; leave one of them out"
            )
        if word is None or self.mesh is None:
            weights = shaped("weighting", 1.0 if word or weighting is None else weighting, cells, dtype)
            require("weighting", weights, lambda w: np.isfinite(w) & (w > 0), "weights must be positive")
        elif word == "depth":
            exponent = cast(self.forward.decay / 1.5 if exponent is None else exponent, dtype)
            require("depth_exponent", exponent, lambda b: np.isfinite(b) & (b >= 0), "it must be 0 or more")
            stations = next((o for o in self.operators if o.decay), self.operators[0]).positions
            weights = depth_weights(self.mesh, exponent, clearance(self.mesh, stations))
            return on_device(weights.astype(dtype)), on_device(exponent)
        elif word == "sensitivity" and (columns := arguments.sensitivity_of(self.forward)):
            weights = weights_from_sensitivity(at_zero(self.mesh), columns(1 / self.sigma))
        else:
            raise InputError(
                f"weighting is {weighting!r}; give 'depth', None, an array, "
                "or 'sensitivity' with an operator that has a `sensitivity` method"
            )
        return on_device(weights.astype(dtype)), None

    def _stamp(self) -> object:
        if not has_foreign_code(self.forward, self.regulariser, self.parametrisation):
            return None

        def probe(*parts: Any) -> Any:
            whole = replaced(self, forward=parts[0], regulariser=parts[1], parametrisation=parts[2])
            whole = replaced(whole, reference=parts[3], weights=parts[4])
            x = jnp.zeros(self.shape, self.data.dtype)
            return jax.jvp(lambda u: (whole.forward(whole.model_of(u)), whole.penalty(u)), (x,), (x,))

        return stamp(
            probe, self.forward, self.regulariser, self.parametrisation, self.reference, self.weights
        )

    def restamped(self) -> "Problem":
        """This problem, keyed on the user's functions as they read now."""
        return replaced(self, stamp=self._stamp())

    def replace(self, **changes: Any) -> "Problem":
        """A copy with another `regulariser`, `depth_exponent`, `weights`, `reference`, `data` and so on."""
        if unknown := set(changes) - set(vars(self)):
            raise InputError(f"a problem has no {unknown.pop()!r} to replace")
        numbers = {"data", "sigma", "lower", "upper", "weights", "reference", "start", "target"}
        changes |= {name: on_device(cast(changes[name], self.data.dtype)) for name in numbers & set(changes)}
        given = set()
        if changes.get("regulariser") is not None:
            changes["regulariser"] = as_regulariser(changes["regulariser"])
            given.add("regulariser")
        if "weights" in changes or "depth_exponent" in changes:
            if "weights" not in changes:
                changes["weights"], changes["depth_exponent"] = self._weights(
                    "depth", changes["depth_exponent"], ()
                )
            changes.setdefault("depth_exponent", None)
            given.add("weighting")
        new = replaced(self, **{"defaults": self.defaults - given} | changes)
        return new.restamped() if {"forward", "regulariser"} & set(changes) else new

    def with_data(self, forward: Forward, data: ArrayLike, sigma: ArrayLike) -> "Problem":
        """This problem with a further data term, such as samples down a hole. That term has no trend."""
        observed, deviations = (x.astype(self.data.dtype) for x in arguments.checked_data(data, sigma))
        model = eqx.filter_eval_shape(self.model_of, jax.ShapeDtypeStruct(self.shape, self.data.dtype))
        mesh, count = arguments.common_mesh([forward], self.mesh), len(observed)
        return self.replace(
            forward=joined([*self.operators, arguments.checked_operator(forward, mesh, model, count)], mesh),
            data=end_to_end([self.data, observed]),
            sigma=end_to_end([self.sigma, deviations]),
            counts=(*self.counts, count),
            trend_terms=None if self.trend_terms is None else jnp.pad(self.trend_terms, ((0, count), (0, 0))),
            target=self.target * (usual_target(len(self.data) + count) / usual_target(len(self.data))),
        )

    @property
    def operators(self) -> tuple[Operator, ...]:
        """Each data term's operator."""
        function = getattr(self.forward, "function", None)
        return function.functions if isinstance(function, EndToEnd) else (self.forward,)  # type: ignore[return-value]

    @property
    def layout(self) -> Layout | None:
        return None if self.parametrisation is None else self.parametrisation.layout

    @property
    def linear(self) -> bool:
        """Whether the data are known to be linear in the unknowns."""
        return bool(self.forward.linear) and self.parametrisation is None

    @property
    def quadratic(self) -> bool:
        """Whether the penalty stays as it is from one iteration to the next."""
        return self.regulariser is None or self.regulariser.quadratic

    @property
    def bounded(self) -> Any:
        xp = jnp if traced(self.lower, self.upper) else np
        return xp.isfinite(self.lower).any() | xp.isfinite(self.upper).any()

    def model_of(self, unknowns: Array) -> Model:
        return unknowns if self.parametrisation is None else self.parametrisation(unknowns)

    def predict(self, model: Model) -> Data:
        """The data of `model`, with the best-fitting trend if the problem has one."""
        predicted = self.forward(self.model_of(model)).astype(self.data.dtype)
        if self.trend_terms is None:
            return predicted
        coefficients = ((self.data - predicted) / self.sigma) @ self.trend_terms
        return predicted + self.sigma * (self.trend_terms @ coefficients)

    def whiten(self, predicted: Data) -> Data:
        """(predicted − observed)/σ."""
        return (predicted - self.data) / self.sigma

    def chi2(self, model: Model) -> Scalar:
        return jnp.sum(self.whiten(self.predict(model)) ** 2)

    def shares(self, predicted: Data) -> Float[Array, " terms"]:
        """Each term's χ² over its own target, which moves in proportion with the problem's."""
        parts = jnp.split(self.whiten(predicted) ** 2, np.cumsum(self.counts)[:-1])
        sums = jnp.stack([part.sum() / usual_target(len(part)) for part in parts])
        return sums * (usual_target(len(self.data)) / self.target)

    def fits(self, predicted: Data) -> Bool[Array, ""]:
        """Whether the data meet the target, and each term its own."""
        fitted = jnp.sum(self.whiten(predicted) ** 2) <= self.target
        return fitted if len(self.counts) == 1 else fitted & jnp.all(self.shares(predicted) <= 1)

    def penalty(self, model: Model) -> Scalar:
        """The regulariser's value."""
        return total(self.penalty_parts(model)(model)).astype(model.dtype)

    def penalty_parts(self, at: Model) -> Parts:
        """The regulariser as a function of the model, with any reweighting fixed by the model `at`."""
        if (regulariser := self.regulariser) is None:
            return lambda m: []
        fixed = self.model_of(at) - self.reference
        return lambda m: regulariser.parts(self.model_of(m) - self.reference, self.mesh, self.weights, fixed)

    def linearise(self, model: Model) -> Linearisation:
        residual, push = jax.linearize(lambda m: self.whiten(self.predict(m)), model)
        transpose = jax.linear_transpose(push, model)
        return Linearisation(residual, push, lambda r: transpose(r)[0])

    def clip(self, model: Model) -> Model:
        """The nearest model inside the bounds."""
        return jnp.where(model <= self.lower, self.lower, jnp.where(model >= self.upper, self.upper, model))

    def moved(self, model: Model, step: Model) -> Model:
        """model + step within the bounds. A step as far as a bound lands on it, despite rounding."""
        below, above = step <= self.lower - model, step >= self.upper - model
        return jnp.where(below, self.lower, jnp.where(above, self.upper, model + step))

    def first_model(self) -> Model:
        return self.clip(jnp.broadcast_to(self.start, self.shape))

    def free(self, model: Model, slope: Model | float = 0.0) -> Bool[Array, "*shape"]:
        """The cells that may move: rock, not known, and not held at a bound by the objective's `slope`."""
        held = ((model <= self.lower) & (slope > 0)) | ((model >= self.upper) & (slope < 0))
        return self._rock() & ~held & (self.lower < self.upper)

    def held(self, model: Model) -> Model:
        """`model` with the cells that cannot move taken from the bounds and the start, for derivatives."""
        return self.clip(jnp.where(self._rock(), model, self.start))

    def _rock(self) -> Bool[Array, "*shape"]:
        return jnp.broadcast_to(self.mesh.active if self.parametrisation is None else True, self.shape)

    def valid(self) -> Bool[Array, ""]:
        """The checks of construction again, for values that were traced then."""
        return jnp.all(jnp.isfinite(self.data) & (self.sigma > 0)) & jnp.all(self.lower <= self.upper)

    def __repr__(self) -> str:
        unknowns = "" if self.parametrisation is None else f"{self.shape[0]:,} parameters, "
        return (
            f"Problem({self.forward.kind}, {self.data.shape[-1]:,} data, {unknowns}{self.mesh or 'no mesh'})"
        )
