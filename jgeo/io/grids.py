"""Grids, in and out."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from jgeo.errors import InputError
from jgeo.geometry.crs import LOCAL
from jgeo.io.formats.gdal import write_geotiff
from jgeo.io.formats.gdal_grids import parse_ers, parse_esri, parse_geotiff, parse_surfer
from jgeo.io.formats.geosoft_grids import parse_grd, parse_gxf
from jgeo.io.formats.netcdf import parse_netcdf, write_netcdf
from jgeo.io.formats.rasters import Raster
from jgeo.io.formats.zmap import parse_zmap
from jgeo.io.meaning.columns import Columns, split_header
from jgeo.io.meaning.grid_frames import referenced, warn_if_distorted
from jgeo.io.meaning.positions import DEGREES, METRES
from jgeo.io.source import GRIDS, Source, sibling
from jgeo.io.tables import parse_table, write_table
from jgeo.io.text.encoding import PathLike, read_text, refusing_damage
from jgeo.io.text.numbers import mask_dummies

_RASTERS = {
    "GeoTIFF": parse_geotiff,
    "Geosoft GRD": parse_grd,
    "Surfer grid": parse_surfer,
    "ESRI ASCII grid": parse_esri,
    "ER Mapper": parse_ers,
    "GXF": parse_gxf,
    "ZMAP": parse_zmap,
}


def read_grid(path: PathLike, *, variable: str | None = None, crs: str | None = None) -> xr.DataArray:
    """Read netCDF, GeoTIFF, Geosoft GRD, GXF, Surfer, ESRI ASCII, ER Mapper, ZMAP or a gridded table.

    The dimensions ascend, and are (northing, easting) in metres or (latitude, longitude) in degrees.
    A rotated grid has dimensions (y, x) and 2D coordinates. Holes are NaN. Values keep the file's unit;
    `attrs` holds "units" and "crs" where the file states them.

    Args:
        variable: which variable, band or column to read, where the file has several.
        crs: the file's coordinate system, where it states none: "EPSG:4326" for degrees,
            "local" for metres that could be mistaken for them.
    """
    grids = parse_grids(Source(path), crs)
    warn_if_distorted(grids, path)
    names = list(map(str, grids.data_vars))
    if variable is None and len(names) > 1:
        found = Columns(pd.DataFrame(columns=names))
        data = [
            n for role in ("gravity", "gzz", "magnetic", "values") for g in found.candidates(role) for n in g
        ]
        names = data if len(data) == 1 else names
    elif variable is not None:
        names = [n for n in names if n == variable] or [
            n for n in names if split_header(n)[0] == variable.lower()
        ]
    if len(names) != 1:
        raise InputError(f"{path} holds {', '.join(map(str, grids.data_vars))}; choose one as variable")
    return grids[names[0]].assign_attrs(grids.attrs)


def parse_grids(source: Source, crs: str | None = None) -> xr.Dataset:
    """Every grid in the file. `crs` serves only where the file states none."""
    path = source.path
    if source.format not in GRIDS:
        grids, stated = _from_table(parse_table(source), path)
    else:
        with refusing_damage(path, source.format):
            if source.format == "netCDF":
                grids, stated = parse_netcdf(source)
            else:
                grids, stated = _from_rasters(_RASTERS[source.format](source))
    if stated in (None, LOCAL) and (beside := sibling(path, ".prj")):
        stated = read_text(beside).strip()
    for name, grid in grids.data_vars.items():
        grids[name] = grid.copy(data=mask_dummies(grid.values.astype(np.float64), str(path)))
    for name in east_and_north(grids):
        values = grids[name].values
        if not np.isfinite(values).all() or (values.ndim == 1 and len(np.unique(values)) < len(values)):
            raise InputError(f"{path}: its {name}s are repeated or missing; check the spacing in its header")
        if values.ndim == 1:
            grids = grids.sortby(name)
    return referenced(grids, crs if stated in (None, LOCAL) and crs else stated, path)


def east_and_north(grid: xr.Dataset | xr.DataArray) -> tuple[str, str]:
    """The names of the grid's coordinates, the eastward one first."""
    for pair in (METRES, DEGREES):
        if set(pair) <= set(grid.coords):
            return pair
    raise InputError(
        f"the grid's coordinates are {list(grid.coords)}; "
        "name them easting and northing, or longitude and latitude"
    )


def _from_rasters(bands: list[Raster]) -> tuple[xr.Dataset, str | None]:
    raster = bands[0]
    row, column = (np.arange(n) for n in raster.values.shape)
    (x, y), across, down = raster.origin, raster.across, raster.down
    coords: dict[str, object]
    if across[1] or down[0]:
        dims = ("y", "x")
        coords = {
            "easting": (dims, x + column * across[0] + row[:, None] * down[0]),
            "northing": (dims, y + column * across[1] + row[:, None] * down[1]),
        }
    else:
        dims, coords = (
            ("northing", "easting"),
            {"easting": x + column * across[0], "northing": y + row * down[1]},
        )
    names = [band.name or "values" for band in bands]
    if len({*names, *coords}) < len(names) + len(coords):
        names = [f"band_{n + 1}" for n in range(len(bands))]
    variables = [(dims, band.values, {"units": band.unit} if band.unit else {}) for band in bands]
    grids = xr.Dataset(dict(zip(names, variables, strict=True)), coords)
    for axis in METRES if raster.converted else ():
        grids[axis].attrs["units"] = "m"
    return grids, raster.crs


