"""A joint result from a prior that ties the models by itself, without a scheme."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.objective.compiling import at_zero, compiled
from jgeo.objective.couplings import cross_gradient_rms, likeness
from jgeo.objective.problem import Problem
from jgeo.solvers.result import Result
from jgeo.solvers.solver import model_change


def together(
    problems: Mapping[str, Problem], separate: Sequence[Result], results: Sequence[Result], **words: Any
) -> JointResult:
    """A joint result whose history has two rows: the `separate` models, and the `results`."""
    mesh, dtype = results[0].mesh, results[0].chi2.dtype
    references = [p.reference for p in problems.values()]
    before, after = ([r.model for r in stage] for stage in (separate, results))
    tau, alike, change = map(np.asarray, _compared(before, after, references, at_zero(mesh)))
    steps = sum(int(r.history["inner"][-1]) for r in results)
    records = {
        "chi2": np.array([[r.chi2 for r in stage] for stage in (separate, results)]),
        "change": np.array([0 * change, change]),
        "cross_gradient": tau,
        "likeness": alike,
        "weight": np.zeros(2, dtype),
        "inner": np.array([0, steps], np.int32),
    }
    numbers = {
        "code": np.max([r.code for r in results]),
        "iterations": np.int32(1),
        "records": records,
        "weight": records["weight"][1],
        "trust": np.ones(len(results), dtype),
        "cross_gradient": tau[1],
        "likeness": alike[1],
    }
    return JointResult(
        results=tuple(results),
        separate_results=tuple(separate),
        guides={},
        names=tuple(problems),
        **jax.device_put(numbers),
        **words,
    )


@compiled
def _compared(
    before: list[Array], after: list[Array], references: list[Array], mesh: Mesh
) -> tuple[Array, ...]:
    """RMS |τ| and the likeness over all pairs, before and after; and each model's change."""

    def measure(models: list[Array]) -> Array:
        departures = [m - r for m, r in zip(models, references, strict=True)]
        sizes = [d if d.ndim == mesh.ndim else jnp.linalg.norm(d, axis=0) for d in departures]
        pairs = itertools.combinations(sizes, 2)
        return jnp.array(
            [[cross_gradient_rms(a, b, mesh) ** 2, likeness(a, b, mesh)] for a, b in pairs]
        ).mean(0)

    squares, alike = jnp.stack([measure(before), measure(after)], axis=1)
    return jnp.sqrt(squares), alike, jnp.stack(list(map(model_change, after, before)))
