"""The data, reduced to the few combinations that say most about the ground.

A search tries thousands of small bodies. With the effect of each cell on a fixed number of combinations in
memory, a trial costs in proportion to its body, and not to the mesh or the survey.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jgeo.objective.compiling import compiled
from jgeo.objective.problem import Problem
from jgeo.solvers.invert import default_solver, prepared

MODES = 192  # combinations of a data set; half as many again for each further data term
GROUPS = 48  # combinations of known cells
CLUTTERS = np.geomspace(1e-7, 10, 81)  # the variances tried, over the one that explains all of the data


class Part(NamedTuple):
    """One problem's combinations, with noise of variance 1, and the clutter's variance in each cell."""

    rows: Float[np.ndarray, "properties cells modes"]
    data: Float[np.ndarray, " modes"]
    variance: Float[np.ndarray, "properties cells"]


@dataclass(frozen=True)
class Sketch:
    """Linear data with white noise of variance 1, as many for each data set.

    Whatever is not a body is clutter: a Gaussian field, which adds `clutter * spectrum` to their variance.

    Attributes:
        rows: the effect of each cell of each property.
        owners: 1 where a data set sees a property. A vector model is several properties.
    """

    rows: Float[np.ndarray, "properties cells modes"]
    owners: Float[np.ndarray, "sets properties"]
    data: Float[np.ndarray, "sets modes"]
    spectrum: Float[np.ndarray, "sets modes"]

    @classmethod
    def of(cls, parts: Sequence[Part]) -> "Sketch":
        """The parts on the axes in which their clutter is uncorrelated."""
        modes, counts = max(len(p.data) for p in parts), [len(p.rows) for p in parts]
        owners = np.repeat(np.eye(len(parts)), counts, axis=1)
        rows = np.zeros((sum(counts), parts[0].rows.shape[1], modes), np.float32)
        data, spectra = np.zeros((2, len(parts), modes))
        for i, part in enumerate(parts):
            used = slice(len(part.data))
            weighted = (part.rows * np.sqrt(part.variance)[..., None]).reshape(-1, len(part.data))
            spectrum, axes = np.linalg.eigh(weighted.T @ weighted)
            rows[owners[i] > 0, :, used], data[i, used] = (
                part.rows @ axes.astype(np.float32),
                part.data @ axes,
            )
            trials = np.geomspace(1e-2, 1e14, 161)[:, None] * spectrum.clip(0) / (spectrum.max() or 1)
            costs = np.sum(data[i, used] ** 2 / (1 + trials) + np.log1p(trials), axis=1)
            spectra[i, used] = trials[costs.argmin()]
        return cls(rows, owners, data, spectra)

    def variance(self, clutter: Float[np.ndarray, " sets"]) -> Float[np.ndarray, "sets modes"]:
        return 1 + clutter[:, None] * self.spectrum

    def likeliest_clutter(self, residual: Float[np.ndarray, "sets modes"]) -> Float[np.ndarray, " sets"]:
        precisions, logs = self._trials
        return CLUTTERS[np.argmin((precisions @ residual[..., None] ** 2)[..., 0] + logs, axis=1)]

    @cached_property
    def _trials(self) -> tuple[np.ndarray, np.ndarray]:
        variances = 1 + CLUTTERS[:, None] * self.spectrum[:, None]
        return 1 / variances, np.log(variances).sum(-1)


def sketched(problem: Problem, smooth: np.ndarray, stride: int, random: np.random.Generator) -> Part:
    """The problem, linearised at its `smooth` model, on cells that are merged `stride` at a time.

    The combinations span the data of random ground, which varies most where that model has anomalies.
    """
    mesh, task = problem.mesh, prepared(problem, default_solver(problem))[0]
    anomaly, weights = (smooth - np.asarray(problem.reference)) * mesh.rock, np.asarray(problem.weights)
    variance = np.broadcast_to(mesh.rock * mesh.volumes.min() / mesh.volumes / weights**2, problem.shape)
    strength = np.abs(anomaly * weights)
    spread = np.sqrt(variance * (0.05 + strength / (strength.max() or 1)))

    count, dtype = len(problem.data), problem.data.dtype
    modes, batch = (
        MODES * (1 + len(problem.counts)) // 2,
        2 ** int(np.log2(np.clip(1e6 / smooth.size, 1, 16))),
    )

    def pushed(models: np.ndarray) -> tuple[Array, Array]:
        return _push(task, smooth, np.broadcast_to(models, (batch, *smooth.shape)).astype(dtype))

    if count <= modes:
        basis = np.eye(count)
    else:
        probes = (
            spread * random.standard_normal((batch, *smooth.shape), np.float32) for _ in range(modes // batch)
        )
        basis = np.linalg.qr(np.vstack([pushed(probe)[1] for probe in probes]).T)[0].T
    padded = np.resize(basis, (math.ceil(len(basis) / batch), batch, count)).astype(dtype)
    rows = np.vstack([_merged(_pull(task, smooth, some) * mesh.rock, mesh.ndim, stride) for some in padded])
    residual, effects = map(np.asarray, pushed(anomaly))
    rows, data = rows[: len(basis)], basis @ (effects[0] - residual)

    known = np.broadcast_to(np.asarray(problem.lower) == np.asarray(problem.upper), problem.shape) & mesh.rock
    columns = np.moveaxis(
        np.arange(known.size).reshape(known.shape), -mesh.ndim, -1
    )  # so groups run down holes
    if len(cells := columns[known.ravel()[columns]]) and (sigma := 0.15 * np.abs(anomaly).max()):
        for group in np.array_split(cells, min(len(cells), GROUPS)):
            mean = np.bincount(group, minlength=known.size).reshape(1, *known.shape) / (len(group) * sigma)
            rows, data = (
                np.vstack([rows, _merged(mean, mesh.ndim, stride)]),
                np.r_[data, np.sum(mean * anomaly)],
            )
    sizes = _merged(np.ones((1, *problem.shape)), mesh.ndim, stride)[0]
    return Part(np.moveaxis(rows, 0, -1), data, _merged(variance[None], mesh.ndim, stride)[0] / sizes**2)


def _merged(models: ArrayLike, ndim: int, stride: int) -> Float[np.ndarray, "models properties cells"]:
    """Sums over `stride` cells along each horizontal axis."""
    models = np.asarray(models, np.float32)
    for axis in range(1 - ndim, 0) if stride > 1 else ():
        models = np.add.reduceat(models, np.arange(0, models.shape[axis], stride), axis)
    return models.reshape(len(models), -1, math.prod(models.shape[-ndim:]))


@compiled
def _push(problem: Problem, at: ArrayLike, models: ArrayLike) -> tuple[Array, Array]:
    linear = problem.linearise(jnp.asarray(at))
    return linear.residual, jax.vmap(linear.push)(jnp.asarray(models))


@compiled
def _pull(problem: Problem, at: ArrayLike, residuals: ArrayLike) -> Array:
    return jax.vmap(problem.linearise(jnp.asarray(at)).pull)(jnp.asarray(residuals))
