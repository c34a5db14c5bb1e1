"""The ground under a set of surveys, and the mesh below it."""

import os

import numpy as np
from jaxtyping import ArrayLike

import jgeo
from jgeo.errors import InputError, require_inversion_memory, warn
from jgeo.mesh import Mesh
from jgeo.meshing import Points, grid_points
from jgeo.objective.tomography import tomography_mesh
from jgeo.survey import Picks, as_points
from jgeo.workflow.surveys import MODELS, File, Surveys, origin, projection

Topography = File | ArrayLike


def read_ground(topography: Topography | None, surveys: Surveys, crs: str | None) -> Points | None:
    """The points that `topography` names. "stations" takes those of the lowest survey."""
    if topography is None:
        return None
    if not isinstance(topography, str | os.PathLike):
        return as_points(grid_points(topography), "topography")
    if topography == "stations":
        return min((survey.stations for survey in surveys.values()), key=lambda points: points[:, -1].mean())
    from jgeo.io.meaning.coordinates import is_geographic, reproject
    from jgeo.io.source import Source
    from jgeo.io.surveys import parse_topography

    source, common = Source(topography), projection(surveys)
    try:
        return parse_topography(source, None, common or crs)[0]
    except InputError:
        if common is None or not is_geographic(crs):
            raise
    # The file's x and y do not pass for metres, and `crs` says that such columns are degrees.
    points, own = parse_topography(source, None, crs)
    return np.c_[*reproject(points[:, 0], points[:, 1], str(own), common)[:2], points[:, 2]]


def make_mesh(
    surveys: Surveys, ground: Points | None, mesh: File | Mesh | None, cell: float | None, depth: float | None
) -> Mesh:
    """The given mesh, or one designed for the surveys, with air above the ground."""
    picks = surveys.get("traveltime")
    if mesh is not None:
        if cell is not None or depth is not None:
            raise InputError("a mesh is given, and a cell or depth to design one; use one or the other")
        mesh = mesh if isinstance(mesh, Mesh) else jgeo.io.read_mesh(mesh)
        if ground is None and mesh.ground is None:
            ground = _under_sensors(picks) if isinstance(picks, Picks) else None
            ground = _under_gravity(mesh, surveys) if ground is None else ground
        mesh = mesh if ground is None else mesh.with_topography(ground)
    elif isinstance(picks, Picks) and len(surveys) == 1 and ground is None:
        mesh = tomography_mesh(picks, cell, depth)
    else:
        mesh = Mesh.around(*surveys.values(), cell=cell, depth=depth, topography=ground)
    models = len({MODELS[name] for name in surveys})
    require_inversion_memory(mesh.size * (1 if models == 1 else 2 * models))
    return mesh


def _under_sensors(picks: Picks) -> Points | None:
    """The ground that the picks mark; none if some sensors are in wells."""
    points = np.unique(picks.stations, axis=0)
    if len(np.unique(points[:, :-1], axis=0)) < len(points):
        return None
    return points if picks.topography is None else np.r_[points, picks.topography]


def _under_gravity(mesh: Mesh, surveys: Surveys) -> Points | None:
    """Gravity stations on a hilly land surface within the mesh. Those below zero may be depths instead."""
    if "gravity" not in surveys:
        return None
    stations, levels = surveys["gravity"].stations, mesh.edges[-1]
    heights = stations[:, -1]
    if not (max(0.0, levels[-1]) < heights.min() < levels[1] and np.ptp(heights) > 0):
        return None
    warn(
        f"the stations of {origin(surveys['gravity'])} lie below the top of the mesh, so they were taken to "
        "be on the ground, with air above; if they are not, give topography=F"
    )
    return stations
