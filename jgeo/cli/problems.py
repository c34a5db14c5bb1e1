"""From the options of `jgeo invert` to its mesh and problems."""

import argparse
import dataclasses
import math

import numpy as np

import jgeo
from jgeo import InputError, Mesh, Picks, Problem, Survey
from jgeo.cli.inputs import (
    MODELS,
    Surveys,
    about,
    by_name,
    data_files,
    make_operator,
    number,
    read_ground,
    warn,
)
from jgeo.errors import require_inversion_memory
from jgeo.joint.stack import stacked
from jgeo.objective.tomography import tomography, tomography_mesh
from jgeo.survey import DATA_UNITS

DEFAULT_PERCENT = 2.0  # of each reading
DEFAULT_FLOOR = 0.01  # of the readings' range
Bounds = tuple[float | None, float | None]


def with_errors(surveys: Surveys, args: argparse.Namespace) -> dict[str, Survey | Picks]:
    """The surveys with σ from `--sigma`, or else from their files, or else by the default rule."""
    given, files, checked = by_name(args, "sigma"), data_files(args), {}
    for name, survey in surveys.items():
        values, sigma, origin = survey.values, survey.sigma, files[name]
        if values is None:
            raise InputError(
                f"{files[name]} holds no {name} readings; name their column with --column {name} HEADER"
            )
        if name in given:
            floor, percent = (number(word, "--sigma") for word in given[name])
            origin = f"--sigma {name} {floor:g} {percent:g}"
            if not (0 <= floor < math.inf and 0 <= percent < math.inf):
                raise InputError(f"{origin}: the floor and the percentage must be finite, and 0 or more")
            sigma = floor + percent / 100 * np.abs(values)
        elif sigma is None:
            spread = np.ptp(np.percentile(values, [1, 99])) or np.abs(values).max() or 1.0
            floor = float(f"{DEFAULT_FLOOR * spread:.2g}")
            sigma = floor + DEFAULT_PERCENT / 100 * np.abs(values)
            warn(
                f"{files[name]} states no σ, so it was taken as {floor:g} {DATA_UNITS[name]} plus "
                f"{DEFAULT_PERCENT:g}% of each reading; set it with --sigma {name} FLOOR PERCENT"
            )
        if (bad := ~(np.isfinite(sigma) & (sigma > 0))).any():
            raise InputError(
                f"{origin}: σ of reading {bad.argmax() + 1} is {sigma[bad.argmax()]:g}, not positive; "
                f"give --sigma {name} FLOOR PERCENT with a floor above 0"
            )
        checked[name] = dataclasses.replace(survey, sigma=sigma)
    return checked


def read_bounds(args: argparse.Namespace) -> dict[str, Bounds]:
    """Each model's bounds. Where gravity and gzz both give some, both hold."""
    limits: dict[str, tuple[float, float]] = {}
    for name, words in by_name(args, "bounds").items():
        low, high = (
            end if word.lower() == "none" else number(word, "--bounds")
            for word, end in zip(words, (-math.inf, math.inf), strict=True)
        )
        before = limits.get(MODELS[name], (-math.inf, math.inf))
        low, high = max(low, before[0]), min(high, before[1])
        if not (low <= high and low < math.inf and high > -math.inf):
            raise InputError(
                f"--bounds {name}: the lower bound {low:g} must not lie above the upper bound {high:g}; "
                "give LOW, then HIGH, with none for no bound"
            )
        limits[MODELS[name]] = low, high
    return {
        model: (low if low > -math.inf else None, high if high < math.inf else None)
        for model, (low, high) in limits.items()
    }


def make_mesh(surveys: Surveys, args: argparse.Namespace) -> Mesh:
    ground, picks = read_ground(args, surveys), surveys.get("traveltime")
    if args.mesh is not None:
        mesh = jgeo.io.read_mesh(args.mesh)
        ground = _under_sensors(picks) if ground is None and isinstance(picks, Picks) else ground
        ground = _under_gravity(mesh, surveys, args) if ground is None else ground
        mesh = mesh if ground is None else mesh.with_topography(ground)
    elif isinstance(picks, Picks) and len(surveys) == 1 and ground is None:
        mesh = tomography_mesh(picks, args.cell, args.depth)
    else:
        mesh = Mesh.around(*surveys.values(), cell=args.cell, depth=args.depth, topography=ground)
    models = len({MODELS[name] for name in surveys})
    require_inversion_memory(mesh.size * (1 if models == 1 else 2 * models))
    return mesh


def _under_sensors(picks: Picks) -> np.ndarray | None:
    """The ground that the picks mark; none if some sensors are in wells."""
    points = np.unique(picks.stations, axis=0)
    if len(np.unique(points[:, :-1], axis=0)) < len(points):
        return None
    return points if picks.topography is None else np.r_[points, picks.topography]


def _under_gravity(mesh: Mesh, surveys: Surveys, args: argparse.Namespace) -> np.ndarray | None:
    """Gravity stations on a hilly land surface within the mesh. Those below zero may be depths instead."""
    if "gravity" not in surveys:
        return None
    stations, levels = surveys["gravity"].stations, mesh.edges[-1]
    heights = stations[:, -1]
    if not (max(0.0, levels[-1]) < heights.min() < levels[1] and np.ptp(heights) > 0):
        return None
    warn(
        f"the stations of {args.gravity} lie below the top of {args.mesh}, so they were taken to be on the "
        "ground, with air above; if they are not, give --topography F"
    )
    return stations


def make_problems(
    mesh: Mesh, surveys: Surveys, bounds: dict[str, Bounds], args: argparse.Namespace
) -> dict[str, Problem]:
    """One problem a model. Gravity and gzz share theirs."""
    parts: dict[str, list[Problem]] = {}
    for name, survey in surveys.items():
        limits = bounds.get(MODELS[name], (None, None))
        if isinstance(survey, Picks):
            with about(args.traveltime):
                problem = tomography(survey, mesh=mesh, bounds=limits)
        else:
            operator = make_operator(name, mesh, survey, args)
            problem = Problem(operator, survey.values, survey.sigma, bounds=limits, trend=args.trend)
        parts.setdefault(MODELS[name], []).append(problem)
    return {
        model: found[0] if len(found) == 1 else stacked(found, bounds=bounds.get(model, (None, None)))
        for model, found in parts.items()
    }
