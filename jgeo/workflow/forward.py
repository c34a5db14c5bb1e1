"""A model's data at a file's stations."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike

import jgeo
from jgeo.errors import InputError, about, warn
from jgeo.mesh import Mesh
from jgeo.survey import Survey
from jgeo.workflow.problems import make_operator
from jgeo.workflow.report import data_table
from jgeo.workflow.surveys import MODELS, File, read_surveys
from jgeo.workflow.terrain import Topography, draped, read_ground

if TYPE_CHECKING:
    import pandas as pd

MOST_EXACT_PAIRS = 2e7  # of a cell and a station: up to here, the exact sum takes a few seconds


def predict(
    mesh: File | Mesh,
    model: File | ArrayLike,
    *,
    topography: Topography | None = None,
    steps: bool = False,
    **data: Any,
) -> "pd.DataFrame":
    """What `jgeo forward` does: a table of one survey's coordinates and readings, with `predicted`.

    Args:
        mesh, model: UBC files, or a `Mesh` and an array with NaN in air. Magnetic data also take a model of
            vectors in A/m.
        topography: as for `Workflow`. By default the mesh's ground, or else the model's air.
        steps: as for `Workflow`. The model's air alone always gives whole cells.
        data: one of gravity, gzz, magnetic and traveltime, and any of field, azimuth, crs, columns, unit,
            elevation and clearance, as for `Workflow`.
    """
    files = {name: data.pop(name, None) for name in MODELS}
    if sum(file is not None for file in files.values()) > 1:
        raise InputError("predict takes one data set; call it once for each")
    mesh = mesh if isinstance(mesh, Mesh) else jgeo.io.read_mesh(mesh)
    surveys = read_surveys(files, volume=mesh.ndim == 3, **data)
    if isinstance(model, str | os.PathLike):
        subject, values = os.fspath(model), jgeo.io.read_model(model, mesh)
    else:
        subject, values = "the model", np.asarray(model, float)
    vector = values.shape == (3, *mesh.shape) and "magnetic" in surveys
    if values.shape != mesh.shape and not vector:
        raise InputError(f"{subject} has shape {values.shape}; give one value a cell: {mesh.shape}")
    air = np.isnan(values).reshape(-1, *mesh.shape).any(axis=0)
    if air.all():
        raise InputError(f"{subject} holds only air; give a model with values")
    if (ground := read_ground(topography, surveys, data.get("crs"))) is not None:
        mesh = mesh.with_topography(ground)
    elif mesh.ground is None and air[0].any():
        mesh = Mesh(mesh.widths, mesh.origin, mesh.edges[-1][np.cumprod(air, axis=0).sum(axis=0)])
        if not steps and "traveltime" not in surveys and np.ptp(mesh.air):
            warn(f"the air of {subject} gives the ground as whole cells; to cut them, give topography=F")
    if gaps := (air & mesh.rock).sum():
        warn(f"{subject} has no value in {gaps:,} cells below the ground; they were taken as zero")
    (survey,) = draped(surveys, ground, mesh).values()
    if isinstance(survey, Survey):
        mesh, values = _reaching(mesh, values, survey.stations)
    options: dict[str, Any] = {"accuracy": 0} if mesh.size * len(survey) <= MOST_EXACT_PAIRS else {}
    options |= {"unknown": "vector"} if vector else {}
    operator = make_operator(mesh, survey, data.get("azimuth"), steps=steps, **options)
    with about(subject):
        return data_table(survey, operator(np.nan_to_num(values)))  # type: ignore[arg-type]


def _reaching(mesh: Mesh, model: np.ndarray, stations: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Add empty cells under stations up to the mesh's own width beside it. Any farther off are a mistake."""
    if stations.shape[1] != mesh.ndim:
        return mesh, model
    widths, origin, padding = list(mesh.widths), list(mesh.origin), [(0, 0)] * mesh.ndim
    for axis, edges in enumerate(mesh.edges[:-1]):
        beyond = np.array([edges[0] - stations[:, axis].min(), stations[:, axis].max() - edges[-1]])
        if beyond.max() > np.ptp(edges):
            return mesh, model
        before, after = (beyond > widths[axis][[0, -1]]).astype(int)
        widths[axis] = np.r_[beyond[:1].repeat(before), widths[axis], beyond[1:].repeat(after)]
        origin[axis] -= before * beyond[0]
        padding[-1 - axis] = before, after
    if not np.any(padding):
        return mesh, model
    warn("some stations lie outside the mesh, where the model was taken as zero")
    ground = None if mesh.ground is None else np.pad(mesh.ground, padding[1:], "edge")
    return Mesh(widths, origin, ground), np.pad(model, [(0, 0)] * (model.ndim - mesh.ndim) + padding)
