"""What a solver is: a first state and a step."""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree, Scalar, ScalarLike

from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio, root
from jgeo.objective.problem import Data, Problem
from jgeo.solvers.loop import Iterative


def model_change(new: Model, old: Model) -> Scalar:
    """100·√mean((new − old)²/(old² + ε)) in %, where √ε is a tenth of the largest value."""
    floor = 0.1 * jnp.maximum(jnp.abs(new).max(), jnp.abs(old).max())
    return 100 * root(jnp.mean(ratio((new - old) ** 2, old**2 + floor**2)))


class State(eqx.Module):
    """Where a solver stands.

    Attributes:
        model, predicted, chi2: the model, its data and their misfit.
        alpha: the regularisation strength that gave the model; 0 if the solver has none.
        change: how far the last step moved the model, in %.
        inner: conjugate-gradient or other inner steps so far.
        done: whether the solver has finished.
        failed: whether it finished because a step was not finite.
        memory: whatever else the solver carries, as a pytree of arrays.
    """

    model: Model
    predicted: Data
    chi2: Scalar
    alpha: Scalar
    change: Scalar
    inner: Array
    done: Bool[Array, ""]
    failed: Bool[Array, ""]
    memory: PyTree

    @classmethod
    def at(cls, problem: Problem, model: Model, alpha: ScalarLike, memory: PyTree = None) -> "State":
        """The state before the first step."""
        predicted = problem.predict(model)
        chi2 = jnp.sum(problem.whiten(predicted) ** 2)
        zero, alpha = jnp.zeros_like(chi2), jnp.asarray(alpha, chi2.dtype)
        failed = ~jnp.isfinite(chi2)
        return cls(model, predicted, chi2, alpha, zero, jnp.zeros((), jnp.int32), failed, failed, memory)

    def moved(self, problem: Problem, model: Model, predicted: Data, inner: ScalarLike = 0) -> "State":
        """The state at a new model. If that is not finite, the old one stays and the solver is done."""
        chi2 = jnp.sum(problem.whiten(predicted) ** 2)
        sound = jnp.isfinite(chi2) & jnp.isfinite(model).all()
        model = jnp.where(sound, model, self.model)
        return self.replace(
            model=model,
            predicted=jnp.where(sound, predicted, self.predicted),
            chi2=jnp.where(sound, chi2, self.chi2),
            change=model_change(model, self.model),
            inner=self.inner + inner,
            done=~sound,
            failed=~sound,
        )

    def replace(self, **fields: Any) -> "State":
        return dataclasses.replace(self, **fields)

    def record(self) -> dict[str, Array]:
        return {"chi2": self.chi2, "alpha": self.alpha, "change": self.change, "inner": self.inner}


class Solver(Iterative):
    """An algorithm for one problem. Give it `iterations`, `init` and `step`, and `invert` does the rest."""

    @property
    def seeks_fit(self) -> bool:
        """Whether it goes on until the data are fitted, and does not minimise a given objective."""
        return True

    @property
    def minimises_penalty(self) -> bool:
        """Whether its α is the strength of the problem's own regulariser."""
        return False

    def first_alpha(self, problem: Problem) -> ScalarLike:
        """The regularisation strength to start with."""
        return 0.0

    def init(self, problem: Problem, alpha: ScalarLike) -> State:
        """The state before the first step. A joint scheme passes the `alpha` of the separate inversion."""
        return State.at(problem, problem.first_model(), alpha)

    @abc.abstractmethod
    def step(self, problem: Problem, state: State, /) -> State:
        """One iteration; it sets `done` when there is no more to do."""
