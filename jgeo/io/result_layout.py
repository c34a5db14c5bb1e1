"""Writing a result in the layout that docs/results.md describes.

Every release must read what this writes. The words below belong to the file, not to the classes: if a class
changes, change the mapping. Add roles freely; to change the meaning of one, raise `VERSION`.
"""

import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import h5py
import jax
import numpy as np

from jgeo.atomic import atomic_path
from jgeo.errors import InputError
from jgeo.io.text.encoding import PathLike
from jgeo.joint.members import MODEL_UNITS, members
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.objective.checks import traced
from jgeo.solvers.result import STATUSES, Outcome, Result

FORMAT, VERSION = "jgeo result", 1
AXES = {
    "easting": {"standard_name": "projection_x_coordinate", "axis": "X"},
    "northing": {"standard_name": "projection_y_coordinate", "axis": "Y"},
    "elevation": {"positive": "up"},
}


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: Mapping[str, Any]


def _variable(dims: str | Sequence[str], values: Any, attrs: Mapping[str, Any] | None = None) -> Variable:
    return Variable((dims,) if isinstance(dims, str) else tuple(dims), np.asarray(values), attrs or {})


def save_result(
    path: PathLike, result: Result | JointResult, *, attrs: Mapping[str, str | float] | None = None
) -> None:
    """Write a result, or a batch of them, to netCDF. `xarray.open_dataset` shows its models by name.

    Args:
        attrs: text or numbers to keep as the file's attributes, such as {"crs": survey.crs}.
    """
    if traced(result):
        raise InputError("the result is traced; return it from jit or vmap, and save it there")
    variables, own = _laid_out(result)
    for key, value in (attrs or {}).items():
        usable = (
            re.fullmatch(r"[^\W\d_]\w*", key)
            and isinstance(value, str | Real)
            and not isinstance(value, bool)
        )
        if key in own or not usable:
            raise InputError(
                f"attrs[{key!r}] is {value!r}; give text or a number, under one word "
                f"other than {', '.join(own)}"
            )
    with atomic_path(path) as temporary:
        temporary.touch()  # for a plain message if the folder is read-only
        _write(temporary, variables, own | dict(attrs or {}))


def _write(path: Path, variables: Mapping[str, Variable], attrs: Mapping[str, Any]) -> None:
    """Through h5netcdf alone: xarray takes longer to import than a small inversion to run."""
    with h5netcdf.File(path, "w") as file:
        file.attrs.update(attrs)
        file.dimensions = {
            d: n for v in variables.values() for d, n in zip(v.dims, v.values.shape, strict=True)
        }
        for name, (dims, values, facts) in variables.items():
            options: dict[str, Any] = {"fillvalue": np.nan} if values.dtype.kind == "f" else {}
            if facts.get("role") == "air":
                options |= {"compression": "gzip", "compression_opts": 1}
            if values.dtype.kind == "U":
                values, options = values.astype(object), {"dtype": h5py.string_dtype()}
            elif values.dtype == bool:
                values, facts = values.astype(np.int8), {**facts, "dtype": "bool"}
            file.create_variable(name, dims, data=values, **options).attrs.update(facts)


def _laid_out(result: Result | JointResult) -> tuple[dict[str, Variable], dict[str, Any]]:
    """The file's variables, and its attributes."""
    named = members(result)
    file = _Builder(result.mesh, np.shape(result.code))
    attrs = {"format": FORMAT, "format_version": VERSION, "source": f"jgeo {version('jgeo')}"}
    attrs |= {"inversion": "single"} | ({} if file.batch else {"status": result.status})
    parts = [("model", name, member) for name, member in named.items()]
    guides = result.guides if isinstance(result, JointResult) else {}
    if isinstance(result, JointResult):
        attrs |= {"inversion": "joint", "scheme": result.scheme, "coupling": result.coupling}
        parts += [("separate", name, member) for name, member in result.separate.items()]

    # Models come first, so that they get their plain names and lead the listing.
    owners = []
    for role, name, member in parts:
        words = member.labels
        facts = {"kind": words.kind, "data_units": words.data_unit, "operator": words.operator}
        facts |= {"solver": words.solver, "units": words.model_unit, "prior": words.prior}
        owners.append(file.model(role, name, member.model, index=list(named).index(name), **facts))
    guided = [
        file.model("guide", name, guide, index=index, units=MODEL_UNITS.get(name, ""))
        for index, (name, guide) in enumerate(guides.items())
    ]
    file.geometry()
    for owner, (_, _, member) in zip(owners, parts, strict=True):
        file.fit(owner, member)
    for owner, guide in zip(guided, guides.values(), strict=True):
        file.air(owner, guide)
    if isinstance(result, JointResult):
        file.outcome(None, result)
        file.add(None, "weight", result.weight)
        for key, value in result.factors.items():
            for name, number in value.items() if isinstance(value, dict) else [("", value)]:
                file.add(None, "factor", number, key=key, model=name)
        file.add(None, "trust", result.trust, ["problem"])
        file.add(None, "cross_gradient", result.cross_gradient)
        file.add(None, "likeness", result.likeness)
        file.variables["problem"] = _variable("problem", list(map(str, named)))
    return file.variables, attrs


