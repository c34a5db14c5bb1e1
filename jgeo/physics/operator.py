"""What a built-in forward operator tells the rest of jgeo about itself."""

import abc
import copy
from typing import Any, TypeVar

import equinox as eqx
import jax
from jaxtyping import Array, Float, PyTree

from jgeo.mesh import Mesh

Module = TypeVar("Module", bound=eqx.Module)


class Operator(eqx.Module):
    """A pure function from a model on `mesh` to data, with the facts that defaults and figures need.

    Any callable can stand in a `Problem`; an `Operator` only spares the user some arguments.

    Attributes:
        mesh: where the model lives.
        kind: the data's name: "gravity", "gzz", "magnetic", "traveltime", ...
        data_unit, model_unit: labels, such as "mGal" and "g/cm³".
        method: how the product is computed, such as "fft" or "dense".
        linear: whether the data are linear in the model.
        decay: the power of depth with which a cell's effect falls, for depth weighting; 0 for none.
        positions: where each datum is taken, relative to `mesh.origin`. For a traveltime, the shot's
            coordinates and then the receiver's.
    """

    mesh: eqx.AbstractVar[Mesh]
    kind: eqx.AbstractVar[str]
    data_unit: eqx.AbstractVar[str]
    model_unit: eqx.AbstractVar[str]
    method: eqx.AbstractVar[str]
    linear: eqx.AbstractVar[bool]
    decay: eqx.AbstractVar[float]
    positions: eqx.AbstractVar[Float[Array, "n columns"]]

    @property
    def model_shape(self) -> tuple[int, ...]:
        """The mesh's shape, after a leading axis of components if the unknown is a vector."""
        return self.mesh.shape

    @abc.abstractmethod
    def __call__(self, model: Float[Array, "*shape"]) -> Float[Array, " n"]:
        """The data that `model` predicts. Air cells are ignored, whatever they hold."""


def altered(module: Module, **fields: Any) -> Module:
    """A copy with other values in these fields. Unlike `eqx.tree_at`, it reaches static ones."""
    twin = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(twin, name, value)
    return twin


def with_rough_derivatives(tree: PyTree) -> PyTree:
    """`tree`, with a cheaper derivative, good to about 1e-3, in each operator that has one."""

    def can(node: object) -> bool:
        return hasattr(node, "with_rough_derivative")

    return jax.tree.map(lambda node: node.with_rough_derivative() if can(node) else node, tree, is_leaf=can)
