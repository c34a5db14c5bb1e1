"""The results of a sweep so far, in memory and in its file."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from jgeo.atomic import atomic_path
from jgeo.errors import InputError, require_memory
from jgeo.io.text.encoding import refusing_damage
from jgeo.studies.fingerprint import fingerprint
from jgeo.studies.grid import Grid

NOT_RUN = "not run yet"
SAVING_SHARE = 0.1  # of the time, at most


class Ledger:
    """Each output, with a row a member. Rows start as NaN, so whole numbers are held as floats."""

    def __init__(self, grid: Grid, path: Path | None, version: str) -> None:
        self.grid, self.path = grid, path
        labels = {name: axis.labels for name, axis in grid.axes.items()}
        self.attrs = {"study_grid": fingerprint(labels), "study_version": version}
        self.errors = np.full(grid.size, NOT_RUN, object)
        self.columns: dict[str, xr.Variable] = {}
        self.coords: dict[str, xr.Variable] = {}
        self._due, self._changed = 0.0, False
        if path is not None and path.exists():
            self._resume(path)
        elif path is not None:  # a folder that cannot be written is better found before the work
            path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path.parent).close()

    def enter(self, members: np.ndarray, table: xr.Dataset) -> None:
        self._changed = True
        if conflict := self._conflict(table):
            self.errors[members] = f"{conflict} between members; return outputs of one shape, on one mesh"
            return
        self.coords |= {str(name): table.variables[name] for name in table.coords}
        for name in map(str, table.drop_vars("error").data_vars):
            new = table.variables[name]
            if name not in self.columns:
                self.columns[name] = self._blank(name, new)
            column = self.columns[name]
            column.values[members] = new.values
            if new.dtype.kind == "f" and "whole" not in new.attrs:
                column.attrs.pop("whole", None)
        self.errors[members] = table["error"].values

    def _conflict(self, table: xr.Dataset) -> str:
        sizes = {dim: size for column in self.columns.values() for dim, size in column.sizes.items()}
        for dim, size in table.sizes.items():
            if dim != "_member" and sizes.get(dim, size) != size:
                return f"the length of {dim} differs ({size} and {sizes[dim]})"
        for name, new in table.variables.items():
            if name in self.coords and not np.array_equal(new.values, self.coords[str(name)].values):
                return f"the coordinate {name} differs"
            old = self.columns.get(str(name))
            if old is not None and (old.dims != new.dims or _is_text(old) != _is_text(new)):
                return f"the output {name} differs"
        return ""

    def _blank(self, name: str, like: xr.Variable) -> xr.Variable:
        shape, attrs = (self.grid.size, *like.shape[1:]), dict(like.attrs)
        require_memory(16 * math.prod(shape), f"The output {name!r}", "return less, or split the grid")
        if _is_text(like):
            return xr.Variable(like.dims, np.full(shape, "", object), attrs)
        if like.dtype.kind != "f":
            attrs["whole"] = like.dtype.name
        return xr.Variable(
            like.dims, np.full(shape, np.nan, float if "whole" in attrs else like.dtype), attrs
        )

    def dataset(self) -> xr.Dataset:
        """The outputs over the settings. Whole numbers get their type back if no member lacks them."""
        variables = {}
        for name, column in (self.columns | {"error": xr.Variable("_member", self.errors)}).items():
            values, attrs = column.values.reshape(*self.grid.shape, *column.shape[1:]), dict(column.attrs)
            if "whole" in attrs and not np.isnan(values).any():
                values = values.astype(attrs.pop("whole"))
            variables[name] = xr.Variable([*self.grid.axes, *column.dims[1:]], values, attrs)
        return xr.Dataset(
            variables, {name: axis.labels for name, axis in self.grid.axes.items()} | self.coords
        )

    def save(self, *, if_due: bool = False) -> None:
        start = time.monotonic()
        if self.path is None or not (self._changed and self.columns) or (if_due and start < self._due):
            return
        with atomic_path(self.path) as temporary:
            self.dataset().assign_attrs(self.attrs).to_netcdf(temporary, engine="h5netcdf")
        self._due, self._changed = start + (time.monotonic() - start) / SAVING_SHARE, False

    def _resume(self, path: Path) -> None:
        remedy = "give another path, or delete the file"
        with refusing_damage(path, "study"):
            stored = xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
        if "study_grid" not in stored.attrs or "error" not in stored:
            raise InputError(f"{path} exists, and holds no study; {remedy}")
        if stored.attrs["study_grid"] != self.attrs["study_grid"]:
            raise InputError(f"{path} holds a study over another grid, {dict(stored.error.sizes)}; {remedy}")
        if (version := stored.attrs.get("study_version")) != self.attrs["study_version"]:
            raise InputError(
                f"{path} holds a different study: the function, or a value that it uses, has changed; "
                f"{remedy}. If the change leaves the results as they were, resume with version={version!r}"
            )
        depth = len(self.grid.shape)
        rows = {
            name: (("_member", *v.dims[depth:]), v.values.reshape(self.grid.size, *v.shape[depth:]), v.attrs)
            for name, v in stored.data_vars.items()
        }
        coords = {name: stored.variables[name] for name in stored.coords if name not in self.grid.axes}
        self.enter(np.arange(self.grid.size), xr.Dataset(rows, coords))
        self._changed = False


def _is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "OUT"
