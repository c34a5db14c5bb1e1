"""What is known of the ground beside the surveys: drill holes, and the dip of its structures."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

import jgeo
from jgeo.errors import InputError, about, warn
from jgeo.mesh import Mesh
from jgeo.objective.drillholes import Drillholes
from jgeo.objective.problem import Problem
from jgeo.priors import Prior, as_prior
from jgeo.priors.smooth import Smooth
from jgeo.workflow.surveys import File, Surveys, projection

OFF_LINE = 0.1  # of a profile's length: a hole further from it than this deserves a word


def with_drillholes(
    problems: Mapping[str, Problem],
    given: File | Drillholes | None,
    host_density: float | None,
    rocks: Any,
    surveys: Surveys,
    azimuth: float | None,
) -> dict[str, Problem]:
    """The problems, each with the samples of its model as a further data term."""
    if given is None or isinstance(given, Drillholes):
        if host_density is not None:
            raise InputError(
                "host_density=D is subtracted from a file of drill samples; give drillholes=F too"
            )
        if given is None:
            return dict(problems)
    line, holes = next((survey.line for survey in surveys.values() if survey.line), None), given
    if not isinstance(holes, Drillholes):
        bearing = line.azimuth if line else azimuth or 0.0
        holes = jgeo.io.read_drillholes(
            holes, host_density=host_density, crs=projection(surveys), azimuth=bearing
        )
    if line and holes.tops.shape[1] == 3:
        length = next(iter(problems.values())).mesh.widths[0].sum()
        if (offset := np.abs(line.coordinates(holes.tops)[1]).max()) > OFF_LINE * length:
            warn(f"drill samples up to {offset:,.0f} m from the profile were projected on it")
        columns = {"values": holes.values, "sigma": holes.sigma, "rocks": holes.rocks}
        holes = Drillholes(line.flatten(holes.tops), line.flatten(holes.bases), **columns)  # type: ignore[arg-type]
    with about("the drill holes" if isinstance(given, Drillholes) else os.fspath(given)):
        if rocks is not None:
            holes = holes.with_rocks(rocks)
        sampled = [name for name in problems if np.isfinite(holes.values.get(name, np.nan)).any()]
        if not sampled:
            remedy = "give the rocks' values with rocks=F" if any(holes.rocks) else "add such a column"
            raise InputError(f"there is no {' or '.join(problems)} among the samples; {remedy}")
        if rocks is None and any(holes.rocks):
            warn("the rock names down the holes were not used; give their values with rocks=F")
        return {name: holes.constrain(p, name) if name in sampled else p for name, p in problems.items()}


def with_dip(prior: Prior | str | None, dip: Any, strike: Any, mesh: Mesh) -> Prior | str | None:
    """The smooth prior along these planes. Each angle is a number, an array, or a model's file."""
    if dip is None and strike is None:
        return prior
    if not isinstance(recipe := as_prior(prior or "smooth"), Smooth):
        raise InputError(f"a dip steers the smooth prior, not {recipe.name!r}; leave one of the two out")

    def angles(given: Any) -> Any:
        return jgeo.io.read_model(given, mesh) if isinstance(given, str | os.PathLike) else given

    return dataclasses.replace(recipe, dip=angles(dip), strike=angles(strike))