def _from_table(table: pd.DataFrame, path: PathLike) -> tuple[xr.Dataset, str | None]:
    if list(table.columns) == ["column_1", "column_2", "column_3"]:
        table = table.set_axis(["x", "y", "values"], axis=1)
    found = Columns(table, source=path)
    pair = DEGREES if found.find("longitude") and not found.find("easting") else METRES
    (x, column), (y, row) = (np.unique(found.numbers(role), return_inverse=True) for role in pair)
    uneven = min(len(x), len(y)) < 2 or any(not np.ptp(np.diff(a)) <= 0.02 * np.diff(a).min() for a in (x, y))
    if uneven or len(x) * len(y) > 20 * len(table) or len(np.unique(row * len(x) + column)) < len(table):
        raise InputError(f"the rows of {path} do not lie on a regular grid, one to a node; grid them first")
    x, y = (np.linspace(a[0], a[-1], len(a)) for a in (x, y))
    grids = xr.Dataset(coords={pair[0]: x, pair[1]: y})
    for name in table.columns.drop([found.require(role) for role in pair]):
        if table[name].dtype.kind in "if":
            values = np.full((len(y), len(x)), np.nan)
            values[row, column] = Columns(table, {"values": name}, path).numbers("values")
            unit = table.attrs["units"].get(name) or split_header(name)[1]
            grids[re.sub(r"\s*\(\D.*\)$", "", name)] = (pair[::-1], values, {"units": unit} if unit else {})
    if not grids.data_vars:
        raise InputError(f"{path} holds positions but no column of values")
    if pair == METRES and found.unit("easting"):
        for name in pair:
            grids[name].attrs["units"] = "m"
        return grids, table.attrs.get("crs", LOCAL)
    return grids, table.attrs.get("crs")


def grid_table(grids: xr.Dataset) -> pd.DataFrame:
    """One row a node, west to east and then south to north, with the units in `attrs`."""
    x, y = east_and_north(grids)
    names = [x, y, *(n for n in grids.variables if n not in (x, y, *grids.dims))]
    first = next(iter(grids.data_vars.values()))
    first = first.transpose(y, x) if set(first.dims) == {x, y} else first
    table = pd.DataFrame({str(n): grids[n].variable.set_dims(first.sizes).values.ravel() for n in names})
    table.attrs["units"] = {
        str(n): str(grids[n].attrs["units"]) for n in names if grids[n].attrs.get("units")
    }
    return table


def write_grid(grid: xr.DataArray, path: PathLike) -> None:
    """Write netCDF (.nc), GeoTIFF (.tif, .tiff) or CSV (.csv)."""
    x, y = east_and_north(grid)
    if grid.ndim != 2:
        raise InputError(f"the grid has dimensions {grid.dims}; give one with two")
    name, suffixes = str(grid.name or "values"), [suffix.lower() for suffix in Path(path).suffixes] or [""]
    if suffixes[-1] == ".nc":
        write_netcdf(path, grid.rename(name), (x, y))
    elif suffixes[-1] in (".tif", ".tiff"):
        write_geotiff(path, _as_raster(grid.rename(name), x, y, path))
    elif ".csv" in suffixes[-2:]:
        table = grid_table(grid.to_dataset(name=name))
        table.attrs["crs"] = grid.attrs.get("crs")
        write_table(table, path)
    else:
        raise InputError(f"{path} names no format that jgeo writes grids in; end it in .nc, .tif or .csv")


def _as_raster(grid: xr.DataArray, x: str, y: str, path: PathLike) -> Raster:
    """North up, unless the grid is rotated."""
    if set(grid.dims) == {x, y}:
        grid = grid.sortby(x).sortby(y, ascending=False).transpose(y, x)
    nodes = np.stack([grid[axis].variable.set_dims(grid.sizes).values for axis in (x, y)], -1).astype(float)
    row, column = np.indices(grid.shape)[..., None]
    origin = nodes[0, 0]
    across, down = (nodes[0, -1] - origin) / max(column.max(), 1), (nodes[-1, 0] - origin) / max(row.max(), 1)
    stray = np.abs(origin + column * across + row * down - nodes).max()
    if not stray < 1e-3 * min(np.hypot(*across), np.hypot(*down)):
        raise InputError(f"GeoTIFF needs evenly spaced rows and columns; write {path} as .nc")
    crs = str(grid.attrs.get("crs") or ("EPSG:4326" if x == "longitude" else LOCAL))
    values = np.asarray(grid.values, np.float32 if grid.dtype == np.float32 else np.float64)
    return Raster(
        values, tuple(origin), tuple(across), tuple(down), crs, str(grid.name), grid.attrs.get("units")
    )
