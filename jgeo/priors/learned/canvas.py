"""The grid on which the network sees any mesh."""

import numpy as np
from jaxtyping import Float

from jgeo.mesh import Mesh

Image = Float[np.ndarray, "*batch rows columns layers"]

LAYERS = {2: 24, 3: 16}  # under a profile and under a map; the depth is also at most so many cell widths
GROWTH = 2.2  # the last layer's thickness over the first's
DEEPEST = 0.8  # the depth, as a share of the survey's width
MARGIN = 0.35  # beyond the stations, as a share of the depth


def layer_edges(ndim: int) -> Float[np.ndarray, " edges"]:
    """From 0 at the ground to 1 at the canvas's floor."""
    edges = np.r_[0, np.cumsum(np.geomspace(1, GROWTH, LAYERS[ndim]))]
    return edges / edges[-1]


class Canvas:
    """Equal columns under the stations, each cut into the same layers from the ground to a level floor.

    So terrain, padding, growing layers and the unit of length all vanish, and a wide survey is a wide image.
    Coordinates are relative to the mesh's origin. A profile has one row.

    Args:
        stations: where the data were taken; None for a canvas over the whole mesh.

    Attributes:
        edges: the columns' boundaries along each horizontal coordinate.
        depth, cell: the mean depth and the columns' width, in metres.
    """

    def __init__(self, mesh: Mesh, stations: Float[np.ndarray, "n dim"] | None = None) -> None:
        self.mesh = mesh
        *sides, levels = (edges - origin for edges, origin in zip(mesh.edges, mesh.origin, strict=True))
        self._sides, self._surface = sides, levels[np.atleast_2d(mesh.air)]
        self.depth = float(self._surface.mean() - levels[-1])
        if stations is None:
            self.edges, floor = sides, levels[-1]
        else:
            ground, finest = self.ground(stations), max(w.min() for w in mesh.widths[:-1])
            width = max(np.ptp(stations[:, :-1], axis=0).max() + finest, 8 * finest)
            floor = max(levels[-1], min(ground.mean() - DEEPEST * width, ground.min() - DEEPEST * width / 2))
            self.depth = float(max(ground.mean() - floor, mesh.widths[-1].min()))
            cell = max(finest, self.depth / LAYERS[mesh.ndim])
            self.edges = [
                _columns(side, places.min() - MARGIN * self.depth, places.max() + MARGIN * self.depth, cell)
                for side, places in zip(sides, stations.T, strict=False)
            ]
        self.cell = float(np.mean([edges[1] - edges[0] for edges in self.edges]))
        across = [_resampling(edges, side) for edges, side in zip(self.edges, sides, strict=True)]
        self._east, self._north = across[0], across[1] if mesh.ndim == 3 else np.ones((1, 1))
        self._thickness = np.maximum(self._surface - floor, 1e-3 * self.depth)
        self._down = []  # columns whose ground is equally high share their weights
        for top in np.unique(self._surface):
            columns = np.flatnonzero(self._surface == top)
            below = np.maximum(top - levels, 0) / self._thickness.flat[columns[0]]
            self._down.append((columns, _resampling(layer_edges(mesh.ndim), below)))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Rows, columns and layers."""
        return self._north.shape[1], self._east.shape[1], LAYERS[self.mesh.ndim]

    @property
    def thickness(self) -> Float[np.ndarray, "rows columns"]:
        """Each column's height in metres."""
        return (self._north / self._north.sum(0)).T @ self._thickness @ (self._east / self._east.sum(0))

    def ground(self, stations: Float[np.ndarray, "n dim"]) -> Float[np.ndarray, " n"]:
        """The level of the mesh's top rock face under each station."""
        column = [np.searchsorted(s[1:-1], p) for s, p in zip(self._sides, stations.T, strict=False)]
        return self._surface[column[1] if len(column) == 2 else 0, column[0]]

    def to_mesh(self, image: Image) -> Float[np.ndarray, "*shape"]:
        """An image as a model. Air, and cells beyond the canvas, hold zero."""
        flat = (self._north @ np.moveaxis(image, -1, 0) @ self._east.T).reshape(image.shape[-1], -1)
        model = np.empty((self.mesh.shape[0], flat.shape[1]))
        for columns, weights in self._down:
            chosen = columns if len(self._down) > 1 else slice(None)
            model[:, chosen] = weights @ flat[:, chosen]
        return model.reshape(self.mesh.shape)

    def transposed(self, model: Float[np.ndarray, "*batch_and_shape"]) -> Image:
        """The transpose of `to_mesh`."""
        batch = model.shape[: model.ndim - self.mesh.ndim]
        cells = model.reshape(*batch, self.mesh.shape[0], -1)
        flat = np.empty((*batch, self.shape[2], cells.shape[-1]))
        for columns, weights in self._down:
            chosen = columns if len(self._down) > 1 else slice(None)
            flat[..., chosen] = weights.T @ cells[..., chosen]
        return np.moveaxis(
            self._north.T @ flat.reshape(*batch, -1, *self._surface.shape) @ self._east, -3, -1
        )


def _columns(side: np.ndarray, low: float, high: float, cell: float) -> np.ndarray:
    """Equal steps from `low` to `high` inside a mesh's `side`: its own smallest, if those are near `cell`."""
    low, high = max(low, side[0]), min(high, side[-1])
    widths = np.diff(side)
    own, anchor = widths.min(), side[widths.argmin()]
    if own > 0.8 * cell:
        steps = np.arange(np.floor((low - anchor) / own + 1e-6), np.ceil((high - anchor) / own - 1e-6) + 1)
        edges = anchor + own * steps
        edges = edges[(edges > side[0] - own / 2) & (edges < side[-1] + own / 2)]
        if len(edges) > 1:
            return edges
    return np.linspace(low, high, max(1, round((high - low) / cell)) + 1)


def _resampling(source: np.ndarray, target: np.ndarray) -> Float[np.ndarray, "target source"]:
    """Weights from cells to cells, by their edges: means of smaller cells, interpolation between larger."""
    centres, widths = (target[1:] + target[:-1]) / 2, np.diff(target)
    half = np.maximum(widths, np.interp(centres, (source[1:] + source[:-1]) / 2, np.diff(source))) / 2
    low, high = np.maximum(centres - half, target[0]), np.minimum(centres + half, target[-1])
    overlap = np.minimum(high[:, None], source[1:]) - np.maximum(low[:, None], source[:-1])
    return np.maximum(overlap, 0) * (widths > 0)[:, None] / np.maximum(high - low, 1e-300)[:, None]
