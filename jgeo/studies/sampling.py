"""Ensembles of models by randomise-then-optimise."""

import dataclasses
import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import xarray as xr
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.differences import Model
from jgeo.objective.problem import Problem
from jgeo.objective.regularisers import Regulariser
from jgeo.solvers.invert import default_solver, solve
from jgeo.solvers.regularised import Regularised
from jgeo.solvers.result import Result
from jgeo.studies.solution import solved
from jgeo.studies.sweeping import sweep


class _Shaken(Regulariser):
    """A regulariser with its reweighting fixed by the model `at`, and noise added to its residuals."""

    original: Regulariser
    at: Model
    noise: list[Array]

    def parts(self, model: Model, mesh: Mesh, weights: Array, at: Model) -> list[Array]:
        parts = self.original.parts(model, mesh, weights, self.at)
        return [part + noise for part, noise in zip(parts, self.noise, strict=True)]

    def stiffness(self, ndim: int) -> Float[ArrayLike, " 1+ndim"]:
        return self.original.stiffness(ndim) * self.original.quadratic


def _randomised(problem: Problem, result: Result, key: PRNGKeyArray) -> Problem:
    """The problem with every residual of χ² + α·penalty moved by a unit normal draw."""
    if problem.regulariser is None:
        raise InputError("the problem has no regulariser to draw from; sample its χ² instead")
    parts = [problem.data, *problem.penalty_parts(result.model)(result.model)]
    keys = jax.random.split(key, len(parts))
    first, *others = (jax.random.normal(k, p.shape, p.dtype) for k, p in zip(keys, parts, strict=True))
    noise = [draw / jnp.sqrt(result.alpha) for draw in others]
    values = (
        problem.data + problem.sigma * first,
        _Shaken(problem.regulariser, result.model - problem.reference, noise),
        result.model,
        jnp.full_like(problem.target, jnp.inf),  # the noise is now there twice, so χ² has no target
    )
    return eqx.tree_at(lambda p: (p.data, p.regulariser, p.start, p.target), problem, values)


def ensemble(
    problem: Problem,
    result: Result,
    key: PRNGKeyArray,
    *,
    members: int = 100,
    solver: Regularised | None = None,
    **options: Any,
) -> xr.Dataset:
    """Draw models from the posterior exp(−(χ² + α·penalty)/2), with the result's α.

    Each member is an inversion with noise added to the data and to the regulariser's residuals. The draws
    are exact for linear physics with a quadratic regulariser and no bounds, and otherwise approximate.
    A norm below 2 keeps the result's reweighting. The spread is only as true as the regulariser is a prior.
    For a joint result, or a prior other than the smooth one, see `uncertainty`.

    Args:
        members: how many to draw. A deviation's own relative error is about 1/√(2·members).
        solver: for the members; its α is replaced. By default that of `invert`, at a tolerance of 1e-3.
        options: `path`, `client`, `batch`, `version` and `progress`, as for `sweep`.

    Returns:
        `model` and `status` along `member`, and their `model_mean` and `model_std`. Air is NaN.
    """
    problem = solved(problem, result)
    if not isinstance(members, int) or members < 2:
        raise InputError(f"members is {members!r}; give a whole number, 2 or more")
    if not isinstance(key, jax.Array):
        raise InputError(f"key is {key!r}; give a JAX key, such as jax.random.key(0)")
    solver = solver or dataclasses.replace(default_solver(problem), tolerance=1e-3)  # type: ignore[assignment, call-arg]
    if not isinstance(solver, Regularised):
        raise InputError(f"the solver is {solver!r}; give one that takes an α, such as jgeo.GaussNewton()")
    if any(part.ndim == 0 for part in jax.eval_shape(problem.penalty_parts(result.model), result.model)):
        raise InputError("the regulariser returns a scalar, which cannot be randomised; return its residuals")
    fixed = dataclasses.replace(solver, alpha=result.alpha)

    def draw(member: Array) -> Result:
        return solve(_randomised(problem, result, jax.random.fold_in(key, member)), fixed)

    drawn = sweep(draw, {"member": range(members)}, **options).drop_vars(["alpha", "chi2"])
    if unfinished := int((drawn["status"] == "iteration limit").sum()):
        message = f"{unfinished} of {members} members did not converge; give a solver with more iterations"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    sound = drawn["model"].isel(member=(drawn["error"] == "").values)
    return drawn.assign(
        model_mean=sound.mean("member", skipna=False, keep_attrs=True),
        model_std=sound.std("member", ddof=1, skipna=False, keep_attrs=True),
    )
