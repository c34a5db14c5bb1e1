"""Reading a result from its netCDF file."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from jgeo.errors import InputError, require_memory
from jgeo.io.formats.netcdf import open_netcdf
from jgeo.io.result_layout import FORMAT, VERSION
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike, refusing_damage
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.objective.parameters import Layout
from jgeo.solvers.result import STATUSES, Labels, Result


def load_result(path: PathLike) -> Result | JointResult:
    """Read what `save_result` or `jgeo invert` wrote, in this or any earlier release."""
    return load_with_attributes(path)[0]


def load_with_attributes(path: PathLike) -> tuple[Result | JointResult, dict[str, Any]]:
    source = Source(path)
    if source.binary != "netCDF":
        raise InputError(f"{path} is no netCDF file, so no jgeo result; give one that save_result wrote")
    with refusing_damage(path, "result"), open_netcdf(source) as file:
        check_result(file, path)
        return _Reader(file).result(), dict(file.attrs)


def is_result(file: xr.Dataset) -> bool:
    return str(file.attrs.get("format")) == FORMAT


def check_result(file: xr.Dataset, path: PathLike) -> None:
    """Refuse a file that is no result, is too new or is too large, before any value is loaded."""
    if not is_result(file):
        raise InputError(f"{path} is a netCDF file, but no jgeo result; for a grid, use read_grid")
    if (stated := int(file.attrs["format_version"])) > VERSION:
        raise InputError(
            f"{path} has format version {stated}, but this jgeo reads up to {VERSION}; upgrade jgeo"
        )
    require_memory(3 * file.nbytes, f"reading {path}", "open it with xarray, which loads only what is used")


class _Reader:
    def __init__(self, file: xr.Dataset) -> None:
        self.file = file
        axes = ("distance",) if "distance_width" in file else ("easting", "northing")
        self.mesh: Any = None
        if "elevation_width" in file:
            widths = [file[f"{name}_width"].values for name in (*axes, "elevation")]
            ground = file["ground"].values if "ground" in file else None
            self.mesh = Mesh(widths, file["origin"].values.tolist(), ground)

    def find(self, of: str | None, role: str) -> dict[str, xr.Variable]:
        variables = self.file.variables.items()
        return {str(n): v for n, v in variables if (v.attrs.get("of"), v.attrs.get("role")) == (of, role)}

    def one(self, of: str | None, role: str) -> xr.Variable:
        if len(found := list(self.find(of, role).values())) != 1:
            raise ValueError(f"{len(found)} variables hold the {role} of {of or 'the joint inversion'}")
        return found[0]

    def arrays(self, of: str | None, *roles: str) -> dict[str, Any]:
        return {role: jax.device_put(self.one(of, role).values) for role in roles}

    def keyed(self, of: str | None, role: str) -> dict[str, jax.Array]:
        return {v.attrs["key"]: jax.device_put(v.values) for v in self.find(of, role).values()}

    def models(self, role: str) -> dict[str, str]:
        """{a model's own name: its variable's name}, in the order of the problems."""
        found = sorted(self.find(None, role).items(), key=lambda item: item[1].attrs["index"])
        return {v.attrs.get("long_name", ""): name for name, v in found}

    def model(self, name: str) -> jax.Array:
        values = self.file[name].values.copy()
        if self.mesh is None:
            return jax.device_put(values)
        if values.shape[-self.mesh.ndim :] != self.mesh.shape:
            raise ValueError(f"{name} does not have the mesh's shape")
        if self.mesh.air.any():
            values[..., ~self.mesh.rock] = self.one(name, "air").values
        return jax.device_put(values)

    def outcome(self, of: str | None) -> dict[str, Any]:
        status = self.one(of, "status")
        codes = [STATUSES.index(word.replace("_", " ")) for word in status.attrs["flag_meanings"].split()]
        code = jax.device_put(np.array(codes, np.int32)[status.values])
        return {"code": code, "records": self.keyed(of, "history"), **self.arrays(of, "iterations")}

    def parameters(self, of: str) -> dict[str, Any]:
        """A result's `layout` and `unknowns`, if it has parameters: a dict of plain arrays."""
        found, batch = dict(sorted(self.keyed(of, "parameter").items())), self.one(of, "chi2").shape
        if not found:
            return {}
        layout = Layout(jax.tree.structure(found), tuple(v.shape[len(batch) :] for v in found.values()))
        flat = np.concatenate([np.reshape(v, (*batch, -1)) for v in found.values()], axis=-1)
        return {"layout": layout, "unknowns": jax.device_put(flat)}

    def factors(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for variable in self.find(None, "factor").values():
            key, value = variable.attrs["key"], jax.device_put(variable.values)
            name = variable.attrs.get("model")
            found[key] = value if key == "weight" else found.get(key, {}) | {str(name or ""): value}
        return found

    def member(self, name: str) -> Result:
        words = {key: str(value) for key, value in self.file[name].attrs.items()}
        return Result(
            model=self.model(name),
            positions=self.arrays(name, "positions")["positions"] if self.find(name, "positions") else None,
            settings=self.keyed(name, "setting"),
            mesh=self.mesh,
            labels=Labels(
                *(
                    words.get(key, "")
                    for key in ("kind", "data_units", "units", "operator", "solver", "prior")
                )
            ),
            fields=self.keyed(name, "field"),
            notes=tuple(
                (note.attrs["key"], str(note.attrs["text"]))
                for note in sorted(self.find(name, "note").values(), key=lambda note: int(note.values))
            ),
            **self.arrays(name, "observed", "sigma", "predicted", "chi2", "target", "alpha"),
            **self.parameters(name),
            **self.outcome(name),
        )

    def result(self) -> Result | JointResult:
        models, separate = self.models("model"), self.models("separate")
        if self.file.attrs["inversion"] == "single":
            return self.member(*models.values())
        return JointResult(
            results=tuple(map(self.member, models.values())),
            separate_results=tuple(self.member(separate[name]) for name in models),
            guides={name: self.model(variable) for name, variable in self.models("guide").items()},
            factors=self.factors(),
            names=tuple(models),
            scheme=self.file.attrs["scheme"],
            coupling=self.file.attrs.get("coupling", ""),
            **self.arrays(None, "weight", "trust", "cross_gradient", "likeness"),
            **self.outcome(None),
        )
