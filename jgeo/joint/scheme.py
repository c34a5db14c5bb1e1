"""What a joint scheme is: a step from one state of all the models to the next."""

import abc
import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree, Scalar

from jgeo.errors import InputError
from jgeo.joint.newton import descend
from jgeo.joint.objective import JointObjective, Unknowns
from jgeo.joint.schedule import Schedule
from jgeo.joint.system import Each, System
from jgeo.objective.checks import require
from jgeo.objective.problem import Data
from jgeo.solvers.loop import EXACT, Iterative
from jgeo.solvers.solver import model_change


class JointState(eqx.Module):
    """Where a scheme stands.

    Attributes:
        unknowns: by name, each model, or its parameters as one vector.
        predicted, chi2, alphas, change: each problem's data, misfit and α, and its model's last move in %.
        coupling, diagnostics: the coupling over its first size; the RMS cross-gradient and the likeness.
        weight, next_weight: the weight that gave the models, and the one to try.
        setbacks, inner: the failures, and the inner steps, so far.
        done: whether the scheme has finished.
        memory: whatever else it carries, as a pytree of arrays.
    """

    unknowns: Unknowns
    predicted: tuple[Data, ...]
    chi2: Each
    alphas: Each
    change: Each
    coupling: Any  # a scalar; None under a law
    diagnostics: dict[str, Scalar]
    weight: Scalar
    next_weight: Scalar
    setbacks: Array
    inner: Array
    done: Bool[Array, ""]
    memory: PyTree

    @classmethod
    def at(cls, system: Any, unknowns: Unknowns, predicted: tuple[Data, ...], coupling: Any) -> "JointState":
        """The state before the first step."""
        chi2, count = system.chi2(predicted), jnp.zeros((), jnp.int32)
        zeros, facts, unsound = jnp.zeros_like(chi2), system.diagnostics(unknowns), ~jnp.isfinite(chi2).all()
        return cls(
            unknowns,
            predicted,
            chi2,
            zeros,
            zeros,
            coupling,
            facts,
            zeros[0],
            zeros[0],
            count,
            count,
            unsound,
            None,
        )

    def moved(
        self, system: Any, unknowns: Unknowns, predicted: tuple[Data, ...] | None = None, inner: Any = 0
    ) -> "JointState":
        """The state at new unknowns, which `next_weight` gave."""
        predicted = system.predict(unknowns) if predicted is None else predicted
        each = zip(system.names, system.problems, strict=True)
        return self.replace(
            unknowns=dict(unknowns),
            predicted=predicted,
            chi2=system.chi2(predicted),
            change=jnp.stack(
                [model_change(p.model_of(unknowns[n]), p.model_of(self.unknowns[n])) for n, p in each]
            ),
            coupling=system.coupling(unknowns),
            diagnostics=system.diagnostics(unknowns),
            weight=self.next_weight,
            inner=self.inner + inner,
        )

    def if_else(self, condition: Array, other: "JointState") -> "JointState":
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), self, other)

    def replace(self, **fields: Any) -> "JointState":
        return dataclasses.replace(self, **fields)

    def record(self) -> dict[str, Array]:
        names = ("chi2", "change", "coupling", "weight", "inner")
        return {
            name: value for name in names if (value := getattr(self, name)) is not None
        } | self.diagnostics


class Scheme(Iterative):
    """Ties problems together. Give it `iterations` and `step`, and `invert_joint` does the rest.

    Args:
        schedule: how `temper` moves the weight.
        reduction: the fall of the coupling's RMS that ends heating, if the data allow it, in place of the
            schedule's range. With it, swelling is not checked.
    """

    schedule: Schedule = eqx.field(default=Schedule(), kw_only=True)
    reduction: float | None = eqx.field(
        default=None, converter=lambda r: float(r) if type(r) is int else r, kw_only=True
    )
    by_law: ClassVar[bool] = False  # whether it serves `invert_with_law`, and not `invert_joint`
    solves_to_start: ClassVar[bool] = True  # whether `init` may run long enough to repay optimised code

    def __check_init__(self) -> None:
        if not isinstance(self.schedule, Schedule):
            raise InputError(f"schedule is {self.schedule!r}; give one such as jgeo.Schedule(heating=2)")
        if self.by_law and (self.reduction is not None or self.schedule != Schedule()):
            raise InputError(
                "a law holds exactly, so there is no weight for a schedule or a reduction to set"
            )
        if self.reduction is not None:
            require("reduction", self.reduction, lambda r: r > 1, "give a factor above 1, or None")

    def init(self, system: System) -> JointState:
        """The state at the separate inversions."""
        state = JointState.at(system, system.start, system.fits, jnp.sign(system.unit))
        first = self.capped(system, state.weight + self.schedule.first)
        idle = ~(first > 0) | ~jnp.isfinite(system.unit) | ~((system.unit > 0) | system.physical)
        return state.replace(alphas=system.alphas, next_weight=first, done=state.done | idle)

    @abc.abstractmethod
    def step(self, system: System, state: JointState, /) -> JointState:
        """One iteration; it sets `done` when there is no more to do."""

    def descend(self, objective: JointObjective, unknowns: Unknowns, steps: int = 300) -> Unknowns:
        """The unknowns after one Gauss-Newton step on `objective`, within the bounds, by `steps` of CG."""
        return descend(objective, unknowns, forcing=EXACT, steps=steps, exact=True).unknowns

    def capped(self, system: System, weight: Scalar) -> Scalar:
        return weight if system.weight is None else jnp.minimum(weight, system.weight)

    def hot(self, system: System, state: JointState) -> Bool[Array, ""]:
        """Whether the weight has risen far enough."""
        if system.weight is not None:
            return state.weight >= system.weight
        least, most = self.schedule.least_reduction, self.schedule.most_reduction
        reduction = least * (most / least) ** system.kinship if self.reduction is None else self.reduction
        return state.coupling <= reduction**-2

    def temper(
        self, system: System, state: JointState, trial: JointState, strained: Any = False
    ) -> JointState:
        """Keep the trial and heat, or go back and cool. After a trial that `strained` the fit, heat gently.

        Going back is a setback, and so is an automatic weight that has stopped paying. Such a weight may
        move anomalies, but not add to them: the data fix a body's net strength, so models that swell have
        grown parts that cancel, as a shallow body does when it is forced on a deep one. Compact models are
        exempt, since any move swells them. Once a weight has been kept, swelling ends the run, as a lower
        weight would add next to nothing. So does a step that leaves no room for another of its size.
        """
        plan, automatic = self.schedule, system.weight is None
        keep = system.fitted(trial.predicted) & (trial.coupling < state.coupling)
        swollen = jnp.asarray(False)
        if automatic and self.reduction is None and system.smooth and not system.base.guides:
            before, now = system.growth(state.unknowns), system.growth(trial.unknowns)
            foreseen = now + (state.weight > 0) * jnp.maximum(now - before, 0)
            swollen = keep & (foreseen > plan.growth)
            keep &= now <= plan.growth
        slow = automatic & (trial.coupling > plan.slow * state.coupling) & (state.coupling < plan.begun)
        setbacks = state.setbacks + (~keep | slow)
        factor = jnp.where(keep, jnp.where(strained & automatic, plan.gentle, plan.heating), 1 / plan.cooling)
        return trial.if_else(keep, state).replace(
            next_weight=self.capped(system, state.next_weight * factor),
            setbacks=setbacks,
            inner=trial.inner,
            done=(keep & self.hot(system, trial))
            | (setbacks >= plan.setbacks)
            | (swollen & (state.weight > 0)),
        )
