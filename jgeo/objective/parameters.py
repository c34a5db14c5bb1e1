"""Unknowns that are not the model itself: any pytree, which solvers see as one vector."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jgeo.errors import InputError
from jgeo.objective.checks import cast, traced

Vector = Float[Array, "*batch unknowns"]


@dataclasses.dataclass(frozen=True, eq=False)
class Fixed:
    """A leaf that is not solved for, such as a network's activation. An array is known by its identity."""

    value: Any

    def __hash__(self) -> int:
        return id(self.value) if eqx.is_array(self.value) else hash(self.value)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Fixed)
            and hash(self) == hash(other)
            and (eqx.is_array(self.value) or self.value == other.value)
        )


class Layout(NamedTuple):
    """How a vector unfolds into a pytree: for each leaf, its shape, or else its fixed value."""

    structure: Any
    slots: tuple[tuple[int, ...] | Fixed, ...]

    @classmethod
    def of(cls, parameters: PyTree) -> "Layout":
        """Floats and arrays of floats are unknowns. So are whole numbers, outside Equinox modules."""

        def slots(node: Any) -> list[tuple[int, ...] | Fixed]:
            kinds = "f" if isinstance(node, eqx.Module) else "fiu"
            leaves = jax.tree.leaves(node)
            if any(_kind(leaf) == "c" for leaf in leaves):
                raise InputError("parameters holds complex numbers; give their real and imaginary parts")
            return [np.shape(leaf) if _kind(leaf) in kinds else Fixed(leaf) for leaf in leaves]

        nodes = jax.tree.leaves(parameters, is_leaf=lambda node: isinstance(node, eqx.Module))
        layout = cls(jax.tree.structure(parameters), tuple(slot for node in nodes for slot in slots(node)))
        if not sum(layout.sizes):
            raise InputError(f"parameters is {parameters!r}, which holds no number; give the starting values")
        return layout

    @property
    def sizes(self) -> list[int]:
        return [math.prod(slot) for slot in self.slots if not isinstance(slot, Fixed)]

    def flatten(self, tree: PyTree, dtype: Any, name: str = "parameters", missing: float = np.nan) -> Any:
        """The vector of a pytree in this layout. A leaf may be one number for a whole array, or None."""
        try:
            pairs = zip(self.structure.flatten_up_to(tree), self.slots, strict=True)
            xp = jnp if traced(tree) else np
            return xp.concatenate([
                xp.broadcast_to(cast(missing if leaf is None else leaf, dtype), slot).ravel()
                for leaf, slot in pairs
                if not isinstance(slot, Fixed)
            ])  # fmt: skip
        except (ValueError, TypeError):
            raise InputError(
                f"{name} does not have the structure of the parameters, to which it applies. Give one of "
                "that structure; to bound the model itself, let the parametrisation do so, as exp or tanh do"
            ) from None

    def unflatten(self, vector: Vector) -> PyTree:
        ends, batch = np.cumsum(self.sizes), vector.shape[:-1]
        pieces = (vector[..., end - size : end] for size, end in zip(self.sizes, ends, strict=True))
        leaves = [s.value if isinstance(s, Fixed) else next(pieces).reshape(batch + s) for s in self.slots]
        return jax.tree.unflatten(self.structure, leaves)

    def named(self, vector: Vector) -> dict[str, Array]:
        """The unknown leaves by their paths, such as "layers.0.weight"."""
        leaves = jax.tree.leaves_with_path(self.unflatten(vector))
        return {
            jax.tree_util.keystr(path, simple=True, separator=".") or "parameters": leaf
            for (path, leaf), slot in zip(leaves, self.slots, strict=True)
            if not isinstance(slot, Fixed)
        }

    def mean_by_leaf(self, vector: Vector) -> Vector:
        """Each entry replaced by the mean of its own array."""
        leaf = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return (
            jax.ops.segment_sum(vector, leaf, len(self.sizes))
            / np.maximum(self.sizes, 1).astype(vector.dtype)
        )[leaf]


def _kind(leaf: Any) -> str:
    """NumPy's letter for the kind of number, or "O" for anything else, a random key included."""
    dtype = np.dtype(type(leaf)) if isinstance(leaf, int | float | complex) else getattr(leaf, "dtype", None)
    return dtype.kind if isinstance(dtype, np.dtype) else "O"


class Parametrisation(eqx.Module):
    """From the vector of unknowns to the model. Without a `function`, the parameters are the model."""

    function: Callable[[PyTree], Array] | None
    layout: Layout = eqx.field(static=True)

    def __call__(self, unknowns: Vector) -> Any:
        parameters = self.layout.unflatten(unknowns)
        if self.function is None:
            return parameters
        return jnp.asarray(self.function(parameters), unknowns.dtype)
