"""Where the ground is under some surveys: as the user states it, or else as their sensors show it."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from jgeo.errors import InputError, warn
from jgeo.geometry.sensors import on_ground
from jgeo.geometry.surfaces import Points, heights_at, line_gap, neighbours
from jgeo.survey import Picks, Survey, surface_points

Surveys = Sequence[Survey | Picks]

LEVEL = 0.1  # relief below this share of a cell's width counts as level ground
OTHERWISE = "if not, give topography=..."


def stated_ground(topography: Any, surveys: Surveys) -> Points:
    """The points of a topography that is points, a grid, one elevation, or "stations"."""
    if isinstance(topography, str):
        if topography != "stations":
            raise InputError(f"topography is {topography!r}; give points, a grid, an elevation or 'stations'")
        return under_lowest(surveys)
    stations = np.concatenate([survey.stations for survey in surveys])
    if isinstance(topography, Real):
        corners = np.array([stations.min(0), stations.max(0)])
        return surface_points(np.c_[corners[:, :-1], [topography] * 2])
    points = surface_points(topography, next((s.crs for s in surveys if s.crs), None))
    line = next((survey.line for survey in surveys if survey.line), None)
    return line.section(points, stations[:, 0]) if line and points.shape[1] == 3 else points


def known_ground(surveys: Surveys) -> Points | None:
    """The ground that the surveys bring with them: a column of it, or seismic sensors that stand on it."""
    parts = [s.topography for s in surveys if isinstance(s, Survey) and s.topography is not None]
    if parts:
        bringing = next(s for s in surveys if s.topography is parts[0])
        warn(f"the ground was taken from the heights of {bringing.label}; for another, give topography=...")
    parts += [points for s in surveys if isinstance(s, Picks) and len(points := surface_sensors(s))]
    return _joined(parts[0], [*parts[1:], *_stations(surveys)]) if parts else None


def assumed_ground(surveys: Surveys, cell: float) -> Points | None:
    """The ground under surveys that bring none, for cells this wide. None where it is level."""
    others = [survey for survey in surveys if isinstance(survey, Survey)]
    lowest = _lowest(others) if others else None
    ground = None if lowest is None else _following(lowest, cell)
    if ground is not None:
        return _joined(ground, _stations(others))
    wells = [survey for survey in surveys if isinstance(survey, Picks)]
    floor = lowest.stations[:, -1].min() if lowest and lowest.kind == "gravity" else -np.inf
    return _over_wells(wells, floor) if wells else None


def surface_sensors(picks: Picks) -> Points:
    """The picks' topography and the sensors that stand on the ground; no rows if all are in wells."""
    every = picks.stations if picks.topography is None else np.r_[picks.stations, picks.topography]
    points, index = np.unique(every, axis=0, return_inverse=True)
    index, rows = index.ravel(), np.arange(len(points))
    stated = np.isin(rows, index[len(picks.stations) :])
    shot, receiver = (np.isin(rows, index[ends]) & ~stated for ends in (picks.shots, picks.receivers))
    ground = on_ground(points, shot, receiver | ~(shot | stated))
    if ground.any() and not ground.all():
        warn(
            f"{np.sum(~ground):,} of {len(points):,} sensors were taken to be buried, and the ground to "
            f"follow the others; {OTHERWISE}"
        )
    return points[ground]


def sensors_ground(picks: Picks) -> Points:
    """The ground over the picks' sensors: through those that stand on it, or else level."""
    return points if len(points := surface_sensors(picks)) else _over_wells([picks], -np.inf)


def _over_wells(wells: Sequence[Picks], lowest: float) -> Points:
    top = max(lowest, *(picks.stations[:, -1].max() for picks in wells)) + 0.0  # never -0
    warn(f"all sensors are in wells, so the ground was taken to be level, at {top:g} m; {OTHERWISE}")
    return stated_ground(float(top), wells)


def under_lowest(surveys: Surveys) -> Points:
    """The stations of the lowest survey, and those of the others that continue the same ground."""
    lowest = _lowest(surveys)
    points = sensors_ground(lowest) if isinstance(lowest, Picks) else lowest.stations
    return _joined(points, _stations([survey for survey in surveys if survey is not lowest]))


def has_relief(stations: Points, cell: float) -> bool:
    """Whether the stations rise and fall as the ground might: noticeably, and not at random."""
    if np.ptp(stations[:, -1]) <= LEVEL * cell:
        return False
    sample = stations[:: len(stations) // 20_000 + 1]
    distance, nearest = neighbours(sample)
    return bool(np.mean(np.abs(nearest[:, -1] - sample[:, -1]) > distance + 1) < 0.5)


def is_flown(survey: Survey) -> bool:
    """Whether the readings may have been taken from the air: they crowd along lines, and are not gravity."""
    return survey.kind != "gravity" and line_gap(survey.stations[:, :-1]) is not None


def _following(survey: Survey, cell: float) -> Points | None:
    if not has_relief(survey.stations, cell):
        return None
    low, high = survey.stations[:, -1].min(), survey.stations[:, -1].max()
    subject = f"the stations of {survey.label} lie at {low:,.0f} to {high:,.0f} m, so the ground was taken to"
    if not is_flown(survey):
        warn(f"{subject} follow them; {OTHERWISE}")
        return survey.stations
    if (high - low) / 4 < low and high <= 2 * cell:
        warn(f"{subject} be level, at 0 m; {OTHERWISE}")
        return None
    warn(f"{subject} follow them, {cell / 2:g} m lower; {OTHERWISE}")
    return survey.stations - [0, 0, cell / 2]


def _stations(surveys: Surveys) -> list[Points]:
    return [survey.stations for survey in surveys if isinstance(survey, Survey)]


def _height_over(points: Points, others: Points) -> float:
    """How far the points lie above the others, where the two come closest."""
    if not np.ptp(points[:, -1]) and not np.ptp(others[:, -1]):  # both level, so there is nothing to search
        return float(points[0, -1] - others[0, -1])
    distance, nearest = neighbours(points, others)
    return float(np.median((points[:, -1] - nearest[:, -1])[distance <= np.percentile(distance, 10)]))


def _lowest(surveys: Sequence[Any]) -> Any:
    lowest, *others = surveys
    for other in others:
        lowest = other if _height_over(other.stations, lowest.stations) < 0 else lowest
    return lowest


def _joined(ground: Points, others: Sequence[Points]) -> Points:
    """The ground, with the stations beyond its points that lie on it too, or would lie under it."""
    for points in others:
        spacing = np.median(neighbours(ground)[0])
        if (beyond := points[neighbours(points, ground)[0] > 1.5 * spacing]).size:
            if _height_over(points, ground) > 3:  # m: higher than a sensor that is carried
                beyond = beyond[beyond[:, -1] < heights_at(ground, beyond[:, :-1])]
            ground = np.r_[ground, beyond]
    return ground
