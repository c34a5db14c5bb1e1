"""What an inversion leaves behind: its files and its summary."""

import json
import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import jgeo
from jgeo import JointResult, Mesh, Picks, Result, Survey
from jgeo.joint.members import data_sets, members
from jgeo.physics.samples import SAMPLED
from jgeo.priors.units import units_of
from jgeo.workflow.folder import Folder
from jgeo.workflow.surveys import Surveys, projection

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

UBC_FILES = {
    "density": "density.den",
    "susceptibility": "susceptibility.sus",
    "velocity": "velocity.mod",
    "magnetisation": "magnetisation.fld",
}


def file_names(models: Mapping[str, str], mesh: Mesh, vtk: bool = False) -> list[str]:
    """The files of an inversion of these data sets, each with its model, apart from the summary."""
    names = ["result.nc", "figure.png", *(f"{name}.csv" for name in models)]
    if mesh.ndim == 3:
        names += ["mesh.msh", *dict.fromkeys(UBC_FILES[model] for model in models.values())]
        names += ["ground.topo"] * (mesh.ground is not None)
    return names + ["models.vtr"] * vtk


def write_files(
    folder: Folder,
    names: list[str],
    result: Result | JointResult,
    surveys: Surveys,
    figure: "Figure",
    options: dict[str, Any],
    started: float,
) -> dict[str, Any]:
    """Write the files in `names` and the summary, and return that. `started` is a `time.monotonic()`."""
    models = {name: member.model for name, member in members(result).items()}
    crs = {"crs": found} if (found := projection(surveys)) else {}
    line = next((survey.line._asdict() for survey in surveys.values() if survey.line), {})
    frame: dict[str, Any] = crs | ({"profile": line} if line else {})
    if (field := getattr(surveys.get("magnetic"), "field", None)) is not None:
        frame["field"] = {name: float(value) for name, value in field._asdict().items()}
    attrs = (
        crs | {f"profile_{name}": value for name, value in line.items()} | {"options": json.dumps(options)}
    )
    writers: dict[str, Callable[[Path], None]] = {
        "result.nc": partial(jgeo.io.save_result, result=result, attrs=attrs),
        "figure.png": partial(save_figure, figure),
        "mesh.msh": partial(_write_mesh, result),
        "ground.topo": partial(_write_ground, result.mesh),
        "models.vtr": partial(jgeo.io.write_vtk, mesh=result.mesh, models=models),
    }
    for name, member in members(result).items():
        writers[UBC_FILES.get(name, name)] = partial(
            jgeo.io.write_model, mesh=result.mesh, model=member.model
        )
        for data in data_sets(member):
            sampled = data.operator == SAMPLED
            survey = (
                Survey(np.asarray(data.stations), data.observed, data.sigma)
                if sampled
                else surveys[data.kind]
            )
            table = data_table(survey, data.predicted)
            writers[f"{data.kind}.csv"] = partial(jgeo.io.write_table, table)
    summary = _finite(_summary(result) | frame | {"options": options, "version": version("jgeo")})

    def timed() -> dict[str, Any]:
        summary["seconds"] = round(time.monotonic() - started, 2)
        return summary

    folder.write({name: writers[name] for name in names}, timed)
    return summary


def _terrain(result: Result | JointResult) -> str | None:
    """How the operators took the ground, if they had one."""
    notes = (note for member in members(result).values() for note in member.notes)
    return next((text for name, text in notes if name == "terrain"), None)


def _write_mesh(result: Result | JointResult, path: Path) -> None:
    jgeo.io.write_mesh(path, result.mesh)
    if terrain := _terrain(result):  # last, where other programs have stopped reading
        with path.open("a", encoding="utf-8") as file:
            file.write(f"! terrain: {terrain}. The ground is in ground.topo\n")


def _write_ground(mesh: Mesh, path: Path) -> None:
    columns = (*np.meshgrid(*mesh.centres[:2]), np.asarray(mesh.ground))
    jgeo.io.write_topography(path, np.column_stack([c.ravel() for c in columns]))


