"""Equivalent sources: cells under a survey that reproduce its data, and so give its field anywhere above."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy
import xarray as xr
from jaxtyping import Array, ArrayLike, Float

from jgeo.errors import InputError, require_inversion_memory, warn
from jgeo.mesh import Mesh
from jgeo.physics import Gravity, Magnetic
from jgeo.processing.tracks import ProcessingWarning, positive
from jgeo.survey import DATA_UNITS, Survey, as_points

HELD_OUT = 0.1  # of the data, to tell when further fitting only fits noise
MOST_STEPS = 500
SMOOTHNESS = 1.0  # the power of depth with which an octave of depth adds to the field's variance
REACH = 4  # cells from a station, within which a grid has values


class EquivalentSources:
    """Sources fitted to a potential field at any stations, on uneven ground too.

    The cells lie in layers that thicken with depth, the deep ones for long wavelengths. Fitting stops where a
    tenth of the data, held out, is predicted best; it is then repeated with all. A constant level
    passes unchanged into every result.

    Args:
        survey: a gravity, gradient or total-field anomaly on a map.
        field: the inducing field's inclination and declination; by default the survey's. With one, the
            sources are magnetic, and can be reduced to the pole. Declinations are as in `Survey.with_field`.
        magnetisation: their (inclination, declination), if remanence turns it from the field's.
        cell: their width, and a grid's spacing, in metres; by default a grid's own, about half that of
            scattered stations, or a quarter of that of lines.
        depth: of their top below the stations, in metres; by default one cell.
        nonnegative: allow no negative source, which restores what strikes along the declination near the
            magnetic equator. By default so where the field or the magnetisation dips less than 20°.

    Attributes:
        mesh, model, level: the sources, and the constant.
        misfit, error: the RMS misfit of the data fitted, and that of the data held out.
    """

    def __init__(
        self,
        survey: Survey,
        *,
        field: Sequence[float] | None = None,
        magnetisation: Sequence[float] | None = None,
        cell: float | None = None,
        depth: float | None = None,
        nonnegative: bool | None = None,
    ) -> None:
        positive(cell=cell, depth=depth)
        points, data = _checked(survey)
        self._survey = survey
        self._field, self._magnetisation = _directions(survey, field, magnetisation)
        self.mesh = _source_mesh(points, cell, depth)
        points, data = _thinned(points, data, self.mesh.widths[0][0] / 2)
        operator = self._operator(points)
        if nonnegative is None:
            nonnegative = any(angles and abs(angles[0]) < 20 for angles in (self._field, self._magnetisation))
        self.nonnegative = nonnegative = bool(nonnegative)

        scales = _scales(self.mesh, points, operator.decay)
        held = np.random.default_rng(0).permutation(len(data)) < max(HELD_OUT * len(data), 4)
        errors = _fit(operator, scales, data, held, nonnegative, MOST_STEPS)[1]
        steps, self.error = int(np.argmin(errors)) + 1, min(errors)
        self.model = _fit(operator, scales, data, np.zeros_like(held), nonnegative, steps)[0]
        residual = data - np.asarray(operator(self.model))
        self.level, self.misfit = float(residual.mean()), float(residual.std())
        if self.error > 0.5 * data.std() > 0:
            message = f"held-out data, of RMS {data.std():.3g}, are predicted only to {self.error:.3g}"
            warn(
                f"{message}; the data are noisy or sparse, or the cell or depth is too large",
                ProcessingWarning,
            )

    def predict(self, points: ArrayLike, *, pole: bool = False) -> Float[np.ndarray, " n"]:
        """The field at rows of (easting, northing, elevation); with `pole`, reduced to the pole."""
        if pole and self._field is None:
            raise InputError("reduction to the pole needs magnetic sources; give field=(INC, DEC)")
        points = as_points(points, "points")
        if points.shape[1] == 3:
            top = self.mesh.surface[*_columns(self.mesh, points)]
            if (low := points[:, 2] <= top).any():
                raise InputError(
                    f"{low.sum():,} points lie among the sources, which reach up to {top[low].max():,.0f} m "
                    "there; give a higher elevation, or a greater depth"
                )
        return np.asarray(self._operator(points, pole)(self.model)) + self.level

    def grid(self, elevation: float | None = None, *, pole: bool = False) -> xr.DataArray:
        """The field over each cell, level at `elevation` or else draped through the stations.

        Nodes more than four cells from every station are NaN.
        """
        known, (east, north) = self._survey.stations, self.mesh.centres[:2]
        half = self.mesh.widths[0][0] / 2
        east, north = (
            c[(c > x.min() - half) & (c < x.max() + half)]
            for c, x in zip((east, north), known.T, strict=False)
        )
        nodes = np.stack(np.meshgrid(east, north), axis=-1).reshape(-1, 2)
        distance, heights = _drape(known, nodes)
        near = distance <= REACH * 2 * half
        heights = heights if elevation is None else np.full(len(nodes), elevation)
        values = np.full(len(nodes), np.nan)
        values[near] = self.predict(np.c_[nodes, heights][near], pole=pole)
        coords = {"northing": north, "easting": east}
        kind, crs = self._survey.kind, self._survey.crs
        attrs = {key: value for key, value in (("crs", crs), ("units", DATA_UNITS.get(kind or ""))) if value}
        return xr.DataArray(values.reshape(len(north), -1), coords, tuple(coords), kind or "values", attrs)

    def _operator(self, points: np.ndarray, pole: bool = False) -> Gravity | Magnetic:
        if self._field is None:
            return Gravity(self.mesh, points, steps=True)
        field, direction = ((90, 0), None) if pole else (self._field, self._magnetisation)
        return Magnetic(
            self.mesh, points, (*field, 1.0), unknown="magnetisation", direction=direction, steps=True
        )

    def __repr__(self) -> str:
        below = self._survey.stations[:, 2] - self.mesh.surface[*_columns(self.mesh, self._survey.stations)]
        return (
            f"{self.mesh.rock.sum():,} {'non-negative ' * self.nonnegative}sources, "
            f"{self.mesh.widths[0][0]:.4g} m wide, from {np.median(below):.4g} m below the stations; "
            f"RMS misfit {self.misfit:.3g}, and {self.error:.3g} on data held out"
        )


def _checked(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(survey, Survey) or survey.values is None:
        raise InputError(f"equivalent sources need readings, not {survey!r:.80}; give a Survey with values")
    points = survey.stations
    if (
        points.shape[1] != 3
        or len(points) < 20
        or np.linalg.matrix_rank(np.cov(points[:, :2].T), rtol=1e-8) < 2
    ):
        raise InputError("equivalent sources need a map; give at least 20 stations that span an area")
    if survey.above_ground:
        warn("the stations' heights count from the ground, which was taken as level", ProcessingWarning)
    return points, np.asarray(survey.values, np.float64)


def _directions(survey: Survey, field: Any, magnetisation: Any) -> tuple[Any, Any]:
    """The field's and the magnetisation's angles, from grid north; None for sources of mass."""
    if field is not None and survey.kind not in (None, "magnetic"):
        raise InputError(f"an inducing field is given, but the data are {survey.kind}; leave it out")
    if np.shape(field)[:1] not in ((), (2,), (3,)) or np.shape(magnetisation) not in ((), (2,)):
        raise InputError(f"the directions are {field} and {magnetisation}; give (inclination, declination)")
    inducing = survey.field if field is None else survey.with_field((*field[:2], 1.0)).field
    if inducing is None:
        if magnetisation is not None:
            raise InputError("magnetisation is given without the inducing field; give that too")
        return None, None
    along = inducing if magnetisation is None else survey.with_field((*magnetisation, 1.0)).field
    return inducing[:2], along[:2]  # type: ignore[index]


def _columns(mesh: Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.searchsorted(mesh.edges[1][1:-1], points[:, 1]), np.searchsorted(
        mesh.edges[0][1:-1], points[:, 0]
    )


def _drape(stations: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each place's distance from the stations, and their elevation there by inverse distance."""
    distance, near = scipy.spatial.KDTree(stations[:, :2]).query(places, 6)
    heights = np.average(stations[near, 2], axis=1, weights=1 / (distance + 1e-3) ** 2)
    return distance[:, 0], heights.round(6)


