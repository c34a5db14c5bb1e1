"""The network: a small U-Net, with depth as channels. A profile is an image of one row."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jgeo.priors.learned.canvas import LAYERS
from jgeo.priors.learned.evidence import MAPS, Evidence, Images, local_size

Features = Float[Array, "batch rows columns channels"]
WIDTHS = {2: (64, 72, 96), 3: (48, 64, 96)}  # channels at full, half and quarter resolution
STRIDE = 4  # columns in a patch of the coarsest features
ROUNDS = 5
STAGES = 3  # sets of weights: one for each of the first rounds, and the last for all the others


class Layer(eqx.Module):
    """A convolution. It has no bias, whose gradient is slow to sum: the maps hold constants."""

    weight: Float[Array, "rows columns inputs outputs"]

    def __init__(
        self,
        rng: np.random.Generator,
        inputs: int,
        outputs: int,
        size: tuple[int, int] = (1, 1),
        gain: float = 1.0,
    ) -> None:
        weight = rng.standard_normal((*size, inputs, outputs), np.float32)
        self.weight = jax.device_put(weight * (gain / math.sqrt(inputs * math.prod(size))))

    def __call__(self, x: Features) -> Features:
        if self.weight.shape[:2] == (1, 1):
            return (x.reshape(-1, x.shape[-1]) @ self.weight[0, 0]).reshape(*x.shape[:-1], -1)
        order = ("NHWC", "HWIO", "NHWC")
        return jax.lax.conv_general_dilated(x, self.weight, (1, 1), "SAME", dimension_numbers=order)


class Block(eqx.Module):
    """A residual convolution, then a residual gated unit."""

    spatial: Layer
    gate: Layer
    value: Layer
    mix: Layer

    def __init__(self, rng: np.random.Generator, width: int, size: tuple[int, int]) -> None:
        self.spatial = Layer(rng, width, width, size, 0.5)
        self.gate, self.value = Layer(rng, width, width), Layer(rng, width, width)
        self.mix = Layer(rng, width, width, gain=0.3)

    def __call__(self, x: Features) -> Features:
        x = x + self.spatial(_rectified(_normalised(x)))
        y = _normalised(x)
        return x + self.mix(_rectified(self.gate(y)) * self.value(y))


class State(NamedTuple):
    """The models so far, over the evidence's scale, and the features that one round hands to the next.

    The features cover whole patches. `corner` is the row and column among them at which the models begin.
    """

    mean: Images
    fine: Features
    middle: Features
    coarse: Features
    corner: Int[Array, " 2"]

    def cropped(self, fine: Features) -> Features:
        """The part of `fine` that lies over the models."""
        for axis in (1, 2):
            fine = jax.lax.dynamic_slice_in_dim(fine, self.corner[axis - 1], self.mean.shape[axis], axis)
        return fine


class Spread(NamedTuple):
    """The RMS error of the models, and the 5% and 95% quantiles of the truth."""

    deviation: Images
    lower: Images
    upper: Images


class Stage(eqx.Module):
    """One round: from the models and the linear inversions of their misfit to better models."""

    stem: Layer
    down: tuple[Layer, Layer]
    blocks: tuple[Block, ...]
    up: tuple[Layer, Layer]
    heads: tuple[Layer, ...]
    look: Layer
    verdicts: tuple[Layer, ...]
    patch: tuple[int, int] = eqx.field(static=True)

    def __init__(self, rng: np.random.Generator, ndim: int) -> None:
        fine, middle, coarse = WIDTHS[ndim]
        self.patch, size = ((2, 2), (3, 3)) if ndim == 3 else ((1, 2), (1, 5))
        parts = math.prod(self.patch)
        self.stem = Layer(rng, 2 * (3 * LAYERS[ndim] + MAPS + 1), fine)
        self.down = Layer(rng, parts * fine, middle), Layer(rng, parts * middle, coarse)
        self.blocks = tuple(Block(rng, width, size) for width in (middle, coarse, coarse, middle))
        self.up = Layer(rng, coarse, parts * middle, gain=0.5), Layer(rng, middle, parts * fine, gain=0.5)
        self.heads = tuple(Layer(rng, fine, 2 * LAYERS[ndim], gain=0.05) for _ in range(3))
        self.look = Layer(rng, fine + 2 * LAYERS[ndim], fine)
        self.verdicts = tuple(Layer(rng, fine, 2 * LAYERS[ndim], gain=0.1) for _ in range(3))

    def start(self, shape: tuple[int, ...], corner: Any, room: int = 0) -> State:
        """Empty models at `corner`, among features that are at least `room` columns wider."""
        batch, (high, wide) = shape[0], self.patch
        rows, columns = -(-(shape[1] + room * (high > 1)) // high**2), -(-(shape[2] + room) // wide**2)
        widths = [layer.weight.shape[-1] for layer in (self.stem, *self.down)]
        shapes = [
            (batch, rows * high**k, columns * wide**k, n) for k, n in zip((2, 1, 0), widths, strict=True)
        ]
        return State(*(np.zeros(each, "f4") for each in (shape, *shapes)), corner)  # type: ignore[arg-type,call-arg]

    def __call__(self, evidence: Evidence, state: State, correction: Images) -> State:
        size = jax.lax.stop_gradient(local_size(correction, evidence.windows)) + 1e-3
        compressed = state.mean * jax.lax.rsqrt(jnp.sqrt(1 + state.mean**2))
        shown = [
            2 * evidence.first,
            correction * (0.7 / size),
            compressed,
            evidence.maps,
            jnp.log(size) / 2 + 1,
        ]
        batch, rows, columns = correction.shape[:3]
        x = self.stem(jnp.concatenate([a.reshape(batch, rows, columns, -1) for a in shown], axis=-1))
        origin = np.int32(0), state.corner[0], state.corner[1], np.int32(0)
        fine = jax.lax.dynamic_update_slice(jnp.zeros_like(state.fine), x, origin) + state.fine / 2
        middle = self.blocks[0](self.down[0](self._folded(fine)) + state.middle / 2)
        coarse = self.blocks[2](self.blocks[1](self.down[1](self._folded(middle)) + state.coarse / 2))
        middle = self.blocks[3](middle + self._unfolded(self.up[0](coarse)))
        fine = fine / 2 + self._unfolded(self.up[1](_normalised(middle)))
        x = state.cropped(_rectified(fine) + fine / 4)
        gate, step, shift = (head(x).reshape(correction.shape) for head in self.heads)
        mean = 2 * jax.nn.sigmoid(2 * gate) * (state.mean + (1 + step) * correction + shift)
        return State(mean * evidence.maps[..., 8:9], fine, middle, coarse, state.corner)

    def spread(self, state: State) -> Spread:
        """A last look, which judges the error of the last round."""
        mean = jax.lax.stop_gradient(state.mean)
        batch, rows, columns = mean.shape[:3]
        size = jnp.sqrt(jnp.abs(mean) + 0.01)
        x = jnp.concatenate([state.cropped(state.fine), size.reshape(batch, rows, columns, -1)], axis=-1)
        x = _rectified(self.look(x))
        level, low, high = (verdict(x).reshape(mean.shape) for verdict in self.verdicts)
        deviation = size * 2 * jax.nn.sigmoid(level) * (1 + jax.nn.relu(level)) + 0.003
        unit = jax.lax.stop_gradient(deviation)
        return Spread(deviation, mean + unit * (low - 1), mean + unit * (high + 1))

    def _folded(self, x: Features) -> Features:
        """Each patch of columns as one column."""
        (batch, rows, columns, _), (high, wide) = x.shape, self.patch
        x = x.reshape(batch, rows // high, high, columns // wide, -1).swapaxes(2, 3)
        return x.reshape(*x.shape[:3], -1)

    def _unfolded(self, x: Features) -> Features:
        (batch, rows, columns, _), (high, wide) = x.shape, self.patch
        return (
            x.reshape(batch, rows, columns, high, -1)
            .swapaxes(2, 3)
            .reshape(batch, rows * high, columns * wide, -1)
        )


class Network(eqx.Module):
    """The weights of every round. `ndim` is 2 for profiles and 3 for volumes."""

    stages: tuple[Stage, ...]

    def __init__(self, rng: np.random.Generator, ndim: int) -> None:
        self.stages = (Stage(rng, ndim),) * STAGES

    def stage(self, index: int) -> Stage:
        """The weights of a round, counted from 0."""
        return self.stages[min(index, STAGES - 1)]

    def of(self, stages: Sequence[Stage]) -> "Network":
        """With these first stages. The last of them is also where any later ones start from."""
        filled = (*stages, *[stages[-1]] * (STAGES - len(stages)))
        return eqx.tree_at(lambda network: network.stages, self, filled)


def _rectified(x: Features) -> Features:
    """A smooth ramp, which costs no exponential."""
    return x * (0.5 + 0.5 * x * jax.lax.rsqrt(1 + x * x))


def _normalised(x: Features) -> Features:
    """Each column by itself, so that no result depends on the width of the image."""
    return x * jax.lax.rsqrt(jnp.mean(x * x, axis=-1, keepdims=True) + 0.1)
