"""What a joint inversion returns."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.checks import traced
from jgeo.objective.problem import Problem
from jgeo.solvers.loop import Run
from jgeo.solvers.result import Outcome, Result, describe, labelled


class JointResult(Outcome):
    """Models that share their structure. `joint[name]` is the `Result` of one problem.

    Attributes:
        names: the problems' names, in the order given.
        results, separate_results: each problem's result, and that of its separate inversion, in that order.
        guides: the fixed models, by name.
        weight: the last coupling weight that was kept, as `invert_joint` takes it; 0 without a coupling.
        weights: all the weights in χ² units, as `JointObjective` takes them.
        trust: how dearly each model gave way, in the order of `names`.
        cross_gradient: the RMS of |τ| over the rock cells and all pairs, in the models' units per m².
        likeness: the mean of `jgeo.likeness` over all pairs.
        scheme, coupling: their names.
        history: `cross_gradient`, `likeness`, `weight`, the `coupling` relative to its first value (not
            under a law), the `inner` steps so far, and, with a column a problem, `chi2` and the model's
            `change` in %. The first row describes the separate inversions.
    """

    results: tuple[Result, ...]
    separate_results: tuple[Result, ...]
    guides: dict[str, Float[Array, "*shape"]]
    weight: Float[Array, "*batch"]
    trust: Float[Array, "*batch problems"]
    cross_gradient: Float[Array, "*batch"]
    likeness: Float[Array, "*batch"]
    names: tuple[str, ...] = eqx.field(static=True)
    scheme: str = eqx.field(static=True)
    coupling: str = eqx.field(static=True)
    factors: dict[str, Any] = eqx.field(default_factory=dict)

    @property
    def weights(self) -> dict[str, Any]:
        """The coupling's `weight`; and `alphas`, `emphasis` and `scales`, each by name."""
        if not self.factors:
            raise InputError(
                "this result records no objective: a law or a prior made it, or an earlier release"
            )
        return dict(self.factors)

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: self[name].parameters for name in self}

    def __getitem__(self, name: str) -> Result:
        if name not in self.names:
            raise KeyError(f"no problem is called {name!r}; the names are {self.names}")
        return self.results[self.names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    @property
    def mesh(self) -> Mesh:
        return self.results[0].mesh

    @property
    def models(self) -> dict[str, Float[Array, "*shape"]]:
        return {name: self[name].model for name in self}

    @property
    def separate(self) -> dict[str, Result]:
        """Each problem's own inversion, from which the joint one started."""
        return dict(zip(self.names, self.separate_results, strict=True))

    def __repr__(self) -> str:
        if traced(self.code) or np.ndim(self.code):
            return f"JointResult({', '.join(self.names)}; a batch of shape {self.code.shape}, {self.mesh})"
        first = {name: rows[0] for name, rows in self.history.items()}
        width = max(map(len, self.names))
        rock = [np.asarray(r.model)[..., self.mesh.rock] for r in self.results]
        lines = [
            f"  {name:{width}}  χ²/N {float(r.chi2) / r.count:.3f}, {m.min():.3g} to "
            f"{m.max():.3g} {r.labels.model_unit}, trust {trust:.3g}"
            for name, r, m, trust in zip(self.names, self.results, rock, self.trust.tolist(), strict=True)
        ]
        return "\n".join([
            f"JointResult({self.status} after {self.iterations} iterations of {self.scheme}, "
            f"{self.coupling} at weight {float(self.weight):.3g}",
            *lines,
            f"  RMS τ {first['cross_gradient']:.3g} → {float(self.cross_gradient):.3g}, "
            f"likeness {first['likeness']:.2f} → {float(self.likeness):.2f}, on {self.mesh})",
        ])  # fmt: skip


def describe_joint(
    system: Any,
    run: Run,
    separate: tuple[Result, ...],
    trust: Array,
    results: tuple[Result, ...] | None = None,
) -> JointResult:
    """A scheme's run as a result without labels. Its members are `results`, if given."""
    state = run.state
    results = results or tuple(
        describe(
            problem,
            "",
            state.unknowns[name],
            state.predicted[i],
            alpha=state.alphas[i],
            done=state.done,
            iterations=run.steps,
            records={key: run.history[key][:, i] for key in ("chi2", "change")},
        )
        for i, (name, problem) in enumerate(zip(system.names, system.problems, strict=True))
    )
    return JointResult(
        code=jnp.stack([result.code for result in results]).max(),
        iterations=run.steps,
        records=run.history,
        results=results,
        separate_results=separate,
        guides={},
        weight=state.weight,
        trust=trust,
        **state.diagnostics,
        names=system.names,
        scheme="",
        coupling="",
    )


def labelled_joint(
    result: JointResult,
    problems: Sequence[Problem],
    solvers: Sequence[str],
    alone: Sequence[str],
    **words: Any,
) -> JointResult:
    """`result` with what was kept out of the compiled programs. `alone` names the separate solvers."""
    return dataclasses.replace(
        result,
        results=tuple(map(labelled, result.results, problems, solvers)),
        separate_results=tuple(map(labelled, result.separate_results, problems, alone)),
        **words,
    )
