"""Any grid as a full, evenly spaced array in metres, and the way back."""

from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr
from jaxtyping import Float

from jgeo.errors import InputError
from jgeo.geometry.crs import MAX_DISTORTION, Frame, frame, is_projected
from jgeo.processing.surface import check_size, minimum_curvature

METRIC = (("northing", "easting"), ("north", "east"), ("y", "x"))
GEOGRAPHIC = (("latitude", "longitude"), ("lat", "lon"), ("lat", "long"))


def in_degrees(grid: xr.DataArray) -> bool:
    return any(
        str(d).lower() in ("lat", "latitude") or "degree" in str(grid[d].attrs.get("units", "")).lower()
        for d in grid.dims
    )


def axes(grid: xr.DataArray, *, metres: bool = False) -> tuple[str, str]:
    """The names of a grid's northward and eastward dimensions."""
    if not isinstance(grid, xr.DataArray):
        raise InputError(f"the grid is a {type(grid).__name__}; give an xarray.DataArray")
    names = {str(d).lower(): str(d) for d in grid.dims if d in grid.coords}
    found = [(names[y], names[x]) for y, x in METRIC + GEOGRAPHIC if y in names and x in names]
    if any(grid[c].ndim == 2 for c in ("easting", "longitude") if c in grid.coords) and not found:
        raise InputError("the grid is rotated; resample it first: grid_lines(grid.to_dataframe(), grid.name)")
    if grid.ndim != 2 or not found:
        raise InputError(
            f"the grid's dimensions are {grid.dims}; give two with coordinates: northing, easting"
        )
    if metres and in_degrees(grid):
        raise InputError(
            "the grid is in degrees, but this needs metres; project its nodes and grid them again"
        )
    for name in found[0]:
        places = np.sort(grid[name].to_numpy())
        if len(places) < 3 or not np.all(np.diff(places) > 0):
            raise InputError(f"the grid's {name} must hold at least 3 different values, with none repeated")
    if metres:
        require_true_scale(grid)
    return found[0]


def frame_of(grid: xr.DataArray) -> Frame:
    """How the grid's axes lie on the ground. Without a projection, they are taken to be true."""
    if in_degrees(grid) or not is_projected(crs := grid.attrs.get("crs")):
        return Frame((1.0, 1.0), 0.0, 0.0)
    y, x = (grid[name].to_numpy() for name in axes(grid))
    corners = np.meshgrid([x.min(), x.max()], [y.min(), y.max()])
    return frame(corners[0], corners[1], str(crs))


def require_true_scale(grid: xr.DataArray) -> None:
    """Refuse work in the grid's own coordinates, if their metres are far from the ground's."""
    if abs((scale := frame_of(grid).scale[0]) - 1) > 5 * MAX_DISTORTION:
        raise InputError(
            f"a metre of the grid's projection is {scale:.3g} m on the ground, but this needs true metres; "
            "read it with read_survey, and grid that again"
        )


@dataclass(frozen=True)
class Raster:
    """A grid made ready for a Fourier transform.

    Attributes:
        values: south to north and west to east, with the holes filled.
        spacing: (east, north) in metres.
        known: true where `values` rests on data.
        nodes: the northward and eastward coordinates of `values`, in the grid's own units.
    """

    source: xr.DataArray
    values: Float[np.ndarray, "rows columns"]
    spacing: tuple[float, float]
    known: np.ndarray
    nodes: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, grid: xr.DataArray) -> "Raster":
        names = axes(grid)
        ordered = grid.transpose(*names).sortby(list(names))
        values = ordered.to_numpy().astype(np.float64)
        known = np.isfinite(values)
        if known.sum() < 3:
            raise InputError(f"the grid has {known.sum()} values; at least 3 are needed")
        given = [ordered[name].to_numpy().astype(np.float64) for name in names]
        nodes = [_even(c) for c in given]
        north, east = (np.ptp(c) / (len(c) - 1) for c in nodes)
        if in_degrees(grid):
            north, east = np.multiply((north, east), _degree_lengths(given[0].mean()))
        elif (ground := frame_of(grid)).distortion > MAX_DISTORTION:
            east, north = np.multiply((east, north), ground.scale)
        if not known.all():
            values = _fill(values, known, north / east)
        for axis, (old, new) in enumerate(zip(given, nodes, strict=True)):
            if new is not old:
                values = scipy.interpolate.make_interp_spline(old, values, min(3, len(old) - 1), axis=axis)(
                    new
                )
                known = known.take(np.rint(np.interp(new, old, np.arange(len(old)))).astype(int), axis)
        return cls(grid, values, (float(east), float(north)), known, (nodes[0], nodes[1]))

    def restore(self, values: np.ndarray, units: str | None) -> xr.DataArray:
        """Put `values` on the source's nodes, in its order, with its holes."""
        names = axes(self.source)
        for axis, (name, nodes) in enumerate(zip(names, self.nodes, strict=True)):
            wanted = self.source[name].to_numpy().astype(np.float64)
            if np.array_equal(np.sort(wanted), nodes):
                values = values.take(np.searchsorted(nodes, wanted), axis)
            else:
                values = scipy.interpolate.make_interp_spline(
                    nodes, values, min(3, len(nodes) - 1), axis=axis
                )(wanted)
        values = values if self.source.dims == names else values.T
        dtype = np.float32 if self.source.dtype == np.float32 else np.float64
        values = np.where(np.isfinite(self.source), values, np.nan).astype(dtype)
        stale = ("units", "actual_range", "valid_range", "long_name")
        attrs = {k: v for k, v in self.source.attrs.items() if k not in stale} | (
            {"units": units} if units else {}
        )
        return xr.DataArray(values, self.source.coords, self.source.dims, self.source.name, attrs)


def _even(places: np.ndarray) -> np.ndarray:
    """`places` itself if evenly spaced but for rounding; else even nodes as fine as its finest."""
    steps = np.diff(places)
    if np.abs(places - np.linspace(places[0], places[-1], len(places))).max() < 0.02 * steps.mean():
        return places
    return np.linspace(places[0], places[-1], min(round(steps.sum() / steps.min()) + 1, 4 * len(places)))


def _degree_lengths(latitude: float) -> tuple[float, float]:
    """Metres in a degree of latitude and of longitude on the WGS 84 ellipsoid."""
    squared, angle = 0.00669438, np.radians(latitude)
    w = 1 - squared * np.sin(angle) ** 2
    return 111_319.49 * (1 - squared) / w**1.5, 111_319.49 * np.cos(angle) / w**0.5


def _fill(values: np.ndarray, known: np.ndarray, aspect: float) -> np.ndarray:
    """Fill holes by minimum curvature, solving only in the box around them."""
    (box,) = scipy.ndimage.find_objects(scipy.ndimage.maximum_filter(~known, 9).astype(int))
    check_size(known[box].size, "cut the grid down, or fill its holes first")
    row, column = np.nonzero(known[box])
    inner = scipy.ndimage.binary_erosion(scipy.ndimage.binary_fill_holes(known[box]))
    rim = ~inner[row, column]
    surface = minimum_curvature(row, column, values[box][row, column], inner.shape, aspect, 0.01, rim)
    values[box] = np.where(known[box], values[box], surface)
    return values
