"""Grids in netCDF 3 and 4."""

import io
import math
import re

import numpy as np
import xarray as xr

from jgeo.atomic import atomic_path
from jgeo.errors import InputError
from jgeo.io.formats.gdal import crs_name
from jgeo.io.formats.rasters import check_count, check_shape
from jgeo.io.meaning.columns import ROLES, split_header, unit_size
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike, warn

_AXES = ("longitude", "latitude", "easting", "northing")
_CRS_KEYS = ("crs", "crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "proj4", "proj4text")
# What a cell that was never written holds. Bytes have none, and that of floats is a dummy by its size.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -(2**31) + 1, "u4": 2**32 - 1, "i8": -(2**63) + 2}


def open_netcdf(source: Source, decode: bool = True) -> xr.Dataset:
    """The file's dataset, with no value loaded yet. `decode` applies its fill values and scales."""
    if source.content.startswith(b"CDF\x05"):
        raise InputError(f"{source.path} is in the CDF-5 variant of netCDF; convert it with nccopy -k nc4")
    engine = "scipy" if source.content.startswith(b"CDF") else "h5netcdf"
    return xr.open_dataset(
        io.BytesIO(source.content),
        engine=engine,
        mask_and_scale=decode,
        decode_times=False,
        decode_timedelta=False,
        create_default_indexes=False,
    )


def _axis(name: str, variable: xr.Variable) -> str | None:
    stated = str(variable.attrs.get("standard_name", ""))
    key = {"projection_x_coordinate": "x", "projection_y_coordinate": "y"}.get(stated, split_header(name)[0])
    roles = (a for a in _AXES if stated == a or any(re.fullmatch(p, key) for p in ROLES[a]))
    role = next(roles, None) or {"X": "easting", "Y": "northing"}.get(str(variable.attrs.get("axis")))
    if role in _AXES[2:] and unit_size(str(variable.attrs.get("units", "")), "longitude"):
        return _AXES[_AXES.index(role) - 2]
    return role


def parse_netcdf(source: Source) -> tuple[xr.Dataset, str | None]:
    """The variables that lie on the map, with their coordinates under jgeo's names, and the file's crs."""
    with open_netcdf(source, decode=False) as stored:
        file = (
            _from_gmt3(stored, source) if {"x_range", "dimension", "z"} <= set(stored.variables) else stored
        )
        found: dict[str, str] = {}
        for name, variable in sorted(file.variables.items(), key=lambda item: -item[1].ndim):
            if variable.ndim in (1, 2) and (role := _axis(str(name), variable)):
                found[role] = str(name)
        pairs = [pair for pair in (_AXES[2:], _AXES[:2]) if set(pair) <= set(found)]
        pair = min(pairs, key=lambda pair: file[found[pair[0]]].ndim, default=None)
        dims = tuple(dict.fromkeys(d for role in reversed(pair or ()) for d in file[found[role]].dims))
        names = [
            name
            for name, v in file.variables.items()
            if set(dims) <= set(v.dims)
            and v.size == math.prod(file.sizes[d] for d in dims)
            and v.dtype.kind in "iuf"
            and name not in found.values()
        ]
        if pair is None or len(dims) != 2 or not set(names) & set(file.data_vars):
            raise InputError(
                f"{source.path} holds no 2D variable over easting and northing, x and y, or longitude and "
                f"latitude; it has {', '.join(map(str, file.variables))[:200]}"
            )
        check_shape(file.sizes[dims[0]], file.sizes[dims[1]] * len(names), source.path)

        def load(name: object) -> xr.Variable:
            variable = _decoded(file.variables[name])
            variable = variable.squeeze([d for d in variable.dims if d not in dims])
            variable = variable.transpose(*dims, missing_dims="ignore")
            attrs = {key: variable.attrs[key] for key in ("units", "long_name") if key in variable.attrs}
            return xr.Variable(variable.dims, variable.values, attrs)

        coords = {role: _in_metres(load(found[role]), role, source) for role in pair}
        if all(c.ndim == 1 for c in coords.values()):
            renamed = dict(zip(dims, reversed(pair), strict=True))
        else:
            renamed = dict(zip(dims, ("y", "x"), strict=True))
        coords |= {
            str(n): load(n)
            for n in file.coords
            if n in names
            or (not file[n].ndim and file[n].dtype.kind in "iuf" and not _is_mapping(file[n].attrs))
        }
        data = {name: load(name) for name in names if name not in file.coords}
        for variable in (*coords.values(), *data.values()):
            variable.dims = tuple(renamed[d] for d in variable.dims)
        crs = _crs(file, file.variables[next(iter(data))], source)
        stated = all("units" in coords[role].attrs for role in pair) or found[pair[0]] == "easting"
        return xr.Dataset(data, coords), crs or ("local" if stated and pair[0] == "easting" else None)


def _from_gmt3(file: xr.Dataset, source: Source) -> xr.Dataset:
    """GMT's first layout: the limits of each axis, and one long list of values from the north-west."""
    columns, rows = file["dimension"].values
    shape, z = check_shape(rows, columns, source.path), file.variables["z"]
    check_count(z.size, shape, source.path)
    cells = int(z.attrs.get("node_offset", file.attrs.get("node_offset", 0)))  # the limits are cells' edges
    coords = {}
    for axis, count in zip("yx", shape, strict=True):
        limits = file[f"{axis}_range"]
        nodes = np.linspace(limits.values[0], limits.values[1], count + cells)
        unit = str(limits.attrs.get("units", ""))
        known = {"units": unit} if unit_size(unit, "easting") or unit_size(unit, "longitude") else {}
        coords[axis] = (axis, (nodes[1:] + nodes[:-1]) / 2 if cells else nodes, known)
    return xr.Dataset({"z": (("y", "x"), z.values.reshape(shape)[::-1], z.attrs)}, coords, file.attrs)


def _decoded(stored: xr.Variable) -> xr.Variable:
    """The values, scaled, with NaN for fills and for what lies outside the valid range."""
    attrs, raw = stored.attrs, stored.values
    values = xr.decode_cf(
        xr.Dataset({"v": (stored.dims, raw, attrs)}),
        decode_times=False,
        decode_coords=False,
        decode_timedelta=False,
    )["v"].variable
    if raw.ndim < 2:  # an axis has no holes, whatever range it claims
        return values
    holes = np.zeros(raw.shape, bool)
    if "_FillValue" not in attrs and raw.dtype.str[1:] in _DEFAULT_FILLS:
        holes |= raw == raw.dtype.type(_DEFAULT_FILLS[raw.dtype.str[1:]])
    low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for stated, beyond, outward in ((low, np.less, -1), (high, np.greater, 1)):
        limit = np.asarray(stated)
        if limit.dtype.kind == "f" and raw.dtype.kind == "f":
            holes |= beyond(raw, limit.astype(raw.dtype))
        elif limit.dtype.kind == "f":  # of packed integers: such a limit is in the unpacked unit
            holes |= beyond(values.values, limit + outward * abs(attrs.get("scale_factor", 0)) / 2)
        elif limit.dtype.kind in "iu":
            unsigned = raw.dtype.str.replace("i", "u") if attrs.get("_Unsigned") == "true" else None
            holes |= beyond(raw.astype(unsigned), limit.astype(unsigned)) if unsigned else beyond(raw, limit)
    return values.copy(data=np.where(holes, np.nan, values)) if holes.any() else values


def _is_mapping(attrs: dict) -> bool:
    return bool({"grid_mapping_name", *_CRS_KEYS} & set(attrs))


def _crs(file: xr.Dataset, variable: xr.Variable, source: Source) -> str | None:
    """The CRS of the variable's own grid mapping, or else any that the file states."""
    named = str(variable.attrs.get("grid_mapping", "")).partition(":")[0].strip()
    holders = [file[named].attrs] if named in file.variables else []
    holders += [variable.attrs, file.attrs, *(other.attrs for other in file.variables.values())]
    if not (attrs := next(filter(_is_mapping, holders), None)):
        return None
    import pyproj

    stated = next((str(attrs[key]) for key in _CRS_KEYS if key in attrs), None)
    if stated and not stated.endswith("]"):
        return f"EPSG:{stated}" if stated.isdigit() else stated
    try:
        return crs_name(pyproj.CRS(stated) if stated else pyproj.CRS.from_cf(attrs))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        warn(f"{source.path}: its projection is not understood ({str(error)[:80]}); give its crs")
        return None


def _in_metres(variable: xr.Variable, role: str, source: Source) -> xr.Variable:
    values = variable.values.astype(np.float64)
    if variable.ndim == 1 and len(values) > 1:  # undo the rounding of a regular axis
        regular = np.linspace(values[0], values[-1], len(values))
        rounding = max(np.spacing(np.abs(variable.values).max()), 1e-4 * abs(regular[1] - regular[0]))
        if 4 * np.spacing(np.abs(values).max()) < np.abs(values - regular).max() <= rounding:
            values = regular
    unit = variable.attrs.get("units")
    if role in _AXES[:2] or not unit:
        return xr.Variable(variable.dims, values)
    if (size := unit_size(str(unit), role)) is None:
        warn(f"{source.path}: the unit {unit!r} of {role} is not known, and was taken as metres")
    return xr.Variable(variable.dims, values * (size or 1), {"units": "m"})


def write_netcdf(path: PathLike, grid: xr.DataArray, axes: tuple[str, str]) -> None:
    """Write a grid with the axes and the grid mapping of the CF conventions, by which GDAL places it."""
    name = str(grid.name).replace("/", " per ")
    if set(grid.dims) == set(axes):
        grid = grid.sortby(list(axes)).transpose(*axes[::-1])
    file = grid.copy().drop_encoding().to_dataset(name=name)
    for variable in file.variables.values():
        variable.attrs = {
            key: value
            if isinstance(value, str | float | int | np.number) and not isinstance(value, bool)
            else str(value)
            for key, value in variable.attrs.items()
            if value is not None and (key != "grid_mapping" or str(value) in file.coords)
        }
    degrees = axes[0] == "longitude"
    for axis, letter, way in zip(axes, "xy", ("east", "north"), strict=True):
        file[axis].attrs["units"] = f"degrees_{way}" if degrees else "m"
        file[axis].attrs["standard_name"] = axis if degrees else f"projection_{letter}_coordinate"
        if axis in file.dims:
            file[axis].attrs["axis"] = letter.upper()
    if (stated := str(grid.attrs.get("crs") or "local")) != "local":
        import pyproj

        crs = pyproj.CRS(stated)
        file["spatial_ref"] = ((), np.int32(0), crs.to_cf() | {"spatial_ref": crs.to_wkt(), "crs": stated})
        file[name].attrs["grid_mapping"] = "spatial_ref"
    with atomic_path(path) as temporary:
        file.to_netcdf(temporary, engine="h5netcdf", encoding={axis: {"_FillValue": None} for axis in axes})
