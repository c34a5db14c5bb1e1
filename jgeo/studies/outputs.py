"""What a study's function returns, as named arrays with named axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jgeo.errors import InputError
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.solvers.result import STATUSES, Result

Dims = Mapping[str, Mesh | Sequence[str]]


def on_mesh(values: Any, mesh: Mesh, leading: Sequence[str] = (), units: str = "") -> xr.DataArray:
    """Models with the coordinates of the cells' centres, and NaN in the air."""
    values = np.asarray(values)
    if values.shape[-mesh.ndim :] != mesh.shape:
        raise InputError(f"a model has shape {values.shape[len(leading) :]}, but the mesh {mesh.shape}")
    if mesh.ground is not None:
        values = np.where(mesh.rock, values, np.nan)
    components = ["component"] * (values.ndim - len(leading) - mesh.ndim)
    coords = {n: (n, c, {"units": "m"}) for n, c in zip(mesh.coordinates, mesh.centres, strict=True)}
    dims = [*leading, *components, *reversed(mesh.coordinates)]
    return xr.DataArray(values, coords, dims, attrs={"units": units} if units else {})


def as_table(returned: Any, settings: Sequence[str], dims: Dims) -> xr.Dataset:
    """A batch of return values along the axis `_member`, with `error` set where they show a failure."""
    table: dict[str, xr.DataArray] = {}
    invalid: dict[str, np.ndarray] = {}

    def add(name: str, value: Any, axes: Mesh | Sequence[str] | None = None, units: str = "") -> None:
        if name in (*settings, *table, "error"):
            raise InputError(f"the output {name!r} has the name of a setting or another output; rename it")
        values, axes = np.asarray(value), dims.get(name, axes)
        if values.dtype.kind not in "biufU":
            raise InputError(f"the output {name!r} holds {values.dtype}; return real arrays, text or results")
        if isinstance(axes, Mesh):
            table[name] = on_mesh(values, axes, ["_member"], units)
            return
        axes = [axes] if isinstance(axes, str) else axes or [f"{name}_{i}" for i in range(values.ndim - 1)]
        if len(axes) != values.ndim - 1:
            raise InputError(f"dims gives {name!r} the axes {axes}, but its shape is {values.shape[1:]}")
        table[name] = xr.DataArray(values, dims=["_member", *axes], attrs={"units": units} if units else {})

    def visit(name: str, value: Any) -> None:
        def part(word: object) -> str:
            return f"{name}_{word}" if name else str(word)

        def add_fields(*fields: str) -> None:
            for field in fields:
                add(part(field) + "_used" * (part(field) in settings), getattr(value, field))

        if isinstance(value, Result):
            add(name or "model", value.model, value.mesh, value.labels.model_unit)
            add(part("predicted"), value.predicted, [part("datum")], value.labels.data_unit)
            add_fields("chi2", "alpha", "iterations", "status")
            invalid[name or "the result"] = np.asarray(value.code) == STATUSES.index("invalid")
        elif isinstance(value, JointResult):
            for problem in value:
                visit(part(problem), value[problem])
            add_fields("cross_gradient", "likeness", "weight", "iterations", "status")
        elif isinstance(value, Mapping | tuple | list):
            named = value._asdict() if hasattr(value, "_asdict") else value
            pairs = named.items() if isinstance(named, Mapping) else enumerate(named)
            for key, item in pairs:
                visit(part(key) if name or isinstance(key, str) else f"value_{key}", item)
        elif value is not None:
            add(name or "value", value)

    visit("", returned)
    if not table:
        raise InputError("the function returned nothing; return an array, a result, or a dict of them")
    errors = np.full(len(next(iter(table.values()))), "", object)
    for name, array in table.items():
        if array.dtype.kind == "f" and array.size:
            errors[np.isnan(array.values).reshape(len(errors), -1).all(axis=1)] = f"{name} is NaN"
    for name, broken in invalid.items():
        errors[broken] = f"{name} is invalid: its input broke a rule, or gave values that are not finite"
    try:
        xr.align(*table.values(), join="exact", copy=False)
    except ValueError as error:
        raise InputError(
            f"the outputs disagree about an axis or a mesh; return them apart ({error})"
        ) from None
    return xr.Dataset(table).assign(error=("_member", errors))


def failure(error: BaseException, count: int = 1) -> xr.Dataset:
    """The table of members that raised `error`."""
    return xr.Dataset({"error": ("_member", np.full(count, f"{type(error).__name__}: {error}", object))})
