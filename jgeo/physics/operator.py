"""A forward operator: a function from a model to data, with the facts that defaults and figures need."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.survey import as_points

Notes = tuple[tuple[str, str], ...]
DEFAULTS: dict[str, Any] = {
    "mesh": None,
    "kind": "data",
    "data_unit": "",
    "model_unit": "",
    "method": "function",
    "linear": None,
    "decay": 0.0,
    "positions": None,
    "notes": (),
}


class Operator(eqx.Module):
    """A pure function from a model to data: `Operator(function, mesh, stations=..., kind=..., ...)`.

    Every fact but the function is optional, so `Problem` wraps a plain function by itself. A subclass
    defines `__call__`, and whichever attributes it knows.

    Args:
        function: any JAX function, or Equinox module, from a model to a vector of data.
        stations: where each datum is taken, in the mesh's coordinates. It becomes `positions`.
        model_shape: by default the mesh's shape. A vector in each cell adds a leading axis.

    Attributes:
        mesh: where the model lives.
        kind: the data's name: "gravity", "gzz", "magnetic", "traveltime", ...
        data_unit, model_unit: labels, such as "mGal" and "g/cm³".
        method: how the product is computed, such as "fft" or "dense".
        linear: whether the data are linear in the model; None if that is not known.
        decay: the power of depth with which a cell's effect falls, for depth weighting; 0 for none.
        positions: where each datum is taken, relative to `mesh.origin`. For a traveltime, the shot's
            coordinates and then the receiver's.
        notes: pairs of a name and a text, on what was assumed. A result keeps them.
    """

    if TYPE_CHECKING:

        def __init__(self, *arguments: Any, **facts: Any) -> None: ...

    def __new__(cls, *arguments: Any, **facts: Any) -> "Operator":
        # Fields here would come before a subclass's own, so the plain case is a subclass too.
        return super().__new__(Wrapped if cls is Operator else cls)

    def __getattr__(self, name: str) -> Any:
        if name not in DEFAULTS:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return DEFAULTS[name]

    @property
    def model_shape(self) -> tuple[int, ...]:
        """The mesh's shape, after a leading axis of components if the unknown is a vector."""
        return self.mesh.shape

    def __call__(self, model: Float[Array, "*shape"]) -> Float[Array, " n"]:
        """The data that `model` predicts. Air cells are ignored, whatever they hold."""
        raise NotImplementedError(f"{type(self).__name__} defines no __call__")


class Wrapped(Operator):
    """A function beside its facts. Compiled programs get the function and the numbers, and no labels."""

    function: Callable[[Any], Array]
    mesh: Mesh | None
    positions: Float[Array, "n columns"] | None
    kind: str = eqx.field(static=True)
    data_unit: str = eqx.field(static=True)
    model_unit: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    linear: bool | None = eqx.field(static=True)
    decay: float = eqx.field(static=True)
    notes: Notes = eqx.field(static=True)
    _shape: tuple[int, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[[Any], Array],
        mesh: Mesh | None = None,
        *,
        stations: ArrayLike | None = None,
        model_shape: tuple[int, ...] | None = None,
        **facts: Any,
    ) -> None:
        if not callable(function):
            raise InputError(f"the forward function is {function!r}; give a JAX function of the model")
        if not isinstance(mesh, Mesh | None):
            raise InputError(f"mesh is a {type(mesh).__name__}; give a jgeo.Mesh")
        if unknown := set(facts) - set(DEFAULTS):
            raise InputError(
                f"an operator has no {unknown.pop()!r}; it takes stations, {', '.join(DEFAULTS)}"
            )
        if stations is not None:
            points = as_points(stations)
            if mesh is None or points.shape[1] != mesh.ndim:
                raise InputError(
                    f"stations have {points.shape[1]} coordinates; give a mesh with as many axes"
                )
            facts["positions"] = jax.device_put(points - np.array(mesh.origin))
        self.function, self._shape = function, model_shape and tuple(model_shape)
        for name, value in (DEFAULTS | facts | {"mesh": mesh}).items():
            setattr(self, name, value)

    @property
    def model_shape(self) -> tuple[int, ...]:
        return self._shape or super().model_shape

    def __call__(self, model: Float[Array, "*shape"]) -> Float[Array, " n"]:
        return self.function(model)


def facts_of(operator: Operator) -> dict[str, Any]:
    """All that an operator says about itself, as arguments for another."""
    shape = None if operator.mesh is None else operator.model_shape
    return {name: getattr(operator, name) for name in DEFAULTS} | {"model_shape": shape}


def with_rough_derivatives(tree: PyTree) -> PyTree:
    """`tree`, with a cheaper derivative, good to about 1e-3, in each operator that has one."""

    def can(node: object) -> bool:
        return hasattr(node, "with_rough_derivative")

    return jax.tree.map(lambda node: node.with_rough_derivative() if can(node) else node, tree, is_leaf=can)
