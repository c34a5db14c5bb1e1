"""Holding stations back, to judge an inversion by data that it never saw."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, Scalar

from jgeo.errors import InputError
from jgeo.objective.checks import traced
from jgeo.objective.differences import Model
from jgeo.objective.problem import Data, Problem, usual_target
from jgeo.physics.operator import Operator, facts_of


class _Rows(eqx.Module):
    """Some of a function's data."""

    whole: Any
    rows: Int[Array, " n"]

    def __call__(self, model: Model) -> Data:
        return self.whole(model)[self.rows]


def hold_out(problem: Problem, held: Bool[ArrayLike, " n"]) -> tuple[Problem, Callable[[Model], Scalar]]:
    """The problem without the `held` data, and a function that gives a model's χ²/N on them.

    Both can be differentiated. A trend is fitted to the data that are kept, and extended to the others.

    Args:
        held: True for each datum to hold back; not traced.
    """
    if traced(held):
        raise InputError("held is traced, but it sets the number of data; make it outside jit, vmap and grad")
    held = np.asarray(held)
    if held.dtype != bool or held.shape != problem.data.shape or held.all() or not held.any():
        raise InputError(
            f"held is {held.dtype} of shape {held.shape}; give True or False for each of the "
            f"{len(problem.data)} data, with some of both"
        )
    kept, whole = np.flatnonzero(~held), problem.forward
    positions = None if whole.positions is None else whole.positions[kept]
    forward = Operator(_Rows(whole, jnp.asarray(kept)), **facts_of(whole) | {"positions": positions})
    counts = [int(part.sum()) for part in np.split(~held, np.cumsum(problem.counts)[:-1])]
    if 0 in counts:
        raise InputError("held takes the whole of one data term; keep some of each, or leave that term out")
    target = problem.target * (usual_target(len(kept)) / usual_target(len(held)))
    data, sigma = problem.data[kept], problem.sigma[kept]
    training = problem.replace(forward=forward, data=data, sigma=sigma, target=target, counts=tuple(counts))

    terms = problem.trend_terms
    if terms is not None:  # make them orthonormal over the kept data
        gram = terms[kept].T @ terms[kept]
        factor = jnp.linalg.cholesky(
            gram + 100 * jnp.finfo(gram.dtype).eps * jnp.eye(len(gram), dtype=gram.dtype)
        )
        terms = jax.scipy.linalg.solve_triangular(factor, terms.T, lower=True).T
        training = eqx.tree_at(lambda p: p.trend_terms, training, terms[kept])

    def misfit(model: Model) -> Scalar:
        residual = problem.whiten(whole(problem.model_of(model)))
        if terms is not None:
            residual -= terms @ (residual[kept] @ terms[kept])
        return jnp.mean(residual[held] ** 2)

    return training, misfit
