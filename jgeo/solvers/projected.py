"""The default step: conjugate gradients that fix cells on the bounds which they cross."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.solvers.cg import recent_rate, worth_going_on
from jgeo.solvers.stragglers import until_done
from jgeo.solvers.subproblem import Cells, Subproblem

MOST_ROUNDS = 16
RETREAT = 0.1  # of the first round's step: the most that is taken if the rounds end uphill
PATIENCE = 10  # steps before a gain that is negligible in itself may end a solve; CG starts slowly


class Walk(NamedTuple):
    """The step and the quadratic there; the round's CG; and what comes next."""

    step: Model
    gradient: Model
    value: Scalar
    cells: Cells
    direction: Model
    size: Scalar
    gain: Scalar
    rate: Scalar
    age: Array
    rounds: Array
    spent: Array
    clipping: Array
    done: Array
    retreat: Model


def projected_newton(local: Subproblem) -> tuple[Model, Array]:
    """A Newton step within the bounds, and the products that it took.

    Clipping a Newton step spoils the fit of the data, and shortening it stalls. So cells that cross a bound
    are fixed there and the others solved again, until the clipping costs little. If the wrong cells were
    fixed, so that the best step among the rest is uphill, those that pull inwards are let go again.
    Should that go round in circles, a short projected step moves on, so that the next try starts elsewhere.

    It is one loop with one product a turn, of a CG direction or of a clipping. So the product is compiled
    once, and the members of a batch do not wait for each other between rounds.
    """
    origin = local.origin
    free = local.movable & (local.room(origin) > 0)
    forcing, negligible = (jnp.asarray(x, origin.value.dtype) for x in (local.forcing, local.negligible))

    def turn(w: Walk) -> Walk:
        residual = w.cells * w.gradient
        z = w.cells * local.precondition(residual)
        size = jnp.sum(residual * z)
        clipped = local.clip(w.step)
        p = jnp.where(w.clipping, clipped - w.step, ratio(size, w.size) * w.direction - z)
        q = local.hessian(p)
        bend, slope = jnp.sum(p * q), jnp.sum(p * w.gradient)
        # Where the objective curves downwards CG ends, though not before it has moved at all.
        length = jnp.where(w.clipping, 1, ratio(size, jnp.abs(bend)) * ((bend > 0) | (w.age == 0)))
        fall = -length * (2 * slope + length * bend)
        step, gradient = jnp.where(w.clipping, clipped, w.step + length * p), w.gradient + length * q
        value, gain, rate = w.value - fall, w.gain + fall, recent_rate(w.rate, length * size, w.age)

        solving = (bend > 0) & (size > 0) & (w.age + 1 < local.steps)
        solving &= worth_going_on(
            w.age + 1, rate, jnp.maximum(forcing * gain, negligible * (w.age >= PATIENCE))
        )
        crossed = jnp.any(step != local.clip(step))
        good = (value <= (1 - 2 * forcing) * w.value) & (value <= 0)
        exhausted = (w.rounds + 1 >= MOST_ROUNDS) | (w.spent >= 2 * local.steps)
        pulled = ((step <= local.least) & (gradient < 0)) | ((step >= local.most) & (gradient > 0))
        kept = (w.cells & (p == 0)) | (free & pulled & (w.value > 0))
        going = ~w.clipping
        return Walk(
            step,
            gradient,
            value,
            jnp.where(w.clipping, kept, w.cells),
            p,
            size * going,
            gain * going,
            rate,
            (w.age + 1) * going,
            w.rounds + w.clipping,
            w.spent + 1,
            going & ~solving & (crossed | (value > 0)),
            jnp.where(w.clipping, good | exhausted, ~solving & ~crossed & ~(value > 0)),
            jnp.where(w.rounds == 0, w.step, w.retreat),
        )

    zero, count, idle = origin.value, jnp.zeros((), jnp.int32), ~jnp.any(free & (local.gradient != 0))
    numbers = dict.fromkeys(("size", "gain", "rate"), zero) | dict.fromkeys(("age", "rounds", "spent"), count)
    first = Walk(
        *origin, free, origin.step, **numbers, clipping=jnp.asarray(False), done=idle, retreat=origin.step
    )
    last = until_done(turn, first)

    def spoilt(share: Scalar) -> Array:  # whether clipping takes over half of the descent
        wanted = share * last.retreat
        lost = jnp.sum(local.gradient * (local.clip(wanted) - wanted / 2)) > 0
        return (last.value > 0) & lost & (share > 1e-6)

    share = jax.lax.while_loop(spoilt, lambda s: s / 2, zero + RETREAT)
    return jnp.where(last.value > 0, local.clip(share * last.retreat), last.step), last.spent