def _source_mesh(points: np.ndarray, cell: float | None, depth: float | None) -> Mesh:
    low, extent = points[:, :2].min(axis=0), np.ptp(points[:, :2], axis=0)
    if cell is None:
        finest = min(w[0] for w in Mesh.around(points * (1, 1, 0)).widths[:2])
        even = float(f"{np.sqrt(extent.prod() / len(points)) / 2:.2g}")
        cell = float(np.clip(even, finest, 2 * finest))
    padding = max(4, round(0.1 * extent.max() / cell))
    counts = np.ceil(extent / cell - 1e-6).astype(int) + 1 + 2 * padding
    deep = cell * 2.0 ** np.arange(max(2, math.ceil(math.log2(extent.max() / cell / 4))))
    require_inversion_memory(
        math.prod(counts.tolist()) * (len(deep) + math.ceil(np.ptp(points[:, 2]) / cell))
    )
    widths, corner = [np.full(count, cell) for count in counts], low - (padding + 0.5) * cell
    plan = Mesh([*widths, deep], [*corner, 0.0])
    nodes = np.stack(np.meshgrid(*plan.centres[:2]), axis=-1)
    lowest = _drape(points, nodes.reshape(-1, 2))[1].reshape(nodes.shape[:2])
    np.minimum.at(lowest, _columns(plan, points), points[:, 2])
    ground = scipy.ndimage.minimum_filter(lowest, 3) - (depth or cell)
    air = np.ceil((ground.max() - ground) / cell - 0.25 * min((depth or cell) / cell, 1))
    layers = np.r_[np.full(int(air.max()), cell), deep]
    return Mesh([*widths, layers], [*corner, ground.max()], ground.max() - air * cell)


