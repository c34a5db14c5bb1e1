"""Learning hyperparameters by the gradient through an inversion."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import xarray as xr
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Scalar
from tqdm import tqdm

from jgeo.errors import InputError
from jgeo.objective.checks import require
from jgeo.studies.runner import compile_hoisted
from jgeo.studies.sweeping import require_arguments

LONGEST_STEP = 1.0  # of the default optimiser, in unbounded coordinates: a factor e for a positive setting
PATIENCE = 4  # evaluations without progress that end the search


@dataclass(frozen=True, repr=False)
class Learned:
    """The best settings met, and the way there.

    Attributes:
        settings, loss: the best settings by name, and their loss.
        history: `loss` and each setting, along `evaluation`. Each evaluation is one value and one gradient.
        converged: whether the loss had stopped falling before the evaluations ran out.
    """

    settings: dict[str, Any]
    loss: float
    history: xr.Dataset
    converged: bool

    def __repr__(self) -> str:
        losses, show = self.history["loss"].values, {"float_kind": "{:.4g}".format}
        lines = [
            f"  {name} {np.array2string(self.history[name].values[0], formatter=show)} → "  # type: ignore[arg-type]
            f"{np.array2string(np.asarray(value), formatter=show)}"  # type: ignore[arg-type]
            for name, value in self.settings.items()
        ]
        ending = "converged" if self.converged else "not converged"
        head = f"Learned(loss {losses[0]:.4g} → {self.loss:.4g}, {ending} after {len(losses)} evaluations"
        return "\n".join([head, *lines]) + ")"


class _Range(NamedTuple):
    """A setting's open interval, mapped onto the whole line. `unit` scales a setting that has no bounds."""

    low: float
    high: float
    unit: float

    def setting(self, x: Array) -> Array:
        low, high, unit = self
        if np.isinf(low) and np.isinf(high):
            return unit * x
        if np.isinf(low) or np.isinf(high):
            return low + jnp.exp(x) if np.isinf(high) else high - jnp.exp(x)
        share = jax.nn.sigmoid(x)
        return low * (high / low) ** share if low > 0 else low + (high - low) * share

    def coordinate(self, value: np.ndarray) -> np.ndarray:
        low, high, unit = self
        if np.isinf(low) and np.isinf(high):
            return value / unit
        if np.isinf(low) or np.isinf(high):
            return np.log(value - low if np.isinf(high) else high - value)
        share = np.log(value / low) / np.log(high / low) if low > 0 else (value - low) / (high - low)
        return np.log(share / (1 - share))


def _range(name: str, value: np.ndarray, bounds: Any) -> _Range:
    require(name, value, np.isfinite, "a starting value must be finite")
    bounds = (0 if np.all(value > 0) else None, None) if bounds is None else bounds
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"bounds[{name!r}] is {bounds!r}; give (low, high), with None for no bound")
    low, high = -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
    require(name, value, lambda v: (low < v) & (v < high), f"start strictly between {low:g} and {high:g}")
    return _Range(float(low), float(high), float(np.abs(value).max()) or 1.0)


