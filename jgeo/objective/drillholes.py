"""Samples and rock names down drill holes, as a further data term of a problem."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError, warn
from jgeo.mesh import Mesh
from jgeo.objective.checks import require
from jgeo.objective.problem import Problem
from jgeo.physics.samples import cells_at, samples
from jgeo.survey import as_points

UNITS = {"density": "g/cm³", "susceptibility": "SI", "velocity": "m/s"}
DEFAULT_SIGMA = 0.1  # of the largest value
NAMED_SIGMA = 0.05  # of the largest contrast: a cell is seldom all of the rock that was logged
BEYOND = {  # the medians that no survey's samples reach, and the likely cause
    "density": (
        1.5,
        "the model is a contrast, so give the host's as host_density=2.67, and kg/m3 in the header",
    ),
    "susceptibility": (2.0, "if that is in another unit, name it in the header, as susceptibility (1e-3 SI)"),
}
STEPS = 8  # points that stand for an interval, in the width of the smallest cell


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Drillholes:
    """What was measured or logged down holes, a row for each point or interval.

    Args:
        tops: rows of (easting, northing, elevation), or of (distance, elevation) on a profile.
        bases: where each interval ends. Without them, the samples are points.
        values: by model, such as {"density": ...}, in its unit; density is a contrast. NaN is a gap.
        sigma: their standard deviations, by model: one number, or one a row.
        rocks: the rock's name in each row, or "". `with_rocks` turns them into values.
    """

    tops: Float[np.ndarray, "n dim"]
    bases: Float[np.ndarray, "n dim"]
    values: dict[str, Float[np.ndarray, " n"]]
    sigma: dict[str, Float[np.ndarray, " n"]]
    rocks: tuple[str, ...]

    def __init__(
        self,
        tops: ArrayLike,
        bases: ArrayLike | None = None,
        *,
        values: Mapping[str, ArrayLike] | None = None,
        sigma: Mapping[str, ArrayLike] | None = None,
        rocks: Sequence[str] = (),
    ) -> None:
        first = as_points(tops, "tops")
        last = first if bases is None else as_points(bases, "bases")
        if last.shape != first.shape:
            raise InputError(f"bases has shape {last.shape}, but tops {first.shape}; give one of each a row")
        if len(rocks) not in (0, len(first)):
            raise InputError(f"there are {len(rocks)} rock names for {len(first)} rows; give one a row")
        measured, errors = _columns("values", values, len(first)), _columns("sigma", sigma, len(first))
        for name, column in errors.items():
            require(f"σ of {name}", column, lambda s: ~(s <= 0), "a standard deviation must be positive")
        if not (measured or any(rocks)):
            raise InputError("the drill holes hold neither values nor rock names; give one of the two")
        fields = {"tops": first, "bases": last, "values": measured, "sigma": errors, "rocks": tuple(rocks)}
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def with_rocks(self, rocks: Any) -> "Drillholes":
        """These holes, with a named rock's values wherever none was measured. `rocks` is a `Rocks`."""
        index = {name.casefold(): place for place, name in enumerate(rocks.names)}
        index.setdefault("host", 0)
        if unknown := [name for name in self.rocks if name and name.casefold() not in index]:
            raise InputError(
                f"the drill holes name the rock {unknown[0][:40]!r}, but the table of rocks has "
                f"{', '.join(rocks.names)}; add it, or call it host"
            )
        rows = np.array([index.get(name.casefold(), -1) for name in self.rocks or [""] * len(self)])
        values, sigma, gaps = dict(self.values), dict(self.sigma), np.full(len(self), np.nan)
        for name in UNITS:
            contrasts = rocks.contrasts(name)
            if rows.max() < 0 or not np.nan_to_num(contrasts).any():
                continue
            spreads = np.hypot(rocks.spreads(name), NAMED_SIGMA * np.nanmax(np.abs(contrasts)))
            logged = np.isnan(values.get(name, gaps)) & (rows >= 0)
            values[name] = np.where(logged, contrasts[rows], values.get(name, gaps))
            sigma[name] = np.where(
                logged & np.isnan(sigma.get(name, gaps)), spreads[rows], sigma.get(name, gaps)
            )
        return Drillholes(self.tops, self.bases, values=values, sigma=sigma, rocks=self.rocks)

    def constrain(self, problem: Problem, name: str) -> Problem:
        """`problem` with the samples of the model `name` as a further data term.

        A mesh cannot follow a log, so the samples in each cell become one datum: their mean by length.
        Its σ² is their mean σ², since errors in one hole are seldom independent, plus the variance of
        that mean. Samples in air or outside the mesh are left out, with a warning.
        """
        mesh, values = problem.mesh, self.values.get(name, np.full(len(self), np.nan))
        if not (given := np.isfinite(values)).any():
            remedy = "turn the rock names into values with a table of rocks" if any(self.rocks) else "add it"
            raise InputError(f"the drill holes hold no {name}; {remedy}")
        if mesh is None or problem.forward.model_shape != mesh.shape:
            raise InputError(f"samples of {name} need a model with one number a cell; this problem has none")
        if self.tops.shape[1] != mesh.ndim:
            raise InputError(
                f"the drill holes have {self.tops.shape[1]} coordinates; give {mesh.coordinates}"
            )
        if name in BEYOND and abs(typical := np.median(values[given])) > BEYOND[name][0]:
            raise InputError(
                f"the drill holes' {name} is about {typical:.3g} {UNITS[name]}; {BEYOND[name][1]}"
            )
        points, means, sigma = self._composites(mesh, name, np.flatnonzero(given))
        _require_within_bounds(problem, name, cells_at(mesh, points), means, sigma)
        return problem.with_data(samples(mesh, points, f"{name}_samples", UNITS.get(name, "")), means, sigma)

    def _sigma(self, name: str) -> np.ndarray:
        values, sigma = self.values[name], self.sigma.get(name, np.full(len(self), np.nan))
        if not (missing := np.isnan(sigma) & np.isfinite(values)).any():
            return sigma
        if not (assumed := float(f"{DEFAULT_SIGMA * np.nanmax(np.abs(values)):.2g}")):
            raise InputError(f"the drill holes' {name} is zero throughout, and has no σ; give one")
        warn(
            f"{missing.sum():,} drill samples of {name} state no σ, so it was taken as {assumed:g} "
            f"{UNITS.get(name, '')}, a tenth of the largest value; state it in a column {name}_sigma"
        )
        return np.where(missing, assumed, sigma)

    def _composites(self, mesh: Mesh, name: str, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """The place, value and σ of each sampled cell, in the order of the rows."""
        step = min(widths.min() for widths in mesh.widths) / STEPS
        span = sum(widths.sum() for widths in mesh.widths)
        lengths = np.linalg.norm(self.bases - self.tops, axis=1)
        counts = np.maximum(np.ceil(np.minimum(lengths[rows], 10 * span) / step), 1).astype(int)
        row = np.repeat(rows, counts)
        share = (np.arange(len(row)) - np.repeat(counts.cumsum() - counts, counts) + 0.5) / counts.repeat(
            counts
        )
        points = self.tops[row] + share[:, None] * (self.bases - self.tops)[row]
        weights = np.where(lengths[row] > 0, lengths[row] / counts.repeat(counts), step)

        cells = cells_at(mesh, points)
        if not (inside := cells >= 0).any():
            raise InputError(
                f"no drill sample of {name} is in the rock of {mesh}; one is at {points[0].tolist()}; "
                "give the holes in the survey's coordinates, with elevations positive upward"
            )
        if lost := len(rows) - len(np.unique(row[inside])):
            warn(f"{lost:,} of {len(rows):,} drill samples of {name} lie in air or off the mesh: left out")
        row, points, weights = row[inside], points[inside], weights[inside]
        _, firsts, cell = np.unique(cells[inside], return_index=True, return_inverse=True)

        def mean(x: np.ndarray) -> np.ndarray:
            return np.bincount(cell, weights * x) / np.bincount(cell, weights)

        values, sigma = self.values[name][row], self._sigma(name)[row]
        means, independent = mean(values), np.bincount(np.unique(np.c_[cell, row], axis=0)[:, 0])
        variance = mean(sigma**2) + mean((values - means[cell]) ** 2) / independent
        first = points[firsts]  # so that rounding moves none off a cell's face
        places = first + np.column_stack([mean(x) for x in (points - first[cell]).T])
        order = np.argsort(firsts)
        return places[order], means[order], np.sqrt(variance)[order]

    def __len__(self) -> int:
        return len(self.tops)

    def __repr__(self) -> str:
        columns = [*self.values, *["rock names"] * any(self.rocks)]
        return f"Drillholes({len(self):,} rows of {', '.join(columns)})"


def _columns(argument: str, given: Mapping[str, ArrayLike] | None, count: int) -> dict[str, np.ndarray]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} is a {type(given).__name__}; give a dict, such as {{'density': ...}}")
    columns = {}
    for name, values in (given or {}).items():
        if np.shape(values) not in ((), (count,)):
            raise InputError(
                f"{argument} of {name} has shape {np.shape(values)}; give one for each of {count} rows"
            )
        columns[name] = np.asarray(values, np.float64) + np.zeros(count)
        require(f"{argument} of {name}", columns[name], lambda x: ~np.isinf(x), "give a number, or NaN")
    return columns


def _require_within_bounds(
    problem: Problem, name: str, cells: np.ndarray, values: np.ndarray, sigma: np.ndarray
) -> None:
    if problem.parametrisation is not None:
        return
    low, high = (np.broadcast_to(b, problem.shape).ravel()[cells] for b in (problem.lower, problem.upper))
    if (beyond := np.maximum(low - values, values - high) / sigma).max() > 4:
        worst = beyond.argmax()
        raise InputError(
            f"a drill sample of {name} is {values[worst]:.3g} ± {sigma[worst]:.2g}, but the bounds there are "
            f"{low[worst]:g} to {high[worst]:g}; check its unit, or widen them"
        )
