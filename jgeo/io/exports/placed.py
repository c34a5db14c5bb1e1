"""A result with its place on the map, and every array that it holds on its mesh."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jgeo.errors import InputError, warn
from jgeo.geometry.crs import LOCAL, horizontal_unit, is_projected, label, parse
from jgeo.geometry.profiles import Line
from jgeo.io.text.encoding import PathLike
from jgeo.joint.members import MODEL_UNITS, members
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.priors.units import units_of
from jgeo.solvers.result import Result

Inverted = Result | JointResult | PathLike
_OTHER_UNITS = {"probability": "", "seen": "", "body": "", "dip": "°", "strike": "°"}


class Placed(NamedTuple):
    """`line` is where a profile lies, and `options` is the JSON of the run's options, if these are known."""

    result: Result | JointResult
    crs: str | None
    line: Line | None
    options: str


class Layer(NamedTuple):
    """One value a cell.

    Attributes:
        of: the model that it is, or belongs to.
        role: "model", "separate", "guide", a vector's component, or the key of one of the model's fields.
        classes: the names that whole numbers stand for, if they do.
    """

    name: str
    of: str
    role: str
    unit: str
    stored: Any
    classes: tuple[str, ...] = ()

    def values(self, mesh: Mesh) -> Float[np.ndarray, "*shape"]:
        """With NaN in the air; of a vector, its length."""
        values = np.asarray(self.stored, float)
        values = np.linalg.norm(values, axis=0) if values.ndim > mesh.ndim else values
        return np.where(mesh.rock & np.isfinite(values), values, np.nan)


def placed(source: Inverted, crs: str | None = None, line: Sequence[float] | None = None) -> Placed:
    """A result, or a result's file with what it says of its place. `crs` and `line` fill in the rest."""
    attrs: dict[str, Any] = {}
    if isinstance(source, str | os.PathLike):
        from jgeo.io.results import load_with_attributes

        source, attrs = load_with_attributes(source)
    members(source)
    if np.ndim(source.code):
        raise InputError(
            f"the result is a batch of shape {source.code.shape}; "
            "give one member, such as jax.tree.map(lambda x: x[0], result)"
        )
    own = None if attrs.get("crs", LOCAL) == LOCAL else str(attrs["crs"])
    crs = None if crs == LOCAL else crs
    if crs and own and parse(crs) != parse(own):
        raise InputError(f"the result is in {label(own)}, and is not reprojected; leave out crs={crs!r}")
    if crs and not (is_projected(crs) and horizontal_unit(crs) == 1):
        raise InputError(f"a mesh is in metres, but {label(crs)} is not; give the projection that it lies in")
    if line is None and all(f"profile_{name}" in attrs for name in Line._fields):
        line = [attrs[f"profile_{name}"] for name in Line._fields]
    if line is not None and (np.shape(line) != (3,) or not np.isfinite(line).all()):
        raise InputError(f"line is {line}; give the easting and northing of distance 0, and the azimuth")
    on_map = None if line is None else Line(*map(float, line))
    if on_map and source.mesh is not None and source.mesh.ndim == 3:
        raise InputError("a line places a profile, but this result is in 3D; leave it out")
    return Placed(source, own or crs, on_map, str(attrs.get("options", "")))


def for_export(source: Inverted, crs: str | None, line: Sequence[float] | None) -> tuple[Placed, list[Layer]]:
    """The result and its layers. It says so where the export cannot be placed on the map."""
    found = placed(source, crs, line)
    if not (layers := layers_of(found.result)):
        raise InputError("the result has no model on a mesh, so there is nothing to export")
    return _on_map(found), layers


def _on_map(found: Placed) -> Placed:
    if found.result.mesh.ndim == 2 and found.line is None:
        warn(
            "the profile's place on the map is not known, so the export has only distances; "
            "give line=(EASTING, NORTHING, AZIMUTH)"
        )
        return found._replace(crs=None)
    if found.crs is None:
        warn("the result names no projection, so the export has none; if there is one, give crs=CODE")
    return found


def layers_of(result: Result | JointResult) -> list[Layer]:
    """The models, the separate ones, the guides and the fields, each under a name of its own."""
    mesh, taken = result.mesh, {"easting", "northing", "elevation", "distance", "depth", "ground"}
    if mesh is None:
        return []
    layers = []
    for layer in _candidates(result):
        if np.shape(layer.stored) in (mesh.shape, (3, *mesh.shape)):
            name = layer.name
            while name in taken:
                name += "_"
            taken.add(name)
            layers.append(layer._replace(name=name))
    return layers


def _candidates(result: Result | JointResult) -> Iterator[Layer]:
    named = members(result)
    for name, member in named.items():
        unit = member.labels.model_unit
        yield Layer(name, name, "model", unit, member.model)
        if member.model.shape == (3, *result.mesh.shape):
            for way, part in zip(("east", "north", "down"), np.asarray(member.model), strict=True):
                yield Layer(f"{name}_{way}", name, way, unit, part)
    if isinstance(result, JointResult):
        for name, alone in result.separate.items() if result.coupling != "none" else ():
            yield Layer(f"{name}_separate", name, "separate", alone.labels.model_unit, alone.model)
        for name, guide in result.guides.items():
            yield Layer(name, name, "guide", MODEL_UNITS.get(name, ""), guide)
    for name, member in named.items():
        for key, field in member.fields.items():
            if key != "units":
                unit = _OTHER_UNITS.get(key, member.labels.model_unit)
                yield Layer(f"{name}_{key}", name, key, unit, field)
    if units := units_of(result):
        yield Layer("rock", "", "units", "", units.model, units.names)


def ground_of(mesh: Mesh) -> Float[np.ndarray, "*columns"]:
    """The elevation from which depths count."""
    return mesh.surface if mesh.ground is None else mesh.ground
