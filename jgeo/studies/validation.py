"""Holding stations back, to judge an inversion by data that it never saw."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Scalar

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.checks import traced
from jgeo.objective.differences import Model
from jgeo.objective.problem import Data, Problem
from jgeo.physics.operator import Operator


class _Rows(eqx.Module):
    """Some of a function's data."""

    whole: Any
    rows: Int[Array, " n"]

    def __call__(self, model: Model) -> Data:
        return self.whole(model)[self.rows]


class _OperatorRows(_Rows, Operator):
    """Some of an operator's data, with all that it says about itself."""

    mesh: Mesh = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    data_unit: str = eqx.field(static=True)
    model_unit: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    linear: bool = eqx.field(static=True)
    decay: float = eqx.field(static=True)
    positions: Float[Array, "n columns"]

    @property
    def model_shape(self) -> tuple[int, ...]:
        return self.whole.model_shape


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
    forward = _Rows(whole, jnp.asarray(kept))
    if isinstance(whole, Operator):
        facts = ("mesh", "kind", "data_unit", "model_unit", "method", "linear", "decay")
        copied = {name: getattr(whole, name) for name in facts}
        forward = _OperatorRows(whole=whole, rows=forward.rows, positions=whole.positions[kept], **copied)
    before, after = (n + math.sqrt(2 * n) for n in (len(held), len(kept)))
    values = forward, problem.data[kept], problem.sigma[kept], problem.target * after / before
    training = eqx.tree_at(lambda p: (p.forward, p.data, p.sigma, p.target), problem, values)

    terms = problem.trend_terms
    if terms is not None:  # make them orthonormal over the kept data
        gram = terms[kept].T @ terms[kept]
        factor = jnp.linalg.cholesky(
            gram + 100 * jnp.finfo(gram.dtype).eps * jnp.eye(len(gram), dtype=gram.dtype)
        )
        terms = jax.scipy.linalg.solve_triangular(factor, terms.T, lower=True).T
        training = eqx.tree_at(lambda p: p.trend_terms, training, terms[kept])

    def misfit(model: Model) -> Scalar:
        residual = problem.whiten(whole(model))
        if terms is not None:
            residual -= terms @ (residual[kept] @ terms[kept])
        return jnp.mean(residual[held] ** 2)

    return training, misfit
