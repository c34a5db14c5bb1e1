"""What the network is shown: linear inversions and maps of the survey, free of units.

Training and use share these definitions, so a change here calls for new weights.
Arrays run (batch, rows, columns, model, channels), where the models are density and magnetisation.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jgeo.priors.learned.canvas import Canvas, Image, layer_edges

Images = Float[Array, "batch rows columns 2 channels"]

EXPONENTS = (1.5, 2.5)  # of depth, in the variance of each model's linear inversion
CONDITION = 1e5  # of a linear inversion, at most
MAPS = 12  # channels of `Evidence.maps`; the first two are the survey's anisotropy


class Evidence(NamedTuple):
    """All that the data say before the first round.

    Attributes:
        first: the linear inversions, over `scale`.
        scale: their local size, in each model's unit.
        maps: the survey, the bounds and the signal-to-noise ratio; zero for a model without data.
        windows: the weights of a local mean, along rows and along columns.
    """

    first: Images
    scale: Images
    maps: Images
    windows: tuple[Array, Array]


def prior_deviations(canvas: Canvas, model: int) -> Float[np.ndarray, " layers"]:
    """The linear inversions assume white noise, which grows with depth."""
    edges = layer_edges(canvas.mesh.ndim)
    volumes = np.diff(edges) * (canvas.cell / canvas.depth) ** (canvas.mesh.ndim - 1)
    return np.sqrt(((edges[1:] + edges[:-1]) / 2 + 0.1) ** EXPONENTS[model] / volumes)


def area_of(canvas: Canvas) -> float:
    """In units of the depth; a length on a profile."""
    return max(1.0, math.prod(np.ptp(edges) / canvas.depth for edges in canvas.edges))


def condition(signal: Any, area: Any) -> Any:
    """The gain of the linear inversion along the data, over its damping. `signal` is their χ² less N."""
    return (signal / (3 * area)).clip(3.0, CONDITION)


def windows_of(canvas: Canvas) -> tuple[np.ndarray, np.ndarray]:
    def window(count: int) -> np.ndarray:
        places = np.arange(count) * canvas.cell / (0.8 * canvas.depth)
        weights = np.exp(-np.minimum((places[:, None] - places) ** 2 / 2, 40))
        return (weights / weights.sum(1, keepdims=True)).astype("f4")

    return window(canvas.shape[0]), window(canvas.shape[1])


def local_size(images: Images, windows: tuple[Array, Array]) -> Images:
    """The RMS over all layers and nearby columns, which is never far below that of the whole image."""
    squares = jnp.mean(images**2, axis=-1)
    local = jnp.einsum("ir,jc,brcm->bijm", *windows, squares)
    return jnp.sqrt(local + 1e-4 * squares.mean((1, 2), keepdims=True) + 1e-24)[..., None]


def survey_maps(
    canvas: Canvas,
    stations: Float[np.ndarray, "n dim"],
    sigma: Float[np.ndarray, " n"],
    forward: Callable[[Image], np.ndarray],
    gradients: bool,
    trend: bool,
) -> Float[np.ndarray, "rows columns 9"]:
    """Where the stations are, how high and how precise, and which strikes `forward` sees best."""
    near = [
        np.exp(-np.minimum(((places[:, None] - (edges[1:] + edges[:-1]) / 2) / canvas.cell) ** 2 / 2, 40))
        / math.sqrt(2 * math.pi)
        for edges, places in zip(canvas.edges, stations.T, strict=False)
    ]
    east, north = near[0], near[1] if len(near) == 2 else np.ones((len(stations), 1))
    count = north.T @ east

    def local(values: np.ndarray) -> np.ndarray:
        return (north.T @ (values[:, None] * east) + 0.02 * values.mean()) / (count + 0.02)

    height = np.maximum(stations[:, -1] - canvas.ground(stations), 0) / canvas.depth
    maps = [
        *_anisotropy(canvas, forward),
        np.log(count.clip(0.03, 4)) / 2 + 0.5,
        local(np.log(sigma) - np.log(sigma).mean()).clip(-1.5, 1.5),
        local(np.log(height.clip(0, 0.5) + 0.02)) + 2.7,
        2 * np.log((canvas.thickness / canvas.cell / canvas.shape[2]).clip(0.2, 1.5)) + 0.6,
        gradients,
        trend,
        1.0,
    ]
    return np.stack(np.broadcast_arrays(*maps), axis=-1).astype("f4")


def _anisotropy(canvas: Canvas, forward: Callable[[Image], np.ndarray]) -> tuple[float, float]:
    """How the data's response to a buried wave varies with twice its direction: the cosine and sine terms."""
    rows, columns, layers = canvas.shape
    if min(rows, columns) < 4:
        return 0.0, 0.0
    y, x = np.ogrid[:rows, :columns]
    taper = np.outer(np.hanning(rows), np.hanning(columns))[..., None] * (np.arange(layers) == layers // 5)
    angles = np.arange(4) * np.pi / 4
    phases = [(x * np.cos(a) + y * np.sin(a))[..., None] for a in angles]
    power = [sum(np.sum(forward(taper * wave(p)) ** 2) for wave in (np.sin, np.cos)) for p in phases]
    total = sum(power) / 3 + 1e-300
    return (power[0] - power[2]) / total, (power[1] - power[3]) / total


def gather(
    first: Images,
    surveys: Images,
    windows: tuple[Array, Array],
    gain: Float[Array, "batch 2"],
    conditions: Float[Array, "batch 2"],
    positive: Float[Array, "batch 2"],
) -> Evidence:
    """The evidence from the linear inversions. `gain` is the whitened data's variance for a unit model."""
    scale = 2.5 * local_size(first, windows)
    present = surveys[..., -1:]
    gain, conditions, positive = (a[:, None, None, :, None] for a in (gain, conditions, positive))
    ratio = jnp.log(scale * jnp.sqrt(gain) + 1e-3).clip(0, 9) / 1.5 - 3.3
    extra = jnp.broadcast_arrays(ratio, jnp.log(conditions) / 2.5 - 3.6, positive)
    maps = jnp.concatenate([jnp.broadcast_to(surveys, (*scale.shape[:-1], MAPS - 3)), *extra], axis=-1)
    return Evidence(first / scale * present, scale, maps * present, windows)


def polarity(first: Float[Any, "batch rows columns layers"]) -> Float[Any, " batch"]:
    """The sign of the strongest anomalies. The network is shown density with these positive."""
    return 1 - 2 * ((first**3).sum((1, 2, 3)) < 0).astype(first.dtype)
