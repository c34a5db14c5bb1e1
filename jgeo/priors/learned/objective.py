"""What training minimises, through every round of network and linear inversion, and how."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar, ScalarLike

from jgeo.priors.learned import evidence
from jgeo.priors.learned.evidence import Images
from jgeo.priors.learned.examples import Batch
from jgeo.priors.learned.network import Network, Spread, Stage

Data = Float[Array, "batch rank 2"]


def loss(network: Network, batch: Batch, rounds: int) -> tuple[Scalar, Float[Array, " rounds"]]:
    """Chiefly the logarithm of the last round's ‖model − true‖/‖true‖. The errors of all rounds come too.

    The logarithm favours the examples on which much can be learned over those that no method would recover.
    """

    def mirrored(images: Array) -> Array:
        for axis, flipped in enumerate(batch.flips, 1):
            images = jnp.where(flipped > 0, jnp.flip(images, axis), images)
        return images

    def forward(images: Images) -> Data:
        images = mirrored(images)
        cells = [
            (images[..., m, :] / v.deviations).reshape(len(images), -1) for m, v in enumerate(batch.views)
        ]
        return jnp.stack([_push(v.rows, c) for c, v in zip(cells, batch.views, strict=True)], axis=-1)

    def inverse(data: Data) -> Images:
        data, shape = data / (gains + damping[:, None]), batch.truth[..., 0, :].shape
        images = [
            _pull(v.rows, data[..., m]).reshape(shape) * v.deviations for m, v in enumerate(batch.views)
        ]
        return mirrored(jnp.stack(images, axis=-2))

    gains, count, maps = (
        jnp.stack([getattr(v, n) for v in batch.views], axis=-1) for n in ("gains", "stations", "maps")
    )
    clean = forward(batch.truth * batch.texture)
    strength = batch.ratio * jnp.sqrt(count / (jnp.sum(clean**2, axis=1) + 1e-12))
    data = clean * strength[:, None] + jnp.moveaxis(batch.noise, 0, -1) * (gains > 0)
    gain = jnp.sum(gains * data**2, axis=1) / jnp.sum(data**2, axis=1)
    conditions = evidence.condition(batch.ratio**2 * count, batch.area) * batch.damping
    damping = gain / conditions
    first = inverse(data)

    sign = jnp.where(batch.positive[:, 0] > 0, 1, evidence.polarity(first[..., 0, :]) * batch.turned)
    signs = jnp.stack([sign, jnp.ones_like(sign)], axis=-1)
    data, first = data * signs[:, None], first * _each(signs)
    maps = mirrored(maps.swapaxes(-1, -2)[None]).at[..., 1].multiply(jnp.prod(1 - 2 * batch.flips))
    shown = evidence.gather(
        first, maps * _each(batch.present), batch.windows, gain, conditions, batch.positive
    )
    truth = batch.truth * _each(strength * signs)

    norms = jnp.sqrt(jnp.sum(truth**2, axis=(1, 2, 4)))
    weights = batch.present * (jnp.abs(batch.truth).max((1, 2, 4)) > 0.05)
    weights /= jnp.maximum(weights.sum(), 1)
    state, correction, errors = network.stage(0).start(first.shape, batch.corner), shown.first, []
    for index in range(rounds):
        if index:
            correction = (
                inverse(data - forward(state.mean * shown.scale)) / shown.scale * _each(batch.present)
            )
        state = network.stage(index)(shown, state, correction)
        distance = jnp.sqrt(jnp.sum((state.mean * shown.scale - truth) ** 2, axis=(1, 2, 4)) + 1e-12)
        errors.append(distance / (norms + 1e-6))
    losses = [0.7 * jnp.sum(weights * jnp.log(jnp.minimum(error, 5) + 0.05)) for error in errors]
    spread = _spread_loss(network.stage(rounds - 1).spread(state), state.mean, truth / shown.scale)
    total = losses[-1] + 0.1 * sum(losses[:-1]) + 0.1 * jnp.sum(weights * spread)
    return total, jnp.sum(weights * jnp.stack(errors), axis=(1, 2))


@jax.custom_vjp
def _push(rows: Float[Array, "rank cells"], cells: Float[Array, "batch cells"]) -> Float[Array, "batch rank"]:
    """`cells @ rows.T`, which XLA's own order takes three times as long over. `rows` get no gradient."""
    return jax.lax.optimization_barrier(rows @ cells.T).T


@jax.custom_vjp
def _pull(rows: Float[Array, "rank cells"], data: Float[Array, "batch rank"]) -> Float[Array, "batch cells"]:
    return data @ rows


_push.defvjp(lambda rows, x: (_push(rows, x), rows), lambda rows, y: (None, _pull(rows, y)))
_pull.defvjp(lambda rows, y: (_pull(rows, y), rows), lambda rows, x: (None, _push(rows, x)))


def _each(numbers: Float[Array, "batch 2"]) -> Images:
    return numbers[:, None, None, :, None]


def _spread_loss(spread: Spread, mean: Images, truth: Images) -> Float[Array, "batch 2"]:
    """Least at the RMS error and at the quantiles, for which the few cells inside bodies count twice."""
    error = jax.lax.stop_gradient(mean) - truth
    below, above = truth - spread.lower, truth - spread.upper
    pinball = jnp.maximum(0.06 * below, -0.94 * below) + jnp.maximum(0.94 * above, -0.06 * above)
    pinball *= 1 + (jnp.abs(truth) > 0.1 * jnp.abs(truth).max((1, 2, 4), keepdims=True))
    return jnp.log(
        jnp.mean(error**2 / spread.deviation + spread.deviation + 6 * pinball, axis=(1, 2, 4)) + 0.3
    )


def optimiser() -> Any:
    """Muon at a rate of 1. optax's own takes five times the products, which is much of so small a step."""
    import optax

    return optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.trace(0.9, nesterov=True),
        optax.stateless_with_tree_map(lambda update, _: _orthogonal(update)),
        optax.add_decayed_weights(0.05),
    )


def _orthogonal(update: Array) -> Array:
    """About the same singular vectors with equal values, by Newton-Schulz steps on the Gram matrix."""
    matrix = update.reshape(-1, update.shape[-1])
    tall = matrix.shape[0] >= matrix.shape[1]
    x = matrix if tall else matrix.T
    x /= jnp.linalg.norm(x) + 1e-12  # the momentum of an idle layer decays until its squares underflow
    eye = jnp.eye(x.shape[1], dtype=x.dtype)

    def step(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        gram, total = carry
        factor = 3.4445 * eye - 4.775 * gram + 2.0315 * gram @ gram
        return factor @ gram @ factor, total @ factor

    x = x @ jax.lax.fori_loop(0, 4, step, (x.T @ x, eye))[1] * (0.2 * len(x) ** 0.5)
    return (x if tall else x.T).reshape(update.shape)


gradient = eqx.filter_jit(eqx.filter_value_and_grad(loss, has_aux=True))


@eqx.filter_jit
def descend(stage: Stage, state: PyTree, slopes: list[Stage], rate: ScalarLike) -> tuple[Stage, PyTree]:
    """One stage's step. All stages share the program, which is slow to compile."""
    slope = jax.tree.map(lambda *parts: sum(parts) / len(parts), *slopes)
    updates, state = optimiser().update(slope, state, stage)
    return jax.tree.map(lambda weight, update: weight - rate * update, stage, updates), state
