"""Data terms: several operators that see one model, and the trend that each may carry."""

import itertools
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.checks import on_device, traced
from jgeo.objective.penalty import ratio
from jgeo.physics.operator import Operator

Data = Float[Array, " n"]


class EndToEnd(eqx.Module):
    """The data of several functions of one model."""

    functions: tuple[Callable[[Array], Data], ...]

    def __call__(self, model: Array) -> Data:
        return jnp.concatenate([function(model) for function in self.functions])


def end_to_end(arrays: Sequence[Array]) -> Array:
    return on_device((jnp if traced(arrays) else np).concatenate(arrays))


def joined(operators: Sequence[Operator], mesh: Mesh | None) -> Operator:
    """One operator for all the terms. Its labels are theirs, joined by "+"."""
    if len(operators) == 1:
        return operators[0]
    placed = {None if o.positions is None else o.positions.shape[1] for o in operators}
    decays = [o.decay for o in operators if o.decay]
    return Operator(
        EndToEnd(tuple(operators)),
        mesh,
        model_shape=next((o.model_shape for o in operators if o.mesh is not None), None),
        positions=end_to_end([o.positions for o in operators])
        if len(placed - {None}) == len(placed) == 1
        else None,
        model_unit=next((o.model_unit for o in operators if o.model_unit), ""),
        linear=min((o.linear for o in operators), key=[False, None, True].index),
        decay=sum(decays) / max(len(decays), 1),
        notes=tuple(dict.fromkeys(note for o in operators for note in o.notes)),
        **{word: "+".join(getattr(o, word) for o in operators) for word in ("kind", "data_unit", "method")},
    )


def trends(operators: Sequence[Operator], sigmas: Sequence[Data], order: int) -> Float[Array, "n terms"]:
    """A polynomial of its own for each term."""
    places = [
        None if o.positions is None or o.mesh is None else o.positions[:, : o.mesh.ndim - 1]
        for o in operators
    ]
    blocks = [_polynomials(where, order, sigma) for where, sigma in zip(places, sigmas, strict=True)]
    return blocks[0] if len(blocks) == 1 else jax.scipy.linalg.block_diag(*blocks)


@eqx.filter_jit
def _polynomials(places: Float[Array, "n axes"] | None, order: int, sigma: Data) -> Float[Array, "n terms"]:
    """An orthonormal basis of the whitened polynomials in the horizontal coordinates."""
    if order not in range(4) or (order and places is None):
        raise InputError(
            f"trend is {order}; give an order from 0 to 3 (only 0 with a plain forward function)"
        )
    columns = [jnp.ones_like(sigma)]
    if places is not None:
        places = places.astype(sigma.dtype)
        places -= places.mean(0)
        places = ratio(places, jnp.abs(places).max())
        for degree in range(1, order + 1):
            columns += [
                jnp.stack(c).prod(0) for c in itertools.combinations_with_replacement(places.T, degree)
            ]
    terms = jnp.stack(columns, axis=1)
    # Stations on one line leave some terms without effect: those get a zero column.
    _, values, directions = jnp.linalg.svd(jax.lax.stop_gradient(terms), full_matrices=False)
    real = values > 100 * jnp.finfo(sigma.dtype).eps * values[0]
    whitened = terms @ directions.T * real / sigma[:, None]
    factor = jnp.linalg.cholesky(whitened.T @ whitened + jnp.diag(~real))
    return jax.scipy.linalg.solve_triangular(factor, whitened.T, lower=True).T
