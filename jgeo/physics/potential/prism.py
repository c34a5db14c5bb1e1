"""The field of prisms with a level or a sloping top, and of those of infinite strike, in closed form.

The frame is (east, north, down), or (along the profile, strike, down). A prism's field is an alternating sum
of a corner function, so a block of cells takes one evaluation a node and three differences.
The same code runs on NumPy arrays (set-up: float64, nothing to compile) and on JAX arrays.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

IMAGINARY = 1e-20  # metres: the complex step


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is traced, else `numpy`."""
    return jnp if any(isinstance(v, jax.core.Tracer) for v in jax.tree.leaves(values)) else np


class Kernel(eqx.Module):
    """A weighted sum of derivatives of the potential ∫dV/r, for each channel of the model.

    Attributes:
        weights: one row a channel, one column a term.
        terms: the derivatives, such as "z" or "xz". "yy" never occurs: Laplace's equation removes it.
        ndim: 2 for infinite strike along y.
        gradient: the axis along which the field is differentiated once more at the station, if any.
        single: whether NumPy evaluates it in float32; see `within`.
    """

    weights: Any
    terms: tuple[str, ...] = eqx.field(static=True)
    ndim: int = eqx.field(static=True)
    gradient: int | None = eqx.field(default=None, static=True)
    single: bool = eqx.field(default=False, static=True)

    @classmethod
    def of(cls, form: Any, ndim: int, gradient: int | None = None) -> "Kernel":
        """From the weights of the gradient, (channels, 3), or of the tensor, (channels, 3, 3)."""
        xp = namespace(form)
        if form.ndim == 2:
            named = {"x": form[:, 0], "y": form[:, 1], "z": form[:, 2]}
        else:
            both = form + form.swapaxes(1, 2)
            removed = form[:, 1, 1] if ndim == 3 else form[:, 0, 0]
            named = {"xy": both[:, 0, 1], "xz": both[:, 0, 2], "yz": both[:, 1, 2]}
            named |= {"zz": form[:, 2, 2] - removed} | ({"xx": form[:, 0, 0] - removed} if ndim == 3 else {})
        terms = [term for term in named if ndim == 3 or "y" not in term]
        if xp is np:
            terms = [t for t in terms if np.abs(named[t]).max() > 1e-15 * np.abs(form).max()] or terms[-1:]
        return cls(xp.stack([named[term] for term in terms], axis=1), tuple(terms), ndim, gradient)

    @property
    def channels(self) -> int:
        return len(self.weights)

    def basis(self) -> "Kernel":
        """Each term as a channel of its own: concrete, even where the weights are traced."""
        return dataclasses.replace(self, weights=np.eye(len(self.terms)))

    def within(self, accuracy: float) -> "Kernel":
        """For tables of nearby cells: in float32, which takes under half the time, if that meets `accuracy`.

        The corners of second derivatives are bare logarithms and angles, so a cell is off by about 1e-6 of
        the field of one that touches the station. Gravity's corners grow with distance, and would lose more.
        """
        suits = self.ndim == 3 and self.gradient is None and len(self.terms[0]) == 2
        return dataclasses.replace(self, single=suits and accuracy >= 1e-3)

    def _in_precision(self, *values: Any) -> Any:
        """The weights and `values`."""
        if self.single and namespace(self.weights, values) is np:
            return [np.asarray(value, np.float32) for value in (self.weights, *values)]
        return self.weights, *values

    def cells(self, x: Any, y: Any, z: Any) -> Any:
        """The field of each cell, as (channels, ..., layers, rows, columns).

        Args:
            x, y, z: ascending cell edges less the station's coordinate, on the last axis. Leading axes
                broadcast. With infinite strike, `y` is ignored and there is one row.
        """
        if self.gradient is None:
            return self._cells(x, y, z)
        return _derivative(self._cells, (x, y, z), -np.eye(3)[self.gradient], self.weights)

    def _cells(self, x: Any, y: Any, z: Any) -> Any:
        xp = namespace(self.weights, x, y, z)
        weights, x, y, z = self._in_precision(x, y, z)
        x, y, z = x[..., None, None, :], y[..., None, :, None], z[..., :, None, None]
        corners = _corners_2d(xp, self.terms, x, z) if self.ndim == 2 else _corners(xp, self.terms, x, y, z)
        nodes = [functools.reduce(xp.add, map(xp.multiply, row, corners)) for row in weights]
        field = xp.diff(xp.diff(xp.stack(nodes) if len(nodes) > 1 else nodes[0][None], axis=-3), axis=-1)
        return field if self.ndim == 2 else xp.diff(field, axis=-2)

    def wedges(self, x: Any, y: Any, level: Any, plane: tuple[Any, Any, Any]) -> Any:
        """What a prism's field gains when its top moves from the depth `level` to a plane: (channels, ...).

        Args:
            x, y: the prism's two sides less the station's coordinate, on the first axis.
            plane: (c, p, q) of the depth c + p·x + q·y below the station.
        """
        if self.gradient is None:
            return self._wedges(x, y, level, plane)
        c, p, q = plane

        def field(x: Any, y: Any, level: Any, c: Any) -> Any:
            return self._wedges(x, y, level, (c, p, q))

        rates = *-np.eye(3)[self.gradient], (p, q, -1.0)[self.gradient]
        return _derivative(field, (x, y, level, c), rates, self.weights)

    def _wedges(self, x: Any, y: Any, level: Any, plane: tuple[Any, Any, Any]) -> Any:
        xp = namespace(self.weights, x, y, level)
        weights, x, y, level, *plane = self._in_precision(x, y, level, *plane)  # type: ignore[assignment]
        if self.ndim == 2:
            flat, tilted = _corners_2d(xp, self.terms, x, level), _tilted_2d(xp, self.terms, x, *plane[:2])
        else:
            x, y = x[None], y[:, None]
            flat, tilted = _corners(xp, self.terms, x, y, level), _tilted(xp, self.terms, x, y, *plane)
        gains = [a - b for a, b in zip(flat, tilted, strict=True)]
        for _ in range(self.ndim - 1):
            gains = [gain[1] - gain[0] for gain in gains]
        return xp.stack([functools.reduce(xp.add, map(xp.multiply, row, gains)) for row in weights])


