"""Grid filters for potential fields.

Each takes an `xarray.DataArray` and returns one on the same nodes: holes are filled, filtered and masked
again. Given a plain array (rows south to north, no holes) and its `spacing` in metres, one number or
(east, north), each is a pure JAX function instead, and can stand inside a forward operator.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ScalarLike

from jgeo.errors import InputError
from jgeo.geometry.crs import turn_to_grid
from jgeo.processing import fourier
from jgeo.processing.raster import Raster, axes, frame_of
from jgeo.processing.tracks import ProcessingWarning

Grid = TypeVar("Grid", xr.DataArray, Array)
Spacing = float | tuple[float, float] | None
Direction = Literal["east", "north", "up", "down"]


def upward_continue(grid: Grid, height: ScalarLike, *, spacing: Spacing = None) -> Grid:
    """The field `height` metres higher up."""
    if _concrete(height) and not 0 <= float(height) < np.inf:  # type: ignore[arg-type]
        raise InputError(f"height is {height}; give zero or more metres: continuing downward is unstable")
    return _apply(
        grid,
        spacing,
        lambda v, s: fourier.convolve(v, s, (height,), fourier.continuation, fourier.keep_plane),
    )


def reduce_to_pole(
    grid: Grid,
    field: Sequence[ScalarLike],
    *,
    magnetisation: Sequence[ScalarLike] | None = None,
    max_gain: float = 8.0,
    spacing: Spacing = None,
) -> Grid:
    """The total-field anomaly that the same sources would give if field and magnetisation were vertical.

    A regional plane passes unchanged.

    Args:
        field: a `Field`, or (inclination, declination) in degrees. Declinations are from true north,
            and are turned to grid north if the grid has a projection in `attrs["crs"]`.
        magnetisation: the sources' (inclination, declination), if remanence turns it from the field's.
        max_gain: the most that any wave is amplified. The default binds within about 21° of the magnetic
            equator, with a warning: features that strike along the declination then come out too weak.
    """
    if not 1 <= max_gain < np.inf:
        raise InputError(f"max_gain is {max_gain}; give 1 or more")
    angles: Any = tuple(field[:2]), tuple((field if magnetisation is None else magnetisation)[:2])
    if _concrete(angles):
        if any(len(a) != 2 or not np.isfinite(a).all() or np.abs(a[0]) > 90 for a in angles):
            raise InputError(
                f"the directions are {angles}; give an inclination within ±90° and a declination"
            )
        dips = np.array(angles, float)[:, 0]
        if np.abs(np.sin(np.radians(dips)).prod()) * max_gain < 1:
            warnings.warn(
                f"reduction to the pole is unstable at inclinations of {dips[0]:g}° (field) and "
                f"{dips[1]:g}° (magnetisation); its gain is held to {max_gain:g}, which weakens what "
                "strikes along the declination. The analytic signal needs no direction",
                ProcessingWarning,
                stacklevel=2,
            )
    if isinstance(grid, xr.DataArray):
        turn = turn_to_grid(frame_of(grid), grid.attrs.get("crs"))
        angles = tuple((dip, bearing + turn) for dip, bearing in angles)
    parameters = (*angles, max_gain)
    return _apply(
        grid,
        spacing,
        lambda v, s: fourier.convolve(v, s, parameters, fourier.pole_reduction, fourier.keep_plane),
    )


def derivative(grid: Grid, direction: Direction, *, order: int = 1, spacing: Spacing = None) -> Grid:
    """The derivative towards "east", "north", "up" or "down", per metre.

    The "first vertical derivative" of magnetic maps, positive over a source, is the one towards "down".
    """
    if direction not in ("east", "north", "up", "down"):
        raise InputError(f"direction is {direction!r}; give 'east', 'north', 'up' or 'down'")
    if order not in (1, 2, 3, 4):
        raise InputError(f"order is {order}; give 1, 2, 3 or 4")
    per = "/m" + ("" if order == 1 else f"^{order}")
    return _apply(grid, spacing, lambda v, s: _derivative(v, s, direction, int(order)), per=per)


def horizontal_gradient(grid: Grid, *, spacing: Spacing = None) -> Grid:
    """The size of the horizontal gradient, per metre. It peaks over the edges of bodies."""
    return _apply(grid, spacing, lambda v, s: fourier.namespace(v).hypot(*gradient(v, s)[:2]), per="/m")


def analytic_signal(grid: Grid, *, spacing: Spacing = None) -> Grid:
    """The analytic signal's amplitude: the size of the whole gradient, per metre."""

    def amplitude(values: Array, step: Any) -> Array:
        east, north, down = gradient(values, step)
        xp = fourier.namespace(values)
        return xp.hypot(xp.hypot(east, north), down)

    return _apply(grid, spacing, amplitude, per="/m")


