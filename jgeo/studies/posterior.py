"""Draws from the posterior about a result, by linearised randomise-then-optimise."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jgeo.errors import InputError, require_memory, warn
from jgeo.joint.newton import Packing
from jgeo.joint.objective import JointObjective, Unknowns
from jgeo.objective.compiling import anonymous, compiled, has_foreign_code
from jgeo.objective.penalty import expand, scaled
from jgeo.objective.problem import Problem
from jgeo.solvers.curvature import curvature
from jgeo.solvers.projected import projected_newton
from jgeo.solvers.subproblem import Subproblem

FORCING, MOST_STEPS = 0.003, 1500


@compiled
def _step(
    problems: dict[str, Problem],
    alphas: dict[str, Scalar],
    joint: JointObjective | None,
    models: Unknowns,
    key: PRNGKeyArray,
) -> tuple[Unknowns, Array]:
    """How the minimum moves when every residual gets a unit normal draw; and the CG steps."""
    packing = Packing(tuple(problems), tuple(p.shape for p in problems.values()))
    at = packing.pack(models[name] for name in problems)

    def coupling(x: Array) -> list[Array]:
        return [] if joint is None else scaled(joint.coupling_parts(packing.unpack(x)), joint.weight)

    def residuals(x: Array) -> list[Array]:
        parts = coupling(x)
        for (name, p), m in zip(problems.items(), packing.unpack(x).values(), strict=True):
            parts += [p.whiten(p.predict(m)), *scaled(p.penalty_parts(models[name])(m), alphas[name])]
        return parts

    parts, pull = jax.vjp(residuals, at)
    if any(part.ndim == 0 for part in parts):
        raise InputError(
            "a regulariser or coupling returns a scalar, which cannot be randomised; return residuals"
        )
    keys = jax.random.split(key, len(parts))
    noise = [jax.random.normal(k, part.shape, part.dtype) for k, part in zip(keys, parts, strict=True)]
    (gradient,), (force,) = pull(parts), pull(noise)
    least, most = (
        packing.pack(getattr(p, side) for p in problems.values()) - at for side in ("lower", "upper")
    )
    # The result counts as the minimum, so all that remains of the gradient is what presses on a bound.
    pressed = ((least >= 0) & (gradient > 0)) | ((most <= 0) & (gradient < 0))
    each = [curvature(p, models[name], alphas[name]) for name, p in problems.items()]
    own, tie = packing.blockwise([c.hessian for c in each]), expand(coupling, at).curvature
    local = Subproblem(
        force + pressed * gradient,
        lambda v: own(v) + tie(v),
        packing.blockwise([c.precondition for c in each]),
        least,
        most,
        packing.pack(p.free(models[name]) for name, p in problems.items()),
        FORCING,
        MOST_STEPS,
    )
    step, steps = projected_newton(local)
    return packing.unpack(local.clip(step)), steps


def departures(
    problems: Mapping[str, Problem],
    alphas: Mapping[str, Any],
    joint: JointObjective | None,
    models: Mapping[str, Array],
    key: PRNGKeyArray,
    count: int,
    progress: bool,
) -> dict[str, Float[np.ndarray, "count *shape"]]:
    """Draws from exp(−(Σ(χ² + α·penalty) + weight·coupling)/2), less `models`, about which it is linearised.

    Without bounds they are Gaussian, with the inverse of the Gauss-Newton Hessian as their covariance.
    Only the coupling and its weight are taken from `joint`.
    """
    from tqdm import tqdm

    require_memory(12 * count * sum(m.size for m in models.values()), f"{count} draws", "ask for fewer")
    parts = {name: problem.restamped() for name, problem in problems.items()}, dict(alphas), joint
    if not has_foreign_code(parts):
        parts = anonymous(parts)
    found = {name: np.empty((count, *problem.shape), np.float32) for name, problem in problems.items()}
    unfinished = 0
    for index, own in enumerate(tqdm(jax.random.split(key, count), "uncertainty", disable=not progress)):
        steps, spent = _step(*parts, {name: jnp.asarray(m) for name, m in models.items()}, own)
        unfinished += int(spent) >= MOST_STEPS * (2 if any(p.bounded for p in problems.values()) else 1)
        for name, step in steps.items():
            found[name][index] = step
    if unfinished:
        warn(f"{unfinished} of {count} draws had not converged, so the deviations may be too small")
    return found
