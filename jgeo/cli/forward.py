"""Predict a model's data at a file's stations, as CSV on standard output."""

import argparse
import sys

import numpy as np

import jgeo
from jgeo import InputError, Mesh, Survey
from jgeo.cli import inputs

MOST_EXACT_PAIRS = 2e7  # of a cell and a station: up to here, the exact sum takes a few seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mesh", required=True, metavar="F", help="a UBC mesh, 3D or 2D")
    parser.add_argument("--model", required=True, metavar="F", help="a UBC model in g/cm³, SI or m/s")
    parser.add_argument(
        "--topography", metavar="F", help='the ground, or "stations"; by default the model\'s air'
    )
    inputs.add_data_arguments(parser.add_mutually_exclusive_group(required=True))
    inputs.add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    surveys = inputs.read_surveys(args)
    ((name, survey),) = surveys.items()
    mesh = jgeo.io.read_mesh(args.mesh)
    model = jgeo.io.read_model(args.model, mesh)
    air = np.isnan(model)
    if air.all():
        raise InputError(f"{args.model} holds only air; give a model with values")
    if (ground := inputs.read_ground(args, surveys)) is not None:
        mesh = mesh.with_topography(ground)
    elif air[0].any():
        mesh = Mesh(mesh.widths, mesh.origin, mesh.edges[-1][np.cumprod(air, axis=0).sum(axis=0)])
    if gaps := (air & mesh.rock).sum():
        inputs.warn(f"{args.model} has no value in {gaps:,} cells below the ground; they were taken as zero")
    if isinstance(survey, Survey):
        mesh, model = _reaching(mesh, model, survey.stations)
    options = {"accuracy": 0} if mesh.size * len(survey) <= MOST_EXACT_PAIRS else {}
    operator = inputs.make_operator(name, mesh, survey, args, **options)
    with inputs.about(args.model):
        predicted = operator(np.nan_to_num(model))  # type: ignore[arg-type]
    jgeo.io.write_table(inputs.data_table(survey, predicted), sys.stdout)
    return 0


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
    inputs.warn("some stations lie outside the mesh, where the model was taken as zero")
    ground = None if mesh.ground is None else np.pad(mesh.ground, padding[1:], "edge")
    return Mesh(widths, origin, ground), np.pad(model, padding)