def _derivative(field: Callable[..., Any], at: tuple[Any, ...], rates: Any, weights: Any) -> Any:
    """Of `field`, as its arguments change at these rates. NumPy takes a complex step, which is as exact."""
    if namespace(at, weights) is np:
        stepped = (x + 1j * IMAGINARY * rate for x, rate in zip(at, rates, strict=True))
        return field(*stepped).imag / IMAGINARY
    at = tuple(map(jnp.asarray, at))
    changes = tuple(
        jnp.broadcast_to(rate, x.shape).astype(x.dtype) for x, rate in zip(at, rates, strict=True)
    )
    return jax.jvp(field, at, changes)[1]


def _corners(xp: Any, terms: tuple[str, ...], x: Any, y: Any, z: Any) -> list[Any]:
    u = {"x": x, "y": y, "z": z}
    across = {"x": y * y + z * z, "y": x * x + z * z, "z": x * x + y * y}
    squared = across["z"] + z * z
    r = xp.sqrt(squared + 1e-30)  # the offset keeps values and slopes finite on a node

    def log(a: str) -> Any:
        return _log(xp, u[a], across[a], r)

    def angle(a: str) -> Any:
        b, c = (u[other] for other in "xyz" if other != a)
        return _arctan(xp, b * c, u[a], r)

    def corner(term: str) -> Any:
        others = [a for a in "xyz" if a not in term]
        if len(term) == 1:
            b, c = others
            return u[term] * angle(term) - u[b] * log(c) - u[c] * log(b)
        return log(others[0]) if len(others) == 1 else -angle(term[0])

    return [corner(term) for term in terms]


def _corners_2d(xp: Any, terms: tuple[str, ...], x: Any, z: Any) -> list[Any]:
    squared = x * x + z * z
    log = xp.log(xp.where(squared > 0, squared, 1.0))
    corner = {
        "x": lambda: z * log + 2 * x * _arctan(xp, z, x, 1.0),
        "z": lambda: x * log + 2 * z * _arctan(xp, x, z, 1.0),
        "xz": lambda: -log,
        "zz": lambda: -2 * _arctan(xp, x, z, 1.0),
    }
    return [corner[term]() for term in terms]


