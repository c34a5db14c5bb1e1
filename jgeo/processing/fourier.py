"""The core of the grid filters: pure JAX, linear in the grid, and differentiable in every argument.

NumPy arrays take the same code through NumPy, which spares a one-off filter its compilation.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Array, Float

Grid = Float[Array, "rows columns"]
Response = Callable[..., Array]
"""(east wavenumber, north wavenumber, *parameters) -> gain, with wavenumbers in rad/m."""


def convolve(
    values: Grid,
    spacing: Any,
    parameters: tuple[Any, ...],
    response: Response,
    on_plane: Callable[..., Array],
) -> Grid:
    """Filter a grid whose rows run south to north, with `spacing` (east, north) in metres.

    The plane through the grid's border is set aside, since no periodic grid can hold it. The filter's effect
    on it is `on_plane(plane, east slope, north slope)`.
    """
    run = _convolve if isinstance(values, np.ndarray) else _compiled
    return run(values, spacing, parameters, response, on_plane)


def _convolve(values: Grid, spacing: Any, parameters: Any, response: Response, on_plane: Any) -> Grid:
    xp = namespace(values)
    spacing, parameters = jax.tree.map(lambda p: xp.asarray(p, values.dtype), (spacing, parameters))
    plane, east, north = border_plane(values)
    padded = _extend(_extend(values - plane).T).T
    ky = 2 * xp.pi * xp.fft.fftfreq(padded.shape[0]).astype(values.dtype)[:, None] / spacing[1]
    kx = 2 * xp.pi * xp.fft.rfftfreq(padded.shape[1]).astype(values.dtype) / spacing[0]
    filtered = xp.fft.irfft2(xp.fft.rfft2(padded) * response(kx, ky, *parameters), padded.shape)
    rows, columns = values.shape
    return filtered[:rows, :columns] + on_plane(plane, east / spacing[0], north / spacing[1])


_compiled = jax.jit(_convolve, static_argnames=("response", "on_plane"))


def namespace(array: Any) -> Any:
    return array.__array_namespace__()


def border_plane(values: Any) -> tuple[Any, Any, Any]:
    """The least-squares plane through the outermost nodes, and its rise a column and a row."""
    xp = namespace(values)
    y, x = (xp.arange(n, dtype=values.dtype) - (n - 1) / 2 for n in values.shape)
    y, x = xp.broadcast_arrays(y[:, None], x)

    def total(grid: Array) -> Array:
        return grid[0].sum() + grid[-1].sum() + grid[1:-1, 0].sum() + grid[1:-1, -1].sum()

    mean, east, north = (total(values * term) / total(term * term) for term in (xp.ones_like(x), x, y))
    return mean + east * x + north * y, east, north


def _extend(values: Grid) -> Grid:
    """Append rows that lead from the last row down to zero, and from zero up to the first.

    Each edge keeps its value and, for a few cells, its slope, so that derivatives do not ring. The length is
    odd, which leaves no Nyquist wave, whose direction is ambiguous.
    """
    count = len(values)
    total = 2 * count + 1
    while scipy.fft.next_fast_len(total) != total:
        total += 2
    distance = np.arange(1, total - count + 1)[:, None]
    taper = np.cos(np.pi / 2 * np.minimum(distance / (0.5 * count), 1)) ** 2
    level, slope = (w.astype(values.dtype) for w in (taper, taper * distance * np.exp(-distance / 4)))

    def beyond(edge: Array, inner: Array) -> Array:
        return level * edge + slope * (edge - inner)

    return namespace(values).concatenate(
        [values, beyond(values[-1], values[-2]) + beyond(values[0], values[1])[::-1]]
    )


def wavenumber(kx: Array, ky: Array) -> Array:
    """|k|, with a finite derivative at zero."""
    xp, squared = namespace(kx), kx**2 + ky**2
    return xp.where(squared > 0, xp.sqrt(xp.where(squared > 0, squared, 1)), 0)


def continuation(kx: Array, ky: Array, height: Array) -> Array:
    return namespace(kx).exp(-height * wavenumber(kx, ky))


def pole_reduction(kx: Array, ky: Array, field: Any, source: Any, max_gain: Array) -> Array:
    """Waves that need more than `max_gain` keep their phase, and fade as the field grows blind to them."""
    xp, k = namespace(kx), wavenumber(kx, ky)

    def factor(inclination: Array, declination: Array) -> Array:
        dip, azimuth = xp.radians(inclination), xp.radians(declination)
        along = (kx * xp.sin(azimuth) + ky * xp.cos(azimuth)) / xp.where(k > 0, k, 1)
        return xp.sin(dip) + 1j * xp.cos(dip) * along

    seen = factor(*field) * factor(*source)
    gain = seen.conj() / xp.maximum(seen.real**2 + seen.imag**2, max_gain**-2)
    # At k = 0 the gain depends on the direction of approach: take its mean over the nearest waves.
    return xp.where(k > 0, gain, (gain[0, 1] + gain[1, 0] + gain[1, 1] + gain[-1, 1]).real / 4)


def keep_plane(plane: Grid, east: Array, north: Array) -> Grid:
    return plane
