"""Training examples: a bank of geologies, and a pool of surveys whose linear inversions are worked out."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.physics.potential.prism import Kernel
from jgeo.priors.learned import evidence
from jgeo.priors.learned.canvas import LAYERS, Canvas, layer_edges
from jgeo.priors.learned.network import STRIDE
from jgeo.synthetic import Geology, surveys

Generator = Callable[[np.random.Generator, Mesh], Geology]
CELL = 50.0  # m, of the meshes that a generator is given
SLACK = 2  # columns by which a geology can be shifted


class Format(NamedTuple):
    """A size of image, with its depths in cell widths, the most data it keeps, and its share of the steps."""

    counts: tuple[int, ...]
    depths: tuple[int, ...]
    rank: int
    share: float


FORMATS = {
    2: (
        Format((40,), (10, 15, 22), 64, 0.3),
        Format((62,), (10, 15, 22), 80, 0.5),
        Format((95,), (14, 22), 112, 0.2),
    ),
    3: (
        Format((20, 19), (7, 10, 14), 380, 0.45),
        Format((22, 24), (6, 10, 12, 15), 480, 0.4),
        Format((32, 29), (9, 15), 560, 0.15),
    ),
}


class View(NamedTuple):
    """One survey, as the whitened operator on a canvas in the basis of its singular vectors.

    Attributes:
        rows: the operator, for a model in units of `deviations`. Its rows are orthogonal.
        gains: their squared lengths, the largest of which is 1.
        stations: their number.
    """

    rows: Float[Array, "rank cells"]
    gains: Float[Array, " rank"]
    deviations: Float[Array, " layers"]
    maps: Float[Array, "rows columns channels"]
    stations: Float[Array, ""]


class Batch(NamedTuple):
    """Geologies under one pair of surveys. Numbers for each example and model have the shape (batch, 2)."""

    truth: Float[Array, "batch rows columns 2 layers"]
    views: tuple[View, ...]
    windows: tuple[Array, Array]
    corner: Int[Array, " 2"]
    area: Float[Array, ""]
    flips: Float[Array, " 2"]
    noise: Float[Array, "2 batch rank"]
    texture: Float[Array, "rows columns 1 layers"]
    ratio: Array
    damping: Array
    present: Array
    positive: Array
    turned: Float[Array, " batch"]


@dataclasses.dataclass
class Scene:
    """A mesh with several surveys of each kind, and geologies of about its proportions."""

    views: list[list[View]]
    windows: tuple[np.ndarray, np.ndarray]
    area: float
    bank: Float[np.ndarray, "count rows columns 2 layers"]
    share: float
    small: bool

    def batch(self, rng: np.random.Generator, size: int) -> Batch:
        pair = rng.integers(len(self.views), size=2)
        views = tuple(self.views[pair[model * (rng.random() < 0.3)]][model] for model in range(2))
        rows, columns, _ = views[0].maps.shape
        positive = rng.random((size, 2)) < (0.1, 0.7)
        truth = np.stack([self._ground(rng, rows, columns, bounded) for bounded in positive])
        ratio = np.exp(rng.uniform(math.log(4), math.log(130), (size, 1)) + 0.35 * rng.normal(size=(size, 2)))
        ratio = np.where(rng.random((size, 2)) < 0.05, np.exp(rng.uniform(-1, 2, (size, 2))), ratio)
        present = rng.choice(3, (size, 1), p=(0.08, 0.08, 0.84)) != np.arange(2)
        numbers = (
            self.area,
            rng.integers(2, size=2),
            rng.normal(size=(2, size, len(views[0].gains))),
            1 + rng.uniform(0, 0.12) * rng.normal(size=(rows, columns, 1, truth.shape[-1])),
            ratio,
            np.exp(0.5 * rng.normal(size=(size, 2))),
            present,
            positive,
            np.where(rng.random(size) < 0.12, -1, 1),
        )
        corner = np.array([rng.integers(-n % STRIDE * (n > 1) + 1) for n in (rows, columns)], "i4")
        return Batch(truth, views, self.windows, corner, *(np.asarray(a, "f4") for a in numbers))  # type: ignore[arg-type]

    def _ground(self, rng: np.random.Generator, rows: int, columns: int, positive: np.ndarray) -> np.ndarray:
        """A geology from the bank: turned, shifted, at times laid over another, with the signs allowed."""

        def drawn() -> np.ndarray:
            models = self.bank[rng.integers(len(self.bank))]
            models = models.swapaxes(0, 1) if rows > 1 and rng.random() < 0.5 else models
            models = models[:: rng.choice((-1, 1)), :: rng.choice((-1, 1))]
            row, column = (
                rng.integers(models.shape[0] - rows + 1),
                rng.integers(models.shape[1] - columns + 1),
            )
            return models[row : row + rows, column : column + columns].astype("f4")

        models = drawn()
        if rng.random() < 0.08:
            signs = rng.choice((-1, 1), 2) if not positive[1] else (rng.choice((-1, 1)), 1)
            models += drawn() * (rng.uniform(0.1, 1, 2) * signs)[:, None].astype("f4")
        if not positive[1] and rng.random() < 0.3:  # a host that is magnetic too
            models[:, :, 1] -= models[:, :, 1].mean((0, 1)) * rng.uniform(0.5, 1)
            models[:, :, 1] *= rng.choice((-1, 1))
        return np.where(positive[:, None], np.abs(models), models)


def scenes(
    seed: int, ndim: int, generator: Generator, geologies: int, meshes: int, tick: Callable[[int], object]
) -> list[Scene]:
    """About `meshes` scenes that share about `geologies` geologies. `tick` counts the geologies drawn."""
    made = []
    for index, form in enumerate(FORMATS[ndim]):
        for depth in form.depths:
            rng, share = np.random.default_rng([seed, ndim, index, depth]), form.share / len(form.depths)
            drawn = bank(rng, generator, form.counts, depth, math.ceil(share * geologies))
            count = max(1, round(share * meshes))
            made += [
                _scene(rng, form, depth * rng.uniform(0.88, 1.12), drawn, share / count) for _ in range(count)
            ]
            tick(len(drawn))
    return made


def bank(
    rng: np.random.Generator, generator: Generator, counts: tuple[int, ...], depth: float, size: int
) -> np.ndarray:
    ndim, across = len(counts) + 1, np.full(max(counts) + SLACK, CELL)
    mesh = Mesh([*[across] * len(counts), np.diff(layer_edges(ndim)) * depth * CELL])
    bank = np.empty((size, len(across) if ndim == 3 else 1, len(across), 2, LAYERS[ndim]), np.float16)
    for entry in bank:
        drawn = generator(rng, mesh)
        for index, model in enumerate((drawn.density, drawn.susceptibility)):
            if np.shape(model) != mesh.shape or not np.isfinite(model).all():
                raise InputError(f"the generator must give finite models of the mesh's shape, {mesh.shape}")
            entry[:, :, index] = np.moveaxis(model / max(np.abs(model).max(), 1e-30), 0, -1)
    return bank


def _scene(rng: np.random.Generator, form: Format, depth: float, bank: np.ndarray, share: float) -> Scene:
    """A mesh as a user might make it: of equal or growing layers, level or hilly."""
    if rng.random() < 0.65:
        layers = np.ones(round(depth * rng.choice((1, 1, 1.4))))
    else:
        layers = rng.uniform(1.05, 1.2) ** np.arange(round(max(8, 0.9 * depth)))
    mesh = Mesh([*(np.full(n, CELL) for n in form.counts), layers * depth * CELL / layers.sum()])
    canvas = Canvas(surveys.with_hills(rng, mesh) if rng.random() < 0.25 else mesh)
    views = []
    for _ in range(2):
        stations, trend = _stations(rng, canvas, form.rank), rng.random() < 0.15
        views.append([_view(rng, canvas, stations, model, form.rank, trend) for model in range(2)])
    return Scene(
        views,
        evidence.windows_of(canvas),
        evidence.area_of(canvas),
        bank,
        share,
        form is FORMATS[mesh.ndim][0],
    )


def _stations(rng: np.random.Generator, canvas: Canvas, rank: int) -> np.ndarray:
    """A grid, lines or scattered stations, dense or sparse, over all the mesh or inside a margin."""
    lengths = np.array([edges[-1] for edges in canvas.edges])
    margin = rng.uniform(0, np.minimum(0.35 * canvas.depth, lengths / 5)) * (rng.random() < 0.45)
    inner, layout = lengths - 2 * margin, rng.choice(surveys.LAYOUTS, p=(0.42, 0.26, 0.32))
    if layout == "ground":
        count = min(rank, round(np.prod(inner / CELL) * np.exp(rng.uniform(-1.6, 0.2))) + 8)
        places, height = rng.random((count, len(inner))), math.exp(rng.uniform(-4, -1.2))
    else:
        steps = np.full(len(inner), rng.choice((0.7, 1, 1, 1, 1.4, 2)))
        height = math.exp(rng.uniform(-3.5, 0.3))
        if layout == "lines":
            steps, height = rng.permutation((0.6, rng.uniform(1.5, 4))[: len(inner)]), rng.uniform(0.4, 2)
        counts = inner / CELL / steps
        counts = np.round(counts / max(1, counts.prod() / (1.15 * rank)) ** (1 / len(inner))).astype(int)
        places = np.column_stack(
            [a.ravel() for a in np.meshgrid(*((np.arange(n) + 0.5) / n for n in counts))]
        )
        places += rng.normal(size=places.shape) * 0.003 * (layout == "lines")
    stations = np.column_stack([margin + places * inner, np.zeros(len(places))])
    ground = canvas.ground(stations)
    stations[:, -1] = (0.0 if layout == "grid" and rng.random() < 0.5 else ground) + height * CELL
    return stations


def _view(
    rng: np.random.Generator, canvas: Canvas, stations: np.ndarray, model: int, rank: int, trend: bool
) -> View:
    mesh, gradients = canvas.mesh, model == 1 or rng.random() < 0.1
    direction = np.array([0.0, 0.0, 1.0])
    if model == 1:
        dip, bearing = (
            np.radians(surveys.field(rng).inclination),
            rng.normal() * (0.3 if rng.random() < 0.7 else 2),
        )
        direction = np.array([np.cos(dip) * np.sin(bearing), np.cos(dip) * np.cos(bearing), np.sin(dip)])
        direction = direction[[1, 0, 2]] if mesh.ndim == 2 else direction
    kernel = Kernel.of((np.outer(direction, direction) if gradients else direction)[None], mesh.ndim)
    east, north, down = mesh.edges[0], mesh.edges[-2], -mesh.edges[-1]
    rows = [
        kernel.cells(east - part[:, :1], north - part[:, -2:-1], down + part[:, -1:])[0]
        for part in np.array_split(stations, len(stations) // 8 + 1)
    ]
    matrix = canvas.transposed(np.concatenate(rows).reshape(-1, *mesh.shape)).reshape(len(stations), -1)

    centre, reach = stations[rng.integers(len(stations))], canvas.depth * rng.uniform(0.3, 0.8)
    sigma = 1 + rng.choice((0, 1, 3)) * np.exp(-np.sum((stations - centre) ** 2, axis=1) / reach**2)
    matrix /= sigma[:, None]
    if trend:
        terms = np.column_stack([np.ones(len(sigma)), stations[:, : rng.choice((0, mesh.ndim - 1))]])
        basis = np.linalg.qr(terms / sigma[:, None])[0]
        matrix -= basis @ (basis.T @ matrix)
    maps = evidence.survey_maps(
        canvas, stations, sigma, lambda image: matrix @ image.ravel(), gradients, trend
    )

    deviations = evidence.prior_deviations(canvas, model)
    matrix *= np.tile(deviations, matrix.shape[1] // len(deviations))
    gains, vectors = np.linalg.eigh(matrix @ matrix.T)
    spare = max(0, rank - len(gains))
    vectors = np.pad(vectors[:, ::-1][:, :rank] / math.sqrt(gains[-1]), ((0, 0), (0, spare)))
    gains = np.pad(np.maximum(gains[::-1][:rank], 0) / gains[-1], (0, spare))
    parts = vectors.T.astype("f4") @ matrix.astype("f4"), gains, deviations, maps, len(stations)
    return View(*(jax.device_put(np.asarray(part, "f4")) for part in parts))
