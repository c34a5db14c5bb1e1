"""A check of a function's derivatives against its values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray, PyTree

from jgeo.errors import InputError


@dataclass(frozen=True, repr=False)
class DerivativeCheck:
    """A verdict, which is true if the derivatives are right. Print it to see why.

    Attributes:
        steps: the lengths h tried, as shares of the point's size.
        remainders: ‖f(x + hv) − f(x) − h·Jv‖ for each. They fall as h² if Jv is right, down to rounding.
        error: the relative difference of Jv from the central difference that comes closest.
        dot_error: that of w·(Jv) from (Jᵀw)·v; None if the function has reverse mode only.
        faults: what is wrong, in words.
    """

    steps: np.ndarray
    remainders: np.ndarray
    error: float
    dot_error: float | None
    faults: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.faults

    def __repr__(self) -> str:
        dot = "not made (reverse mode only)" if self.dot_error is None else f"{self.dot_error:.1e}"
        orders = [f"{order:7.1f}" if np.isfinite(order) else "" for order in _orders(self.remainders)]
        rows = zip(self.steps, self.remainders, ["", *orders], strict=True)
        table = ["   step  remainder  order (2 if right, 1 if wrong, until rounding takes over)"]
        table += [f"  {step:.0e}  {remainder:9.1e}{order}" for step, remainder, order in rows]
        if self and self.remainders[0] <= 10 * self.remainders[-1]:
            table = ["  the function is linear here: its Taylor remainders are only rounding"]
        verdict = "Derivatives FAILED: " + "; ".join(self.faults) if self.faults else "Derivatives passed"
        return "\n".join([verdict, f"  against finite differences {self.error:.1e}, dot test {dot}", *table])


def _orders(remainders: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.diff(np.log10(remainders))


def _is_real(leaf: Any) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


def check_derivatives(
    function: Callable[[Any], PyTree],
    point: PyTree,
    *,
    key: PRNGKeyArray | None = None,
    tolerance: float | None = None,
) -> DerivativeCheck:
    """Test JAX's derivatives of `function` at `point` in a random direction: a Taylor and a dot test.

    Use it as `assert check_derivatives(f, x)`, or print it. Choose a point where the function is smooth.

    Args:
        point: a number, an array, or a pytree of them. Its floating-point leaves are varied, each in
            proportion to its own size.
        key: draws the directions; a fixed one by default.
        tolerance: the relative error allowed; by default 1e-5, or 1e-2 in float32.
    """
    varied, rest = eqx.partition(point, _is_real)
    x, unravel = ravel_pytree(varied)
    if not x.size:
        raise InputError(f"the point is {point!r}; it must hold floating-point numbers, such as 1.0 for 1")

    def flat(x: Array) -> Array:
        output = eqx.filter(function(eqx.combine(unravel(x), rest)), _is_real)
        return ravel_pytree(output)[0]

    value = np.asarray(flat(x))
    if not value.size or not np.isfinite(value).all():
        raise InputError("the function gives no finite floating-point output at the point; choose another")
    single = np.float32 in (x.dtype, value.dtype)
    tolerance = (1e-2 if single else 1e-5) if tolerance is None else tolerance
    random = np.random.default_rng(0 if key is None else np.asarray(jax.random.key_data(key)))
    sizes = [np.full(np.size(a), np.sqrt(np.mean(np.square(a))) or 1.0) for a in jax.tree.leaves(varied)]
    v = (random.normal(size=x.size) * np.concatenate(sizes)).astype(x.dtype)
    w = random.normal(size=value.size).astype(value.dtype)

    gradient = np.asarray(jax.vjp(flat, x)[1](jnp.asarray(w))[0])
    try:
        slope, seen = np.asarray(jax.jvp(flat, (x,), (v,))[1]), lambda change: change
        scale = np.linalg.norm(w * slope) + np.linalg.norm(gradient * v)
        dot_error = float(abs(w @ slope - gradient @ v) / (scale or 1))
    except TypeError:  # a custom_vjp has no forward mode, so w·f is tested in place of f
        slope, seen, dot_error = gradient @ v, lambda change: w @ change, None

    steps = 10.0 ** -np.arange(1, 6 if single else 9)
    remainders, errors = np.zeros((2, len(steps)))
    for i, h in enumerate(steps.tolist()):
        ahead, behind = (seen(np.asarray(flat(np.asarray(x) + s * v)) - value) for s in (h, -h))
        remainders[i] = np.linalg.norm(ahead - h * slope)
        size = max(np.linalg.norm(ahead), h * np.linalg.norm(slope))
        errors[i] = np.linalg.norm((ahead - behind) / 2 - h * slope) / size if size else np.nan
    error = float(np.fmin.reduce(errors))
    # At a stationary point there is no slope to compare with, and only the order tells.
    stationary = np.linalg.norm(slope) < tolerance * remainders[0] and np.all(_orders(remainders)[:2] > 1.8)

    faults = []
    if not (np.isfinite(slope).all() and np.isfinite(gradient).all()):
        faults.append(
            "the derivative is not finite; look for a sqrt, norm or division at 0, even inside a where"
        )
    elif not remainders.any() and not np.any(slope):
        faults.append("the function does not change near this point, so nothing could be tested")
    else:
        if not (error <= tolerance or stationary):
            faults.append(
                "the derivative does not match the values; look for a wrong custom rule, a stop_gradient, "
                "a kink at this point, or a solve with a loose tolerance"
            )
        if dot_error is not None and dot_error > tolerance:
            faults.append("reverse mode is not the transpose of forward mode")
    return DerivativeCheck(steps, remainders, error, dot_error, tuple(faults))
