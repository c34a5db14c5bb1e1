"""What a joint scheme is, and the heating and cooling that choose the coupling weight."""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree, Scalar

from jgeo.joint.system import Each, Models, System
from jgeo.objective.checks import require
from jgeo.objective.penalty import total
from jgeo.objective.problem import Data
from jgeo.solvers.loop import Iterative
from jgeo.solvers.solver import model_change

FIRST_WEIGHT = 1.0
HEATING = 4.0
COOLING = 8.0
MOST_SETBACKS = 2
LEAST_REDUCTION, MOST_REDUCTION = 2.0, 150.0
MOST_GROWTH = 1.03


class JointState(eqx.Module):
    """Where a scheme stands. `weight` gave the models, and `next_weight` is the one to try."""

    models: Models
    predicted: tuple[Data, ...]
    chi2: Each
    alphas: Each
    change: Each
    coupling: Scalar
    diagnostics: dict[str, Scalar]
    weight: Scalar
    next_weight: Scalar
    setbacks: Array
    inner: Array
    done: Bool[Array, ""]
    memory: PyTree

    def moved(self, system: System, models: Models, predicted: tuple[Data, ...], inner: Any) -> "JointState":
        return self.replace(
            models=models,
            predicted=predicted,
            chi2=system.chi2(predicted),
            change=jax.vmap(model_change)(models, self.models),
            coupling=total(system.parts(models)).astype(models.dtype),
            diagnostics=system.diagnostics(models),
            weight=self.next_weight,
            inner=self.inner + inner,
        )

    def if_else(self, condition: Array, other: "JointState") -> "JointState":
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), self, other)

    def replace(self, **fields: Any) -> "JointState":
        return dataclasses.replace(self, **fields)

    def record(self) -> dict[str, Array]:
        names = ("chi2", "change", "coupling", "weight", "inner")
        return {name: getattr(self, name) for name in names} | self.diagnostics


class Scheme(Iterative):
    """Ties problems together, starting from their separate inversions.

    Args:
        reduction: heating ends once the coupling's RMS has fallen by this factor, if the data allow it.
            By default it is 150 where the separate models already look alike, and falls to 2 the less they
            do: forcing one structure on rocks that differ fits the data, but spoils the models.
    """

    reduction: float | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if self.reduction is not None:
            require("reduction", self.reduction, lambda r: r > 1, "give a factor above 1, or None")

    def init(self, system: System) -> JointState:
        predicted, zero = system.fits, jnp.zeros_like(system.unit)
        first, count = self.capped(system, zero + FIRST_WEIGHT), jnp.zeros((), jnp.int32)
        return JointState(
            models=system.start,
            predicted=predicted,
            chi2=system.misfits,
            alphas=system.alphas,
            change=jnp.zeros_like(system.misfits),
            coupling=zero + (system.unit > 0),
            diagnostics=system.diagnostics(system.start),
            weight=zero,
            next_weight=first,
            setbacks=count,
            inner=count,
            done=~(system.unit > 0) | ~(first > 0) | ~jnp.isfinite(system.misfits).all(),
            memory=None,
        )

    @abc.abstractmethod
    def step(self, system: System, state: JointState, /) -> JointState:
        """One iteration."""

    def capped(self, system: System, weight: Scalar) -> Scalar:
        return weight if system.weight is None else jnp.minimum(weight, system.weight)

    def hot(self, system: System, state: JointState) -> Bool[Array, ""]:
        """Whether the weight has risen far enough."""
        if system.weight is not None:
            return state.weight >= system.weight
        reduction = self.reduction or LEAST_REDUCTION * (MOST_REDUCTION / LEAST_REDUCTION) ** system.kinship
        return state.coupling <= reduction**-2

    def temper(
        self, system: System, state: JointState, trial: JointState, strained: Any = False
    ) -> JointState:
        """Keep the trial and heat, or go back and cool. After a trial that `strained` the fit, heat gently.

        Going back is a setback, and so is an automatic weight that has stopped paying. Such a weight may
        move anomalies, but not add to them: the data fix a body's net strength, so models that swell have
        grown parts that cancel, as a shallow body does when it is forced on a deep one. Compact models are
        exempt, since any move swells them.
        """
        keep = jnp.all(trial.chi2 <= system.ceilings) & (trial.coupling < state.coupling)
        automatic = system.weight is None
        if automatic and self.reduction is None and system.smooth and not system.guides:
            keep &= system.growth(trial.models) <= MOST_GROWTH
        slow = automatic & (trial.coupling > 0.7 * state.coupling) & (state.coupling < 0.25)
        setbacks = state.setbacks + (~keep | slow)
        factor = jnp.where(keep, jnp.where(strained & automatic, 1.5, HEATING), 1 / COOLING)
        return trial.if_else(keep, state).replace(
            next_weight=self.capped(system, state.next_weight * factor),
            setbacks=setbacks,
            inner=trial.inner,
            done=(keep & self.hot(system, trial)) | (setbacks >= MOST_SETBACKS),
        )
