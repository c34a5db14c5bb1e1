"""A matched filter that says where a new body might lie."""

import numpy as np
from jaxtyping import Float

from jgeo.priors.bodies.fit import Fit
from jgeo.priors.bodies.outline import Grid
from jgeo.priors.bodies.sketch import Sketch

FINEST = 8000  # the most cells on which blobs start at one cell wide


class Seeds:
    """Gaussian blobs of every size at every place, and their data.

    Attributes:
        places: each one's easting, northing, depth and radius.
    """

    def __init__(self, sketch: Sketch, grid: Grid) -> None:
        across = grid.widths[:1] if grid.profile else grid.widths[:2]
        radius = min(map(np.min, across)) * max(1.0, (grid.size / FINEST) ** (1 / (len(across) + 1)))
        scales = [_blobs(sketch, grid, radius)]
        while (radius := 1.8 * radius) < max(map(np.ptp, grid.edges)) / 5:
            scales.append(_blobs(sketch, grid, radius))
        self.sketch, self.places = sketch, np.vstack([places for places, _ in scales])
        self.effects = np.concatenate([effects for _, effects in scales], axis=1)
        self.squares = self.effects**2

    def match(self, fit: Fit, limits: Float[np.ndarray, "2 properties"]) -> tuple[np.ndarray, ...]:
        """How far each blob would lower the cost; its best contrasts; and the cost of changing those by 1."""
        precision = (self.sketch.owners.T @ (1 / self.sketch.variance(fit.clutter))).astype(np.float32)
        residual = (self.sketch.owners.T @ fit.residual).astype(np.float32)
        pull = -(self.effects @ (precision * residual)[..., None])[..., 0].T
        stiffness = (self.squares @ precision[..., None])[..., 0].T
        contrast = np.divide(pull, stiffness, out=np.zeros_like(pull), where=stiffness > 1e-20).clip(*limits)
        return np.sum(contrast * (2 * pull - contrast * stiffness), axis=1), contrast, stiffness


def _blobs(sketch: Sketch, grid: Grid, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The places and the data of blobs of one radius, which stand one and a half radii apart."""
    count, _, modes = sketch.rows.shape
    effects, middles = sketch.rows, []
    for axis, centres in enumerate(grid.centres):
        middles.append(centres[np.unique((centres - centres[0]) // (1.5 * radius), return_index=True)[1]])
        window = np.exp(-(((centres - middles[-1][:, None]) / radius) ** 2).clip(0, 30)).astype(np.float32)
        effects = window @ effects.reshape(count, *grid.shape[: 3 - axis], -1)
    down, north, east = (m.ravel() for m in np.meshgrid(*middles[::-1], indexing="ij"))
    return np.column_stack([east, north, down, np.full(len(east), radius)]), effects.reshape(count, -1, modes)
