"""What an inversion returns."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jgeo.mesh import Mesh
from jgeo.objective.checks import on_device, traced
from jgeo.objective.parameters import Layout
from jgeo.objective.problem import Problem

STATUSES = ("converged", "iteration limit", "off target", "invalid")


class Outcome(eqx.Module):
    """How a run ended. Under `vmap`, every array has the batch's axes in front.

    Attributes:
        code: the index of the status, for use inside `jit`.
        iterations: the number made.
        records: the history at full length, whose rows beyond the last iteration repeat it.
    """

    code: Int[Array, "*batch"]
    iterations: Int[Array, "*batch"]
    records: dict[str, Array]

    @property
    def status(self) -> Any:
        """One word, or an array of them for a batch.

        "converged": the data are fitted and the solver finished. "iteration limit": they are fitted, but
        it was still improving the model. "off target": they are not fitted. "invalid": the input or the
        physics gave values that are not finite, or broke a rule that could not be checked inside `jit`.
        """
        words = np.array(STATUSES)[np.asarray(self.code)]
        return words if words.ndim else str(words)

    @property
    def fitted(self) -> Bool[Array, "*batch"]:
        """Whether χ² is within the target."""
        code = self.code if traced(self.code) else np.asarray(self.code)  # which compiles nothing
        return on_device(code <= STATUSES.index("iteration limit"))

    @property
    def history(self) -> dict[str, Any]:
        """Each recorded quantity, from the start to the last iteration."""
        if traced(self.iterations) or np.ndim(self.iterations):
            return self.records
        return {name: np.asarray(rows)[: int(self.iterations) + 1] for name, rows in self.records.items()}


def status_code(valid: Array, fitted: Array, done: Array) -> Int[Array, ""]:
    return jnp.where(~valid, 3, jnp.where(~fitted, 2, jnp.where(~done, 1, 0))).astype(jnp.int32)


class Labels(NamedTuple):
    """The words that describe a result."""

    kind: str
    data_unit: str
    model_unit: str
    operator: str
    solver: str
    prior: str = ""


class Result(Outcome):
    """A model, its fit, and what was chosen on the way.

    Attributes:
        model: on `mesh`. Air cells keep their starting value. With parameters and no parametrisation,
            it holds those as one vector.
        observed, sigma, predicted: the data. `predicted` includes the trend, if one was solved for.
        positions: where each datum was taken, relative to `mesh.origin`; None for a plain forward function.
        chi2, target: the misfit, and the largest that counts as a fit.
        alpha: the regularisation strength; 0 if the solver has none.
        settings: the depth exponent, the bounds where they are single numbers, and the trend's RMS.
        labels: the data's kind, the units, how the operator was computed, and the solver's and the
            prior's names.
        fields: further arrays on the mesh, by name, such as a deviation for each cell.
        notes: pairs of a name and a text, for what a prior has to say in words.
        history: `chi2`, `alpha`, the model's `change` in %, and the `inner` steps so far. A member
            of a joint result has `chi2` and `change`.
    """

    model: Float[Array, "*shape"]
    observed: Float[Array, "*batch n"]
    sigma: Float[Array, "*batch n"]
    predicted: Float[Array, "*batch n"]
    positions: Float[Array, "*batch n columns"] | None
    chi2: Float[Array, "*batch"]
    target: Float[Array, "*batch"]
    alpha: Float[Array, "*batch"]
    settings: dict[str, Array]
    mesh: Mesh = eqx.field(static=True)
    labels: Labels = eqx.field(static=True)
    fields: dict[str, Array] = eqx.field(default_factory=dict)
    notes: tuple[tuple[str, str], ...] = eqx.field(default=(), static=True)
    unknowns: Float[Array, "*batch unknowns"] | None = None
    layout: Layout | None = eqx.field(default=None, static=True)

    @property
    def parameters(self) -> Any:
        """What was solved for: a pytree like the problem's `parameters`, or else the model.

        From a file it is a dict of the arrays, by their paths.
        """
        return (
            self.model
            if self.layout is None or self.unknowns is None
            else self.layout.unflatten(self.unknowns)
        )

    @property
    def count(self) -> int:
        """N, the number of data."""
        return self.observed.shape[-1]

    @property
    def rms(self) -> Float[Array, "*batch"]:
        """The RMS of observed − predicted, in the data's unit."""
        return jnp.sqrt(jnp.mean((self.observed - self.predicted) ** 2, axis=-1))

    @property
    def stations(self) -> Float[np.ndarray, "*batch n columns"] | None:
        """`positions` in the survey's own coordinates."""
        if self.positions is None or self.mesh is None:
            return None
        return np.asarray(self.positions, np.float64) + np.resize(self.mesh.origin, self.positions.shape[-1])

    def __repr__(self) -> str:
        if traced(self.chi2) or np.ndim(self.chi2):
            return f"Result({self.labels.kind}, a batch of shape {self.chi2.shape}, {self.mesh})"
        model, words = (
            np.asarray(self.model)[..., self.mesh.rock] if self.mesh else np.asarray(self.model),
            self.labels,
        )
        where = self.mesh or "no mesh"
        return (
            f"Result({words.kind}: {self.status} after {self.iterations} iterations of {words.solver}\n"
            f"  fit    χ²/N {float(self.chi2) / self.count:.3f} "
            f"(target {float(self.target) / self.count:.3f}), "
            f"{self.count:,} data, RMS {float(self.rms):.3g} {words.data_unit}\n"
            f"  model  {model.min():.3g} to {model.max():.3g} {words.model_unit} on {where}\n"
            f"  chosen α {float(self.alpha):.3g}, operator {words.operator})"
        )


def describe(problem: Problem, solver: str, unknowns: Array, predicted: Array, **outcome: Any) -> Result:
    """`unknowns` as a result of `problem`. `outcome` gives `alpha`, `done`, `iterations` and `records`.

    With `failed`, a step was not finite: the run is unfinished if the model fits, and invalid if not.
    """
    model = problem.model_of(unknowns)
    numbers = {"depth_exponent": problem.depth_exponent, "lower": problem.lower, "upper": problem.upper}
    settings = {name: value for name, value in numbers.items() if value is not None and value.ndim == 0}
    if problem.trend_terms is not None:
        settings["trend_rms"] = jnp.sqrt(jnp.mean((predicted - problem.forward(model)) ** 2))
    if len(problem.counts) > 1:
        settings["counts"] = jnp.array(problem.counts, jnp.int32)
    chi2 = jnp.sum(problem.whiten(predicted) ** 2)
    fitted, sound = problem.fits(predicted), ~jnp.asarray(outcome.pop("failed", False))
    valid = problem.valid() & jnp.isfinite(chi2) & (fitted | sound)
    return Result(
        code=status_code(valid, fitted, outcome.pop("done") & sound),
        model=model if eqx.is_array(model) else unknowns,
        unknowns=None if problem.layout is None else unknowns,
        layout=problem.layout,
        observed=problem.data,
        sigma=problem.sigma,
        predicted=predicted,
        positions=problem.forward.positions,
        chi2=chi2,
        target=problem.target,
        settings=settings,
        **_words(problem, solver),
        **outcome,
    )


def labelled(result: Result, problem: Problem, solver: str) -> Result:
    """`result` with the mesh and the labels that were kept out of the compiled programs."""
    return dataclasses.replace(result, **_words(problem, solver))


def _words(problem: Problem, solver: str) -> dict[str, Any]:
    operator = problem.forward
    labels = Labels(operator.kind, operator.data_unit, operator.model_unit, operator.method, solver)
    return {"mesh": problem.mesh, "labels": labels, "notes": operator.notes}
