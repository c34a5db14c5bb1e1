"""The core of the grid filters: pure JAX, linear in the grid, and differentiable in every argument."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

Grid = Float[Array, "rows columns"]
Response = Callable[..., Array]
"""(east wavenumber, north wavenumber, *parameters) -> gain, with wavenumbers in rad/m."""


@partial(jax.jit, static_argnames=("response", "on_plane"))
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
    spacing, parameters = jax.tree.map(lambda p: jnp.asarray(p, values.dtype), (spacing, parameters))
    plane, east, north = border_plane(values)
    padded = _extend(_extend(values - plane).T).T
    ky = 2 * jnp.pi * jnp.fft.fftfreq(padded.shape[0], dtype=values.dtype)[:, None] / spacing[1]
    kx = 2 * jnp.pi * jnp.fft.rfftfreq(padded.shape[1], dtype=values.dtype) / spacing[0]
    filtered = jnp.fft.irfft2(jnp.fft.rfft2(padded) * response(kx, ky, *parameters), padded.shape)
    rows, columns = values.shape
    return filtered[:rows, :columns] + on_plane(plane, east / spacing[0], north / spacing[1])


def border_plane(values: Grid) -> tuple[Grid, Array, Array]:
    """The least-squares plane through the outermost nodes, and its rise a column and a row."""
    y, x = (jnp.arange(n, dtype=values.dtype) - (n - 1) / 2 for n in values.shape)
    y, x = jnp.broadcast_arrays(y[:, None], x)

    def total(grid: Array) -> Array:
        return grid[0].sum() + grid[-1].sum() + grid[1:-1, 0].sum() + grid[1:-1, -1].sum()

    mean, east, north = (total(values * term) / total(term * term) for term in (jnp.ones_like(x), x, y))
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

    return jnp.concatenate([values, beyond(values[-1], values[-2]) + beyond(values[0], values[1])[::-1]])


def wavenumber(kx: Array, ky: Array) -> Array:
    """|k|, with a finite derivative at zero."""
    squared = kx**2 + ky**2
    return jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)


def continuation(kx: Array, ky: Array, height: Array) -> Array:
    return jnp.exp(-height * wavenumber(kx, ky))


def pole_reduction(kx: Array, ky: Array, field: Any, source: Any, max_gain: Array) -> Array:
    """Waves that need more than `max_gain` keep their phase, and fade as the field grows blind to them."""
    k = wavenumber(kx, ky)

    def factor(inclination: Array, declination: Array) -> Array:
        dip, azimuth = jnp.radians(inclination), jnp.radians(declination)
        along = (kx * jnp.sin(azimuth) + ky * jnp.cos(azimuth)) / jnp.where(k > 0, k, 1)
        return jnp.sin(dip) + 1j * jnp.cos(dip) * along

    seen = factor(*field) * factor(*source)
    gain = seen.conj() / jnp.maximum(seen.real**2 + seen.imag**2, max_gain**-2)
    # At k = 0 the gain depends on the direction of approach: take its mean over the nearest waves.
    return gain.at[0, 0].set((gain[0, 1] + gain[1, 0] + gain[1, 1] + gain[-1, 1]).real / 4)


def keep_plane(plane: Grid, east: Array, north: Array) -> Grid:
    return plane
