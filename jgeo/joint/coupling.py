"""A penalty that ties models together: in their own units, or free of them."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.differences import Model, cell_measure
from jgeo.objective.penalty import root

Models = Mapping[str, Model]


class Coupling(eqx.Module):
    """A coupling in physical units: `function(models, mesh)`, where `models` holds each model by name.

    The function returns residuals, which are squared and summed, or a scalar, which may be negative.
    Residuals of the mesh's shape are weighted by volume, and masked in air. The sum is added to χ² with the
    `weight` of `invert_joint`, by default 1, which suits −2 ln p of a prior p.
    """

    function: Callable[..., Array]

    def __check_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"coupling is {self.function!r}; give a function such as jgeo.cross_gradient, or None"
            )

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", "custom")

    def values(self, models: Models, mesh: Mesh) -> list[Any]:
        return [self.function(dict(models), mesh)]

    def parts(self, models: Models, mesh: Mesh) -> list[Array]:
        parts = [jnp.asarray(value) for value in self.values(models, mesh)]
        if any(jnp.iscomplexobj(part) for part in parts):
            raise InputError(f"the coupling {self.name} returns complex numbers; return both parts, stacked")
        return [p * cell_measure(mesh, p.dtype) if p.shape[-mesh.ndim :] == mesh.shape else p for p in parts]


class ScaleFree(Coupling):
    """`function(a, b, mesh)` over every pair, of each model's structure divided by its `scales` entry."""

    references: dict[str, Array]
    scales: dict[str, Scalar]
    names: tuple[str, ...] = eqx.field(static=True)
    guides: tuple[str, ...] = eqx.field(static=True)

    def values(self, models: Models, mesh: Mesh) -> list[Any]:
        seen = {n: structure(m, self.references.get(n, 0), mesh) / self.scales[n] for n, m in models.items()}
        return [self.function(seen[a], seen[b], mesh) for a, b in pairs(self.names, self.guides)]


def structure(model: Model, reference: Any, mesh: Mesh) -> Model:
    """The departure from the reference, or its size if it is a vector.

    A background, such as velocity's rise with depth, is no shared structure.
    """
    departure = model - reference
    return departure if departure.ndim == mesh.ndim else root(jnp.sum(departure**2, axis=0))


def pairs(names: tuple[str, ...], guides: tuple[str, ...]) -> list[tuple[str, str]]:
    return [*itertools.combinations(names, 2), *itertools.product(names, guides)]


AnyCoupling = Coupling | Callable[[Model, Model, Mesh], Array]