def _summary(result: Result | JointResult) -> dict[str, Any]:
    mesh, named = result.mesh, members(result)
    summary = {
        "status": result.status,
        "seconds": 0.0,
        "cross_gradient": 0.0,
        "iterations": int(result.iterations),
        "prior": next(iter(named.values())).labels.prior or None,
    }
    if isinstance(result, JointResult):
        summary |= {
            "cross_gradient": float(result.cross_gradient),
            "likeness": float(result.likeness),
            "separate": {key: float(result.history[key][0]) for key in ("cross_gradient", "likeness")},
            "scheme": result.scheme,
            "coupling": result.coupling,
            "weight": float(result.weight),
        }
    summary["data"] = {
        data.kind: {
            "count": len(data.observed),
            "chi2": data.chi2,
            "rms": data.rms,
            "operator": data.operator,
            "target": data.target,
            "fitted": data.chi2 <= data.target,
            "unit": data.unit,
            "model": name,
        }
        for name, member in named.items()
        for data in data_sets(member)
    }
    rock = mesh.rock
    summary["models"] = {
        name: {
            "unit": member.labels.model_unit,
            **_extremes(member),
            "solver": member.labels.solver,
            "alpha": float(member.alpha),
            "notes": dict(member.notes),
        }
        | _chosen(member)
        | _uncertainty(member)
        for name, member in named.items()
    }
    if units := units_of(result):
        amounts = zip(units.names, units.volumes.tolist(), units.excess_masses.tolist(), strict=True)
        summary["rocks"] = {name: {"volume": volume, "excess_mass": mass} for name, volume, mass in amounts}
    summary["mesh"] = {
        "cells": mesh.size,
        "rock": int(rock.sum()),
        "counts": list(mesh.shape[::-1]),
        "smallest": [float(w.min()) for w in mesh.widths],
        "origin": list(mesh.origin),
        "depth": float(mesh.widths[-1].sum()),
        "terrain": _terrain(result),
    }
    return summary


def _extremes(result: Result) -> dict[str, float]:
    """The range. Of vectors, that of their size, and the net direction of those over half the peak."""
    mesh = result.mesh
    values = np.asarray(result.model)[..., mesh.rock]
    if values.ndim == 1:
        return {"min": float(values.min()), "max": float(values.max())}
    size = np.linalg.norm(values, axis=0)
    east, north, down = values @ (mesh.volumes[mesh.rock] * (size > size.max() / 2))
    return {
        "min": float(size.min()),
        "max": float(size.max()),
        "inclination": math.degrees(math.atan2(down, math.hypot(east, north))),
        "declination": math.degrees(math.atan2(east, north)),
    }


def _chosen(result: Result) -> dict[str, float]:
    """What the smooth prior took from the data."""
    names = "source_depth", "peak_depth", "depth_power", "smoothing_length"
    return {name: float(result.settings[name]) for name in names if name in result.settings}


def _uncertainty(result: Result) -> dict[str, Any]:
    if "probability" not in result.fields:
        return {}
    mesh, settings = result.mesh, result.settings
    deviation, seen = (np.asarray(result.fields[name])[..., mesh.rock] for name in ("deviation", "seen"))
    facts: dict[str, Any] = {
        "median_deviation": float(np.median(deviation)),
        "largest_deviation": float(deviation.max()),
        "threshold": float(settings["threshold"]),
        "passed": "upward" if settings["threshold_sign"] > 0 else "downward",
        "unseen_share": float(np.average(seen == 0, weights=mesh.volumes[mesh.rock])),
    }
    if "excess_mass" in settings:
        each = zip(
            *(np.asarray(settings[name]).tolist() for name in ("excess_mass", "body_centre")), strict=True
        )
        unit = "t" if mesh.ndim == 3 else "t/m"
        facts["bodies"] = [
            {"centre": centre, "excess_mass": mass, "low": low, "high": high, "unit": unit}
            for (low, mass, high), centre in each
        ]
    return {"uncertainty": facts}


def _finite(facts: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(facts, dict):
        return {key: _finite(value) for key, value in facts.items()}
    if isinstance(facts, list):
        return list(map(_finite, facts))
    return None if isinstance(facts, float) and not math.isfinite(facts) else facts


def data_table(survey: Survey | Picks, predicted: Any) -> "pd.DataFrame":
    """The survey's coordinates, as they were read, beside its observed and predicted data."""
    import pandas as pd

    from jgeo.geometry.projection import unproject

    profile, places = survey.stations.shape[1] == 2, survey.places
    axes = ("distance", "elevation") if profile else ("easting", "northing", "elevation")
    where = dict(zip(axes, survey.stations.T, strict=True))
    if profile and places is not None:
        where |= {"easting": places[:, 0], "northing": places[:, 1]}
    columns: dict[str, Any] = {}
    if isinstance(survey, Picks):
        for end, rows in (("shot", survey.shots), ("receiver", survey.receivers)):
            columns[end] = rows + 1  # as in the .sgt file
            columns |= {f"{end}_{axis}": values[rows] for axis, values in where.items()}
    else:
        columns |= where
        if survey.crs:
            degrees = unproject(columns["easting"], columns["northing"], survey.crs)
            columns["longitude"], columns["latitude"] = np.round(degrees, 9)
    columns |= {"observed": survey.values, "sigma": survey.sigma, "predicted": np.asarray(predicted)}
    return pd.DataFrame({name: column for name, column in columns.items() if column is not None})


def save_figure(figure: "Figure", path: str | Path) -> None:
    import matplotlib.pyplot as plt

    from jgeo.atomic import atomic_path

    plt.close(figure)
    quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if Path(path).suffix == ".png" else {}
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=150, **quick)
