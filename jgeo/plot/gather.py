"""The models to draw, checked and on the host, from whatever the user gave."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from jgeo.errors import InputError
from jgeo.joint.members import MODEL_UNITS, members
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.solvers.result import Result

Models = Result | JointResult | Mapping[str, ArrayLike | Result]
Comparison = Models | Mapping[str, Models]


class Gathered(NamedTuple):
    """{row label: {name: model}} with NaN in the air, each name's unit, and results and vectors by both."""

    rows: dict[str, dict[str, np.ndarray]]
    mesh: Mesh
    units: dict[str, str]
    results: dict[tuple[str, str], Result]
    vectors: dict[tuple[str, str], np.ndarray]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows.values() for name in row))

    def pairs(self) -> list[tuple[str, str]]:
        """The pairs of names that some row holds."""
        found = [
            pair
            for pair in itertools.combinations(self.names, 2)
            if any(set(pair) <= set(row) for row in self.rows.values())
        ]
        if not found:
            raise InputError(f"this figure needs two models side by side, but got only {self.names}")
        return found

    def label(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if self.units[name] else name


def unbatched(result: Result | JointResult) -> dict[str, Result]:
    """Each model's result by name."""
    named = members(result)
    if np.ndim(result.code):
        raise InputError(
            f"the result is a batch of shape {result.code.shape}; "
            "draw one member, such as jax.tree.map(lambda x: x[0], result)"
        )
    return named


def as_rows(source: Any) -> Mapping[str, Any]:
    """A joint result as its separate and joint rows; any other single set of models as one row."""
    if isinstance(source, JointResult):
        separate = source.separate | source.guides
        return {"separate": separate} | ({} if source.coupling == "none" else {"joint": source})
    if not isinstance(source, Mapping):
        return {"": source}
    values = list(source.values())
    nested = any(isinstance(row, Mapping | JointResult) for row in values)
    one_property = (
        all(isinstance(v, Result) for v in values) and len({v.labels.model_unit for v in values}) == 1
    )
    return source if nested or one_property else {"": source}


def gather(rows: Mapping[str, Any], mesh: Mesh | None, units: Mapping[str, str] | None = None) -> Gathered:
    named = {str(label): _named(row) for label, row in rows.items()}
    if not named:
        raise InputError("there is nothing to draw; give at least one row of models")
    results = [(name, v) for row in named.values() for name, v in row.items() if isinstance(v, Result)]
    if mesh is None and results:
        mesh = results[0][1].mesh
    if not isinstance(mesh, Mesh):
        raise InputError("arrays say nothing of where they lie; give their jgeo.Mesh as mesh")
    for name, result in results:
        unbatched(result)
        if result.mesh != mesh:
            raise InputError(f"{name!r} is on {result.mesh}, but the figure on {mesh}; draw them apart")
    known = MODEL_UNITS | {name: r.labels.model_unit for name, r in results} | dict(units or {})
    arrays = {label: {n: in_rock(v, mesh, n) for n, v in row.items()} for label, row in named.items()}
    owners = {(label, n): v for label, row in named.items() for n, v in row.items() if isinstance(v, Result)}
    given = {(label, n): getattr(v, "model", v) for label, row in named.items() for n, v in row.items()}
    vectors = {key: np.asarray(v, float) for key, v in given.items() if np.shape(v) == (3, *mesh.shape)}
    labels = {n: known.get(n, "") for row in arrays.values() for n in row}
    return Gathered(arrays, mesh, labels, owners, vectors)


def _named(source: Any) -> Mapping[str, Any]:
    if isinstance(source, Result | JointResult):
        return unbatched(source) | getattr(source, "guides", {})
    if not isinstance(source, Mapping) or not source:
        raise InputError(f"cannot draw this {type(source).__name__}; give a result, or {{name: model}}")
    return source


def in_rock(model: ArrayLike | Result, mesh: Mesh, name: str) -> np.ndarray:
    """The model with NaN in the air; of a vector model, its length."""
    values = np.asarray(model.model if isinstance(model, Result) else model, float)
    if values.shape == (3, *mesh.shape):
        values = np.linalg.norm(values, axis=0)
    if values.shape != mesh.shape:
        raise InputError(f"{name!r} has shape {values.shape}; give a model of the mesh's, {mesh.shape}")
    return np.where(mesh.rock & np.isfinite(values), values, np.nan)