def learn(
    loss: Callable[..., Scalar],
    start: Mapping[str, ArrayLike],
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    optimiser: optax.GradientTransformation | None = None,
    evaluations: int = 30,
    tolerance: float = 1e-4,
    progress: bool = False,
) -> Learned:
    """Lower `loss(**settings)` by its gradient. The search is local, and the loss is compiled once.

    Args:
        loss: a JAX function that returns one number, such as a misfit from `hold_out`, or the mean error
            of some synthetic inversions.
        start: each setting's first value, a number or an array.
        bounds: (low, high) by name, with None for no bound. By default a setting that starts positive
            stays positive. Positive settings move by factors, so their scale does not matter.
        optimiser: any of Optax's; its steps are in the logarithm of a positive setting. By default L-BFGS,
            with steps that are capped, and shortened until the loss falls.
        evaluations: the most values and gradients to compute, apart from an optimiser's own line search.
        tolerance: stop when the loss moves by less than this share over several evaluations.
        progress: draw a bar.
    """
    if not isinstance(start, Mapping) or not start or {"loss", "evaluation"} & set(start):
        raise InputError(f"start is {start!r}; give {{name: value}}, with no name 'loss' or 'evaluation'")
    require_arguments(loss, start)
    if unknown := [name for name in bounds or {} if name not in start]:
        raise InputError(f"bounds names {unknown[0]!r}, but the settings are {list(start)}")
    if not isinstance(evaluations, int) or evaluations < 1:
        raise InputError(f"evaluations is {evaluations!r}; give a whole number, 1 or more")
    first = {name: np.asarray(value, float) for name, value in start.items()}
    ranges = {name: _range(name, value, (bounds or {}).get(name)) for name, value in first.items()}
    x, unravel = ravel_pytree({name: ranges[name].coordinate(value) for name, value in first.items()})

    def objective(x: Array) -> tuple[Scalar, dict[str, Array]]:
        settings = {name: ranges[name].setting(part) for name, part in unravel(x).items()}
        value = loss(**settings)
        if not isinstance(value, jax.Array) or value.shape:
            raise InputError(f"the loss is {value!r}; return one number that depends on the settings")
        return value, settings

    program, _ = compile_hoisted(jax.value_and_grad(objective, has_aux=True), x)
    rows: list[dict[str, Any]] = []
    with tqdm(total=evaluations, disable=not progress, leave=False) as bar:

        def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
            (value, settings), slope = jax.device_get(program(x))
            rows.append({"loss": value if np.isfinite(slope).all() else np.nan} | settings)
            bar.update()
            return float(rows[-1]["loss"]), slope

        search = _Search(evaluate, lambda x: objective(x)[0], optimiser, np.asarray(x))
        while len(rows) < evaluations and not search.settled(tolerance):
            search.step()

    axes = {name: ["evaluation", *(f"{name}_{i}" for i in range(np.ndim(v)))] for name, v in rows[0].items()}
    history = xr.Dataset({name: (dims, np.stack([row[name] for row in rows])) for name, dims in axes.items()})
    best = rows[np.nanargmin(history["loss"].values)]
    if not search.slope.any() and len(rows) == 1:
        warnings.warn(
            "the loss has no gradient at the start, so nothing was learned", RuntimeWarning, stacklevel=2
        )
    settings = {name: best[name] if best[name].ndim else float(best[name]) for name in start}
    return Learned(settings, float(best["loss"]), history, search.settled(tolerance))


class _Search:
    """An optimiser, driven from the host so that the loss is compiled once. A step costs one evaluation."""

    def __init__(self, evaluate: Callable[..., Any], value_fn: Any, optimiser: Any, x: np.ndarray) -> None:
        self.evaluate, self.x, self.guarded = evaluate, x, optimiser is None
        self.value, self.slope = evaluate(x)
        if not np.isfinite(self.value):
            raise InputError("the loss or its gradient is not finite at the start; try other starting values")
        self.values = [self.value]
        method = optax.with_extra_args_support(optimiser or optax.lbfgs(linesearch=None))
        self.fresh = self.memory = method.init(x)
        self.update = jax.jit(lambda g, s, x, v: method.update(g, s, x, value=v, grad=g, value_fn=value_fn))
        self.move: np.ndarray | None = None

    def settled(self, tolerance: float) -> bool:
        recent = self.values[-PATIENCE:]
        still = len(recent) == PATIENCE and np.ptp(recent) <= tolerance * abs(self.value)
        return bool(still or not self.slope.any())

    def _propose(self) -> np.ndarray:
        fresh = self.memory is self.fresh
        move, self.memory = self.update(self.slope, self.memory, self.x, self.value)
        move = np.asarray(move)
        if not self.guarded:
            return move
        if fresh:  # nothing is known of the curvature, and the loss may have any scale
            return -0.5 * LONGEST_STEP * self.slope / np.abs(self.slope).max()
        if not move @ self.slope < 0:  # the loss curved downwards
            self.memory = self.fresh
            return self._propose()
        return move * min(1, LONGEST_STEP / np.abs(move).max())

    def step(self) -> None:
        move = self._propose() if self.move is None else self.move
        value, slope = self.evaluate(self.x + move)
        self.values.append(value)
        if np.isfinite(value) and (value <= self.value or not self.guarded):
            self.x, self.value, self.slope, self.move = self.x + move, value, slope, None
        else:
            self.move = move / 3
