"""The ground under a set of surveys, and the mesh below it."""

import dataclasses
import os
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jgeo.errors import InputError, require_inversion_memory, warn
from jgeo.geometry.crs import is_geographic, label, transform
from jgeo.geometry.surfaces import Points, neighbours
from jgeo.ground import OTHERWISE, has_relief, is_flown, known_ground, stated_ground, under_lowest
from jgeo.mesh import Mesh
from jgeo.objective.tomography import tomography_mesh
from jgeo.survey import Picks, Survey
from jgeo.workflow.surveys import MODELS, File, Surveys, projection

Topography = File | ArrayLike


def read_ground(topography: Topography | None, surveys: Surveys, crs: str | None) -> Points | None:
    """The points that `topography` names, in the surveys' frame."""
    if topography is None:
        return None
    if isinstance(topography, str) and topography == "stations":
        if not (placed := [survey for survey in surveys.values() if not _is_aloft(survey)]):
            raise InputError("heights above the ground do not show where it is; give topography=F")
        return stated_ground(topography, placed)
    if isinstance(topography, str | os.PathLike):
        topography = _read(topography, surveys, crs)
    ground = stated_ground(topography, list(surveys.values()))
    for survey in surveys.values() if np.ndim(topography) else ():
        _check_against(ground, survey)
    return ground


def _read(path: File, surveys: Surveys, crs: str | None) -> Points:
    from jgeo.io.source import Source
    from jgeo.io.surveys import parse_topography

    source, common = Source(path), projection(surveys)
    try:
        points, own = parse_topography(source, None, crs or common)
    except InputError:
        if not is_geographic(crs):
            raise
        points, own = parse_topography(source, None, common)  # the data's x and y are degrees, but not these
    if points.shape[1] == 3 and own and common:
        return np.c_[*transform(points[:, 0], points[:, 1], own, common), points[:, 2]]
    if own and not common:
        warn(
            f"{path} is in {label(own)}, but the data state no projection; to place them surely, give crs=CRS"
        )
    return points


def _check_against(ground: Points, survey: Survey | Picks) -> None:
    """Notice a topography that covers part of the survey only, or heights that count from the ground."""
    stations = survey.stations
    if stations.shape[1] != ground.shape[1]:
        return
    distance, nearest = neighbours(stations, ground)
    margin = 0.1 * np.ptp(stations[:, :-1], axis=0).max()
    outside = np.maximum(ground.min(0) - stations, stations - ground.max(0))[:, :-1].max(axis=1) > margin
    if outside.all():
        return  # which the mesh refuses
    if outside.any():
        warn(
            f"{outside.sum():,} stations of {survey.label} lie up to {distance.max():,.0f} m beyond the "
            "topography, which was continued level from its edge"
        )
    heights = stations[:, -1]
    if (
        isinstance(survey, Survey)
        and not survey.above_ground
        and heights.min() >= 0
        and heights.max() + 20 < nearest[:, -1].min()
    ):
        raise InputError(
            f"the stations of {survey.label} all lie under the topography, by "
            f"{np.median(nearest[:, -1] - heights):,.0f} m. "
            "If their heights are above the ground, say so with columns={'clearance': NAME}, or "
            f"clearance={{{survey.kind!r}: M}} for one height; if not, give both in metres above one datum"
        )


def _is_aloft(survey: Any) -> bool:
    return isinstance(survey, Survey) and survey.above_ground


def draped(surveys: Surveys, ground: Points | None, mesh: Mesh | None) -> dict[str, Survey | Picks]:
    """The surveys, with any heights above the ground added to it."""
    aloft = {name: s for name, s in surveys.items() if isinstance(s, Survey) and s.above_ground}
    if not aloft:
        return dict(surveys)
    if ground is None and mesh is not None and mesh.ground is not None:
        ground = np.column_stack([c.ravel() for c in (*np.meshgrid(*mesh.centres[:-1]), mesh.ground)])
    stated, others = ground is not None, [s for name, s in surveys.items() if name not in aloft]
    if ground is None and (ground := known_ground(others)) is None:
        if standing := [survey for survey in others if survey.kind == "gravity"]:
            where, ground = f"follow the stations of {standing[0].label}", under_lowest(standing)
        else:
            top = 0.0 if mesh is None else mesh.origin[-1]
            where, ground = f"be level, at {top:g} m", stated_ground(top, list(surveys.values()))
        warn(f"under the {' and '.join(aloft)} stations, the ground was taken to {where}; {OTHERWISE}")
    placed = {name: survey.over(ground) for name, survey in aloft.items()}
    own = None if stated else ground
    return {**surveys, **{name: dataclasses.replace(s, topography=own) for name, s in placed.items()}}


def make_mesh(
    surveys: Surveys, ground: Points | None, mesh: Mesh | None, cell: float | None, depth: float | None
) -> Mesh:
    """The given mesh, or one designed for the surveys, with air above the ground."""
    picks = surveys.get("traveltime")
    if mesh is not None:
        if cell is not None or depth is not None:
            raise InputError("a mesh is given, and a cell or depth to design one; use one or the other")
        if ground is None and mesh.ground is None:
            ground = known_ground(list(surveys.values()))
            ground = _within(mesh, surveys) if ground is None else ground
        mesh = mesh if ground is None else mesh.with_topography(ground)
    elif isinstance(picks, Picks) and len(surveys) == 1 and ground is None:
        mesh = tomography_mesh(picks, cell, depth)
    else:
        mesh = Mesh.around(*surveys.values(), cell=cell, depth=depth, topography=ground)
    models = len({MODELS[name] for name in surveys})
    require_inversion_memory(mesh.size * (1 if models == 1 else 2 * models))
    return mesh


def _within(mesh: Mesh, surveys: Surveys) -> Points | None:
    """Stations on a hilly land surface within the mesh. If none is above zero, they may be depths instead."""
    standing = [s for s in surveys.values() if isinstance(s, Survey) and not is_flown(s)]
    if not standing:
        return None
    stations, levels = under_lowest(standing), mesh.edges[-1]
    low, high = stations[:, -1].min(), stations[:, -1].max()
    singular = any(
        survey.kind != "gravity" and survey.stations[:, -1].min() < levels[0] for survey in standing
    )
    if levels[-1] < low < levels[0 if singular else 1] and high > max(low, 0):
        warn(
            "the stations lie below the top of the mesh, so they were taken to be on the ground, "
            f"with air above; {OTHERWISE}"
        )
        return stations
    if high > levels[0] and has_relief(stations, 10 * mesh.widths[0].min()):
        warn(
            f"the stations lie at {low:,.0f} to {high:,.0f} m, but the mesh has no rock above "
            f"{levels[0]:,.0f} m; if they stand on a hill, give a mesh that holds it, or none"
        )
    return None
