"""The recipe that turns picks into a problem."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jgeo.errors import InputError, warn
from jgeo.geometry.profiles import straight_line
from jgeo.ground import sensors_ground
from jgeo.mesh import Mesh
from jgeo.objective.checks import require, shaped, traced
from jgeo.objective.problem import Problem
from jgeo.objective.regularisers import Smallness, Smoothness
from jgeo.physics.traveltime.operator import Traveltime
from jgeo.physics.traveltime.start import starting_velocity
from jgeo.survey import Picks

MOST_COLUMNS = {2: 300, 3: 60}  # along a default mesh's longest side


def tomography(
    picks: Picks,
    sigma: ArrayLike | None = None,
    *,
    mesh: Mesh | None = None,
    cell: float | None = None,
    depth: float | None = None,
    refine: int = 1,
    reference: ArrayLike | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] = (None, None),
    **options: Any,
) -> Problem:
    """The problem of finding velocities in m/s from first arrivals.

    The regulariser acts on the relative departure from the reference, and is mostly smoothness,
    more of it sideways than downwards.

    Args:
        sigma: the times' standard deviations in seconds. By default the picks' own.
        mesh: by default one under the sensors' topography, with two cells from one sensor to the next.
        cell, depth: that default mesh's cell size, and its depth below the lowest ground, in metres.
        refine: as for `Traveltime`.
        reference: the starting model, and what remains where no ray passes. By default a gradient
            with depth that is fitted to the picks.
        bounds: by default a quarter of the reference's least velocity, and three times its greatest.
        options: go to `Problem`.
    """
    if not isinstance(picks, Picks):
        raise InputError(f"picks is {picks!r}; give a jgeo.Picks, such as jgeo.read_survey('line.sgt')")
    if mesh is not None and (cell is not None or depth is not None):
        raise InputError(f"cell is {cell} and depth is {depth}, but there is a mesh; give either them or it")
    if (mesh is None or mesh.ndim == 2) and (line := straight_line(picks.stations)):
        warn(f"the sensors follow one straight line, so they were taken as a profile: {line}")
        picks = picks.along(line)
    mesh = tomography_mesh(picks, cell, depth) if mesh is None else mesh
    operator = Traveltime(mesh, picks, refine=refine)
    if reference is None:
        reference = starting_velocity(mesh, picks)
    start = shaped("reference", reference, mesh.shape, float)
    if not traced(start):  # whatever air holds must not reach the weights or the bounds
        rock, start = mesh.rock, np.broadcast_to(start, mesh.shape)
        require("reference", start, lambda v: ~rock | (v > 0) & np.isfinite(v), "give velocities above 0 m/s")
        start = np.where(rock, start, start[rock].min())
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"bounds is {bounds!r}; give (lower, upper) in m/s, with None for the default")
    lower, upper = bounds
    if lower is not None:
        require("the lower bound", lower, lambda v: np.asarray(v) > 0, "give a velocity above 0 m/s, or None")
    limits = start.min() / 4 if lower is None else lower, 3 * start.max() if upper is None else upper
    layered = Smoothness(axes=(1.0,) * (mesh.ndim - 1) + (0.3,))
    defaults = {"regulariser": 0.01 * Smallness() + layered, "weighting": start.min() / start}
    sigma = picks.sigma if sigma is None else sigma
    return Problem(operator, picks.values, sigma, reference=start, bounds=limits, **defaults | options)


def tomography_mesh(picks: Picks, cell: float | None = None, depth: float | None = None) -> Mesh:
    """A mesh for refraction or crosswell picks. Buried sensors do not mark the ground.

    Args:
        cell: by default half the distance between neighbouring sensors; all of it in 3D.
        depth: below the lowest ground. By default a third of the longest offset below the deepest sensor.
    """
    points = np.unique(picks.stations, axis=0)
    ndim, extent = points.shape[1], np.ptp(points, axis=0).max()
    if not extent:
        raise InputError("all the stations are in one place; tomography needs at least two positions")
    if cell is None:
        sample = points[:: len(points) // 300 + 1]
        spacing = np.median(np.partition(np.linalg.norm(sample[:, None] - points, axis=-1), 1)[:, 1])
        cell = float(np.clip(spacing / (4 - ndim), extent / MOST_COLUMNS[ndim], extent / 20))
    ground = sensors_ground(picks)
    buried = max(ground[:, -1].min() - points[:, -1].min(), 0)
    offsets = np.linalg.norm((picks.stations[picks.shots] - picks.stations[picks.receivers])[:, :-1], axis=1)
    depth = buried + max(offsets.max() / 3, 4 * cell) if depth is None else depth
    return Mesh.around(
        picks, cell=cell, depth=depth, padding=1, growth=1.0 if buried else 1.1, topography=ground
    )
