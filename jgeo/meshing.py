"""Designing a mesh from the surveys that it must serve."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError, require_inversion_memory, warn
from jgeo.geometry.crs import label
from jgeo.geometry.profiles import straight_line
from jgeo.geometry.surfaces import Points, heights_at
from jgeo.ground import assumed_ground, has_relief, known_ground, stated_ground
from jgeo.survey import Picks, Survey, as_points

MOST_COLUMNS = {1: 600, 2: 160_000}  # a default mesh is coarsened to this many, by horizontal axes
FEWEST_ACROSS = 16  # and refined until this many cells span the survey


def design(
    surveys: Sequence[Survey | Picks | ArrayLike],
    cell: float | Sequence[float] | None,
    depth: float | None,
    padding: int | None,
    growth: float,
    topography: ArrayLike | Literal["stations"] | None,
) -> tuple[list[np.ndarray], list[float], np.ndarray | None]:
    """The widths, origin and ground of `Mesh.around`."""
    given = [s if isinstance(s, Survey | Picks) else Survey(as_points(s)) for s in surveys]
    sets = [survey.stations for survey in given]
    if len({s.shape[1] for s in sets}) != 1:
        raise InputError("give at least one survey, and either only profiles or only maps")
    for name, value in (("cell", cell), ("depth", depth), ("growth", growth)):
        if value is not None and not np.all(np.isfinite(value) & (np.asarray(value) > 0)):
            raise InputError(f"{name} is {value}; it must be positive")
    if growth < 1 or (padding is not None and padding < 0):
        raise InputError(f"growth is {growth} and padding {padding}; they must be at least 1 and 0")
    _check_one_frame(given)
    stations = np.concatenate(sets)
    low, high = stations[:, :-1].min(0), stations[:, :-1].max(0)
    span = float((high - low).max())

    if np.shape(cell) not in ((), low.shape):  # type: ignore[arg-type]
        raise InputError(f"cell is {cell}; give one size, or one for each of the {len(low)} horizontal axes")
    sizes = _default_cell(sets, high - low) if cell is None else np.broadcast_to(cell, low.shape)
    across = np.ceil((high - low) / sizes - 1e-6) + 1
    pad = max(4, round(0.04 * across.max())) if padding is None else padding
    counts = [int(n) + 2 * pad for n in across]
    measured = [s for s in surveys if isinstance(s, Survey | Picks)]
    points = (
        _ground(measured, stations, sizes.min()) if topography is None else stated_ground(topography, given)
    )
    if measured and len(stations) > 2 and straight_line(stations):
        warn("the stations follow one straight line, but the mesh is 3D; for a profile, use as_profile()")
    if depth is None:
        buried = 0 if points is None else max(points[:, -1].min() - stations[:, -1].min(), 0)
        depth = buried + max(span / (4 if len(low) == 2 else 3), 5 * sizes.min())
    first = min(sizes.min() / 2, depth)
    layers = math.log1p(depth / first * (growth - 1)) / math.log(growth) if growth > 1 else depth / first
    require_inversion_memory(math.prod(counts) * math.ceil(layers))

    widths = [np.full(n, size) for n, size in zip(counts, sizes, strict=True)]
    corner = low - (pad + 0.5) * sizes
    below = growth ** np.arange(math.ceil(layers - 1e-9))
    below = below * depth / below.sum()
    if points is None:
        lowest = stations[:, -1].min()
        top = 0.0 if 0 <= lowest <= 2 * sizes.min() else lowest - first
        return [*widths, below], [*corner, top], None

    ground = ground_under([c + np.r_[0, np.cumsum(w)] for c, w in zip(corner, widths, strict=True)], points)
    relief = math.ceil(np.ptp(ground) / below[0] - 1e-9)
    require_inversion_memory(math.prod(counts) * (len(below) + relief))
    thickness = np.r_[np.full(relief, below[0]), below]
    return [*widths, thickness], [*corner, ground.max()], ground


def ground_under(sides: Sequence[np.ndarray], points: ArrayLike) -> Float[np.ndarray, "*columns"]:
    """Ground elevation at each column: linear between the points, the nearest one's beyond them.

    `sides` holds the columns' edges along each horizontal coordinate.
    """
    names = ("distance", "elevation") if len(sides) == 1 else ("easting", "northing", "elevation")
    known = as_points(points, "topography")
    if known.shape[1] != len(names):
        raise InputError(f"the topography has {known.shape[1]} columns; this mesh needs {names}")
    for axis, edges in enumerate(sides):
        if known[:, axis].max() < edges[0] or known[:, axis].min() > edges[-1]:
            raise InputError(
                f"the topography's {names[axis]} runs from {known[:, axis].min():g} to "
                f"{known[:, axis].max():g} m, outside the mesh ({edges[0]:g} to {edges[-1]:g} m); "
                "give both in the same coordinates"
            )
    return heights_at(known, np.stack(np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in sides)), axis=-1))


def _ground(surveys: Sequence[Survey | Picks], stations: Points, cell: float) -> Points | None:
    """The ground where no topography is given. Bare arrays of stations do not tell it."""
    if surveys:
        known = known_ground(surveys)
        return assumed_ground(surveys, cell) if known is None else known
    if has_relief(stations, 10 * cell):
        warn(
            f"the stations' elevations span {np.ptp(stations[:, -1]):,.0f} m, but the mesh's top is "
            "level, under the lowest; if they are on the ground, give topography='stations'"
        )
    return None


def _check_one_frame(surveys: Sequence[Survey | Picks]) -> None:
    """Refuse surveys whose coordinates mean different things: operators would take them as they are."""
    for survey in surveys:
        if isinstance(survey, Survey) and survey.above_ground:
            raise InputError(
                f"the heights of {survey.label} are above the ground; add that first: survey.over(topography)"
            )
    placed = [survey for survey in surveys if survey.stations.shape[1] == 3 and survey.crs]
    for first, other in itertools.pairwise(placed):
        if first.crs and other.crs and other.crs != first.crs:
            shift = np.abs(other.to_crs(first.crs).stations - other.stations).max()
            if shift > 1e-3 * np.ptp(other.stations, axis=0).max() + 0.01:
                raise InputError(
                    f"{first.label} is in {label(first.crs)} and {other.label} in {label(other.crs)}, "
                    "which would "
                    f"misplace it by {shift:,.0f} m; bring them to one first: b = b.to_crs(a.crs)"
                )


def _default_cell(sets: Sequence[Points], extent: Float[np.ndarray, " axes"]) -> Float[np.ndarray, " axes"]:
    """The spacing of the densest survey, in whole multiples or fractions, so a grid stays on the mesh."""
    spacings = [s for s in (_spacing(points[:, :-1]) for points in sets) if s is not None]
    if not spacings:  # one place only: nothing gives a scale
        return np.full(len(extent), max(extent.max() / FEWEST_ACROSS, 10.0))
    sizes = min(spacings, key=np.prod)
    sizes = sizes / math.ceil(FEWEST_ACROSS / (extent / sizes).max())
    excess = np.prod(extent / sizes + 1) / MOST_COLUMNS[len(extent)]
    return sizes * math.ceil(excess ** (1 / len(extent)))


def _spacing(places: Points) -> Float[np.ndarray, " axes"] | None:
    """A grid's own spacing; about half that of scattered stations; a quarter of that of lines."""
    places = np.unique(places - places.min(0), axis=0)
    if len(places) < 2:
        return None
    ticks = [np.unique(column.round(3)) for column in places.T]
    if all(len(t) > 1 for t in ticks) and math.prod(map(len, ticks)) <= 2 * len(places):
        steps = np.array([np.median(np.diff(t)) for t in ticks])
        exact = places.max(0) / np.round(places.max(0) / steps)  # without the rounding of the ticks
        steps = np.where(np.abs(exact - steps) < 2e-3, exact, steps)
        if steps.max() < 2 * steps.min():
            return steps

    from scipy.spatial import Delaunay, KDTree, QhullError

    tree = KDTree(places)
    sample = places[:: len(places) // 20_000 + 1]
    neighbour = np.median(tree.query(sample, k=2)[0][:, 1])
    probes = np.random.default_rng(0).uniform(0, places.max(0), (4000, places.shape[1]))
    try:
        inside = probes[Delaunay(sample).find_simplex(probes) >= 0]
    except QhullError:  # one straight line
        inside = probes[:0]
    gap = np.median(tree.query(inside)[0]) if len(inside) > 20 else neighbour
    on_lines = gap > 2 * neighbour
    size = gap if on_lines else min(gap, max(neighbour, gap) / 1.5)
    return np.full(places.shape[1], float(f"{size:.2g}"))