class _Builder:
    """Variables under names that never clash. A reader finds them by their attributes `role` and `of`."""

    def __init__(self, mesh: Mesh, batch: tuple[int, ...]) -> None:
        self.mesh = mesh
        self.batch = ["batch" if axis == 0 else f"batch_{axis + 1}" for axis in range(len(batch))]
        self.variables: dict[str, Variable] = {}
        self.axes = () if mesh is None else mesh.coordinates
        widths = [f"{name}_width" for name in self.axes]
        self.taken = {
            *self.batch,
            *self.axes,
            *widths,
            "origin",
            "ground",
            "axis",
            "component",
            "problem",
        }

    def fresh(self, wish: str) -> str:
        name = re.sub(r"\W+", "_", wish)[:60].strip("_") or "model"
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def put(self, name: str, values: Any, dims: list[str], attrs: Mapping[str, Any]) -> str:
        """Batch axes lead, `dims` follow, and any further axis gets a name of its own."""
        values = np.asarray(values)
        dims = [*self.batch, *dims]
        dims += [self.fresh(f"{name}_axis") for _ in range(values.ndim - len(dims))]
        stated = {key: value for key, value in attrs.items() if not isinstance(value, str | None) or value}
        self.variables[name] = _variable(dims, values, stated)
        return name

    def add(
        self,
        of: str | None,
        role: str,
        values: Any,
        dims: list[str] | None = None,
        key: str = "",
        **attrs: Any,
    ) -> None:
        name = self.fresh(f"{of or 'joint'}_{role}_{key}")
        self.put(name, values, dims or [], {"role": role, "of": of, "key": key, **attrs})

    def geometry(self) -> None:
        mesh, metres = self.mesh, {"units": "m"}
        if mesh is None:
            return
        for name, centres, widths in zip(mesh.coordinates, mesh.centres, mesh.widths, strict=True):
            self.variables[name] = _variable(name, centres, metres | AXES.get(name, {}))
            self.variables[f"{name}_width"] = _variable(name, widths, metres)
        self.variables["origin"] = _variable("axis", np.array(mesh.origin), metres)
        if mesh.ground is not None:
            self.variables["ground"] = _variable(mesh.coordinates[-2::-1], mesh.ground, metres)

    def model(self, role: str, name: str, values: Any, **attrs: Any) -> str:
        values, dims = np.asarray(values), list(self.axes[::-1])
        if dims and values.ndim > len(self.batch) + len(dims):
            dims.insert(0, "component")
            if values.shape[len(self.batch)] == 3:
                self.variables["component"] = _variable("component", ["east", "north", "down"])
        masked = np.where(self.mesh.rock, values, np.nan) if self.mesh and self.mesh.air.any() else values
        label = self.fresh(f"{name}_separate" if role == "separate" else str(name))
        return self.put(label, masked, dims, {"long_name": str(name), "role": role, **attrs})

    def air(self, of: str, model: Any) -> None:
        """What the air cells held, which the model's variable hides."""
        if self.mesh and self.mesh.air.any():
            self.add(of, "air", np.asarray(model)[..., ~self.mesh.rock])

    def fit(self, of: str, result: Result) -> None:
        datum = self.fresh(f"{of}_datum")
        for role in ("observed", "sigma", "predicted"):
            self.add(of, role, getattr(result, role), [datum], units=result.labels.data_unit)
        if result.positions is not None:
            dims = [datum, self.fresh(f"{of}_coordinate")]
            self.add(of, "stations", result.stations, dims, units="m")
            self.add(of, "positions", result.positions, dims, units="m")
        for role in ("chi2", "target", "alpha"):
            self.add(of, role, getattr(result, role))
        for key, value in result.settings.items():
            self.add(of, "setting", value, key=key)
        if result.layout is not None and result.unknowns is not None:
            for key, value in result.layout.named(jax.device_get(result.unknowns)).items():
                self.add(of, "parameter", value, key=key)
        for key, value in result.fields.items():
            extra = np.ndim(value) - len(self.batch) - self.mesh.ndim
            dims = [self.fresh(f"{of}_{key}_axis") for _ in range(extra)] + list(self.mesh.coordinates[::-1])
            self.put(self.fresh(f"{of}_{key}"), value, dims, {"role": "field", "of": of, "key": key})
        for index, (key, text) in enumerate(result.notes):
            attrs = {"role": "note", "of": of, "key": key, "text": text}
            self.variables[self.fresh(f"{of}_note_{key}")] = _variable((), index, attrs)
        self.outcome(of, result)
        self.air(of, result.model)

    def outcome(self, of: str | None, outcome: Outcome) -> None:
        meanings = " ".join(status.replace(" ", "_") for status in STATUSES)
        codes = np.arange(len(STATUSES), dtype=np.int32)
        self.add(of, "status", outcome.code, flag_values=codes, flag_meanings=meanings)
        self.add(of, "iterations", outcome.iterations)
        iteration = self.fresh(f"{of or 'joint'}_iteration")
        for key, rows in outcome.records.items():
            by_problem = isinstance(outcome, JointResult) and key in ("chi2", "change")
            self.add(of, "history", rows, [iteration] + ["problem"] * by_problem, key=key)