def _tilted(xp: Any, terms: tuple[str, ...], x: Any, y: Any, c: Any, p: Any, q: Any) -> list[Any]:
    """`_corners` on the plane z = c + p·x + q·y, by Gauss's theorem over the top and the four walls."""
    z_x, z_y = c + p * x, c + q * y  # where each wall's top edge passes the station
    z, flat = z_x + q * y, x * x + y * y
    r = xp.sqrt(flat + z * z + 1e-30)

    def along_edge(u: Any, slope: Any, wall: Any, passing: Any) -> Any:
        shrink = 1 / xp.sqrt(1 + slope * slope)
        return shrink * _log(xp, shrink * (u + slope * z), wall * wall + (shrink * passing) ** 2, r)

    log_x, log_y = along_edge(x, p, y, z_y), along_edge(y, q, x, z_x)
    log_z = functools.cache(lambda: _log(xp, z, flat, r))
    wall_x = functools.cache(lambda: _arctan(xp, y * z_x - q * x * x, x, r))
    stretch = 1 + p * p + q * q
    down = (_arctan(xp, stretch * x * y + c * (q * x + p * y), c, r) - p * log_y - q * log_x) / stretch
    top = functools.cache(lambda: x * log_y + y * log_x - c * down)  # ∫∫ dx dy / r
    corner = {
        "x": lambda: p * top() + x * wall_x() - y * log_z() - z_x * log_y,
        "y": lambda: q * top() + y * _arctan(xp, x * z_y - p * y * y, y, r) - x * log_z() - z_y * log_x,
        "z": lambda: -top(),
        "xx": lambda: -p * (log_y + p * down) - wall_x(),
        "xy": lambda: log_z() - q * log_y - p * (log_x + q * down),
        "xz": lambda: log_y + p * down,
        "yz": lambda: log_x + q * down,
        "zz": lambda: -down,
    }
    return [corner[term]() for term in terms]


def _tilted_2d(xp: Any, terms: tuple[str, ...], x: Any, c: Any, p: Any) -> list[Any]:
    z = c + p * x
    squared = x * x + z * z
    log = xp.log(xp.where(squared > 0, squared, 1.0))
    down = (2 * _arctan(xp, x + p * z, c, 1.0) + p * log) / (1 + p * p)
    corner = {
        "x": lambda: c * (log - p * down) + 2 * x * _arctan(xp, z, x, 1.0),
        "z": lambda: x * log + c * down,
        "xz": lambda: p * down - log,
        "zz": lambda: -down,
    }
    return [corner[term]() for term in terms]


def _log(xp: Any, a: Any, across: Any, r: Any) -> Any:
    """ln(a + r), where `across` is r² − a².

    For a < 0 it is ln(across) − ln(|a| + r), which does not cancel. On the line of an edge, ln(across) is
    the same at both of its ends, and drops out.
    """
    behind = a < 0
    if xp is np:  # whose `where` takes longer than a logarithm
        value = np.log(r + (a - 2 * a * behind))  # `abs` would lose a complex step
        return value - behind * (2 * value - np.log(across + (across <= 0))) if behind.any() else value
    value = xp.log(r + xp.where(behind, -a, a))
    return xp.where(behind, xp.log(xp.where(across > 0, across, 1.0)) - value, value)


def _arctan(xp: Any, top: Any, a: Any, r: Any) -> Any:
    """arctan(top / (a·r)), continued to a = 0 from a > 0: on a top face, the limit from above."""
    if xp is np:
        hair = 1e-20 if a.dtype == np.float32 else 1e-100
        return np.arctan(top / ((a if a.all() else np.where(a == 0, hair, a)) * r))
    sign = jnp.where(a < 0, -1.0, 1.0).astype(a.dtype)
    in_line = (a == 0) & (top == 0)  # with an edge, whose two ends cancel in value and in slope
    return jnp.arctan2(jnp.where(in_line, 0.0, sign * top), jnp.where(in_line, 1.0, sign * a * r))
