"""Li and Oldenburg's inversion with a logarithmic barrier."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.subproblem import SOLVES, Direction, Point, Subproblem

REACH = 0.925  # the share of its way to a bound that a cell may go in one step


def barrier_newton(local: Subproblem) -> tuple[Model, Array]:
    """Newton steps on a logarithmic barrier, which is lowered as they succeed."""
    limits = jnp.stack([local.least, local.most])
    walls = jnp.isfinite(limits) & local.movable
    inward = jnp.stack([jnp.ones_like(local.least), -jnp.ones_like(local.most)]) * walls
    count = jnp.maximum(walls.sum(), 1).astype(limits.dtype)

    def unfinished(carry: Any) -> Array:
        point, *_, barrier, offer, spent, rounds = carry
        wanted = jnp.maximum(local.forcing * -point.value, local.negligible)
        return (2 * barrier * walls.sum() + offer > wanted) & (rounds < 40) & (spent < SOLVES * local.steps)

    def advance(carry: Any) -> Any:
        point, gaps, forces, barrier, _, spent, rounds = carry
        slope = point.gradient - jnp.sum(inward * barrier / gaps, axis=0)
        # The barrier's curvature is λ/gap². With the forces λ/gap carried as unknowns of their own,
        # a step does not overshoot the bound each time that λ falls.
        change, steps = local.newton(slope, local.movable, jnp.sum(walls * forces / gaps, axis=0))
        most = jnp.where(walls, REACH * gaps, jnp.inf)

        def trial(length: Scalar) -> tuple[Scalar, Any]:
            move = jnp.clip(length * change, -most[0], most[1])
            new = local.at(point.step + move)
            rise = jnp.sum(move * (point.gradient + new.gradient))
            return rise - 2 * barrier * jnp.log1p(inward * move / gaps).sum(), (new, move, length)

        new, move, length = backtrack(trial, 0 * barrier, (point, 0 * change, 0 * barrier))
        forces = jnp.maximum((barrier - forces * inward * move) / gaps, (1 - REACH) * forces)
        offer = -jnp.sum(slope * change) * (length > 0)
        barrier *= jnp.where(length > 0, 1 - 0.8 * length, 0.2)
        return new, gaps + inward * move, forces, barrier, offer, spent + steps + 1, rounds + 1

    point, barrier = _interior(local, count)
    gaps = jnp.where(walls, jnp.maximum(inward * (point.step - limits), jnp.finfo(count.dtype).tiny), 1)
    first = (point, gaps, barrier / gaps, barrier, local.objective, 0, 0)
    point, *_, spent, _ = jax.lax.while_loop(unfinished, advance, first)
    return local.clip(point.step), jnp.asarray(spent)


def _interior(local: Subproblem, walls: Scalar) -> tuple[Point, Scalar]:
    """A start as far from the bounds as the barrier would hold it, and a λ to match the gain in sight."""
    force = jnp.abs(local.origin.gradient) * local.movable
    reach = jnp.minimum(force / local.diagonal, local.room(local.origin))
    barrier = 0.1 * jnp.minimum(jnp.sum(force * reach), local.objective) / walls
    gap = ratio(2 * barrier, force + jnp.sqrt(force**2 + 4 * barrier * local.diagonal))
    gap = jnp.minimum(gap, (local.most - local.least) / 4)
    return local.at(local.movable * jnp.clip(0, local.least + gap, local.most - gap)), barrier


class LiOldenburg(GaussNewton):
    """Minimises χ² + α·penalty − 2λ Σ ln(distance to a bound) by Newton steps with CG, while lowering λ.

    The problem holds the rest of the method: `bounds=(0, None)` for positivity, the reference model, the
    depth weighting, and a regulariser such as `Smallness(cells=w) + Smoothness((4, 4, 1))`.
    Each finite bound has its barrier, so the model stays strictly inside. Without bounds there is no
    barrier, and plain Newton steps remain.

    Args:
        alpha, tolerance, iterations, inner: as for `GaussNewton`.
    """

    direction: Direction = eqx.field(default=barrier_newton, kw_only=True)