def tilt(grid: Grid, *, spacing: Spacing = None) -> Grid:
    """The tilt angle in degrees: 90 over a source, near 0 over its edges, and 0 where the field is flat."""

    def angle(values: Array, step: Any) -> Array:
        east, north, down = gradient(values, step)
        xp = fourier.namespace(values)
        across = xp.hypot(east, north)
        return xp.degrees(xp.arctan2(down, xp.where((across == 0) & (down == 0), 1, across)))

    return _apply(grid, spacing, angle, units="degrees")


def remove_trend(grid: Grid, order: int = 1) -> Grid:
    """Subtract the least-squares polynomial surface of degree `order`, from 0 to 3. Holes are ignored."""
    if order not in (0, 1, 2, 3):
        raise InputError(f"order is {order}; give 0, 1, 2 or 3")
    if isinstance(grid, xr.DataArray):
        axes(grid)
        if not np.isfinite(grid).any():
            raise InputError("the grid has no values, so it has no trend")
        places = [grid[d].to_numpy().astype(np.float64) for d in grid.dims]
        result = grid.copy(data=_detrend(grid.to_numpy().astype(np.float64), places, int(order)))
        result.encoding = {}
        return result
    return _detrend(_plain(grid), [np.arange(n) for n in grid.shape], int(order))


def gradient(values: Any, spacing: Any) -> tuple[Array, Array, Array]:
    """The derivatives towards east, north and down."""
    east, north, down = (_derivative(values, spacing, d, 1) for d in ("east", "north", "down"))
    return east, north, down


def _derivative(values: Array, spacing: Any, direction: str, order: int) -> Array:
    return fourier.convolve(values, spacing, (), *_derivative_rules(direction, order))


@cache  # the same functions each time, so that each derivative compiles once
def _derivative_rules(direction: str, order: int) -> tuple[fourier.Response, Callable[..., Any]]:
    def response(kx: Array, ky: Array) -> Array:
        k = fourier.wavenumber(kx, ky)
        return {"east": 1j * kx, "north": 1j * ky, "up": -k, "down": k}[direction] ** order

    def on_plane(plane: Array, east: Array, north: Array) -> Any:
        return {("east", 1): east, ("north", 1): north}.get((direction, order), 0)

    return response, on_plane


def _detrend(values: Any, places: list[np.ndarray], order: int) -> Any:
    y, x = (
        np.polynomial.legendre.legvander(2 * (p - p.min()) / np.ptp(p) - 1, order).astype(values.dtype)
        for p in places
    )
    powers = np.nonzero(np.add.outer(range(order + 1), range(order + 1)) <= order)
    y, x = y[:, powers[0]], x[:, powers[1]]
    xp = fourier.namespace(values)
    known = xp.isfinite(values)
    rows, columns = (np.einsum("ni,nj->nij", a, a) for a in (y, x))
    normal = xp.sum(rows * xp.tensordot(known.astype(values.dtype), columns, 1), axis=0)
    right = xp.sum(y * (xp.where(known, values, 0) @ x), axis=0)
    return values - (y * (xp.linalg.pinv(normal, hermitian=True) @ right)) @ x.T


def _concrete(tree: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _plain(grid: Any) -> Array:
    if isinstance(grid, xr.Dataset) or np.ndim(grid) != 2 or min(np.shape(grid)) < 3:
        raise InputError("give one grid of at least 3×3 nodes: an xarray.DataArray, or a 2D array")
    array = jnp.asarray(grid)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def _apply(
    grid: Grid, spacing: Spacing, core: Callable[[Any, Any], Any], per: str = "", units: str | None = None
) -> Grid:
    if isinstance(grid, xr.DataArray):
        if spacing is not None:
            raise InputError("a DataArray's spacing comes from its coordinates; leave spacing out")
        raster = Raster.of(grid)
        if units is None and "units" in grid.attrs:
            units = f"{grid.attrs['units']}{per}"
        return raster.restore(core(raster.values, raster.spacing), units)
    values = _plain(grid)
    step: Any = (spacing, spacing) if np.ndim(spacing) == 0 else spacing  # type: ignore[arg-type]
    if spacing is None or len(step) != 2 or (_concrete(step) and not all(0 < s < np.inf for s in step)):
        raise InputError(f"spacing is {spacing}; a plain array needs it: positive metres, or (east, north)")
    if _concrete(values) and not np.isfinite(values).all():
        raise InputError("the array has holes; give it as an xarray.DataArray, whose holes are filled")
    return core(values, tuple(step))
