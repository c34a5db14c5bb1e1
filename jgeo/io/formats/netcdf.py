"""Grids in netCDF 3 and 4."""

import io
import math
import re

import numpy as np
import xarray as xr

from jgeo.errors import InputError
from jgeo.io.formats.rasters import check_shape
from jgeo.io.meaning.columns import ROLES, split_header, unit_size
from jgeo.io.source import Source
from jgeo.io.text.encoding import warn

_AXES = ("longitude", "latitude", "easting", "northing")


def open_netcdf(source: Source) -> xr.Dataset:
    """The file's dataset, with no value loaded yet."""
    if source.content.startswith(b"CDF\x05"):
        raise InputError(f"{source.path} is in the CDF-5 variant of netCDF; convert it with nccopy -k nc4")
    engine = "scipy" if source.content.startswith(b"CDF") else "h5netcdf"
    return xr.open_dataset(
        io.BytesIO(source.content), engine=engine, decode_times=False, create_default_indexes=False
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
    with open_netcdf(source) as file:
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
            variable = file.variables[name]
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
            if n in names or (not file[n].ndim and file[n].dtype.kind in "iuf" and not _wkt(file[n].attrs))
        }
        data = {name: load(name) for name in names if name not in file.coords}
        for variable in (*coords.values(), *data.values()):
            variable.dims = tuple(renamed[d] for d in variable.dims)
        holders = [
            *(file[name].attrs for name in data),
            file.attrs,
            *(v.attrs for v in file.variables.values()),
        ]
        crs = next(filter(None, map(_wkt, holders)), None)
        stated = all("units" in coords[role].attrs for role in pair) or found[pair[0]] == "easting"
        return xr.Dataset(data, coords), crs or ("local" if stated and pair[0] == "easting" else None)


def _wkt(attrs: dict) -> str | None:
    return next((str(attrs[key]) for key in ("crs", "crs_wkt", "spatial_ref") if key in attrs), None)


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