def _thinned(points: np.ndarray, data: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Means in cubes of `size`: the sources can follow nothing finer."""
    rows = (
        pd.DataFrame(np.c_[points, data])
        .groupby(list(((points - points.min(axis=0)) / size).round().T))
        .mean()
    )
    return rows.to_numpy()[:, :3], rows.to_numpy()[:, 3]


def _scales(mesh: Mesh, points: np.ndarray, decay: float) -> Float[np.ndarray, "*shape"]:
    """The size expected of each source, up to a factor."""
    clearance = np.median(points[:, 2] - mesh.surface[*_columns(mesh, points)])
    depth = (mesh.surface - mesh.along(-1, mesh.centres[-1])).clip(0) + clearance
    return mesh.rock * np.sqrt(depth ** (2 * decay - 3 + SMOOTHNESS) / mesh.along(-1, mesh.widths[-1]))


@partial(jax.jit, static_argnames="squared")
def _misfit(
    operator: Any, scales: Array, data: Array, held: Array, unknowns: Array, squared: bool
) -> tuple[Array, ...]:
    """Half the sum of squares after the best constant, its gradient, and the RMS of the data held out."""
    predicted, transpose = jax.vjp(lambda u: operator(_sources(scales, u, squared)), unknowns)
    residual = predicted - data
    residual -= residual.mean(where=~held)
    fitted, left = residual * ~held, residual * held
    return fitted @ fitted / 2, transpose(fitted)[0], (left @ left / held.sum().clip(1)) ** 0.5


def _sources(scales: Any, unknowns: Any, squared: bool) -> Any:
    """Squares that grow from near zero stay compact; under a bound, a background would build up instead."""
    return scales * (unknowns**2 if squared else unknowns).reshape(scales.shape)


def _fit(
    operator: Any, scales: np.ndarray, data: np.ndarray, held: np.ndarray, nonnegative: bool, steps: int
) -> tuple[np.ndarray, list[float]]:
    """The model after up to `steps` of L-BFGS, and the error of the data held out at each."""
    size = data.std()
    scales = scales / np.std(operator(scales * np.random.default_rng(0).normal(size=scales.shape)))
    given = jax.device_put((scales, (data - data.mean()) / (size or 1), held))
    latest, errors = np.zeros(1), list[float]()

    def objective(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, latest[0] = _misfit(operator.function, *given, unknowns, nonnegative)
        return float(value), np.asarray(gradient, np.float64)

    def watch(_: np.ndarray) -> None:
        errors.append(size * float(latest[0]))
        if held.any() and len(errors) > 1.5 * np.argmin(errors) + 30:
            raise StopIteration

    start = np.full(scales.size, 0.01 * nonnegative)
    options = {"maxiter": steps, "ftol": 0, "gtol": 0, "maxcor": 5}
    found = scipy.optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    return size * _sources(scales, found.x, nonnegative), errors or [0.0]
