"""A result as a workspace for Geoscience ANALYST."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from jgeo.atomic import atomic_path
from jgeo.errors import InputError
from jgeo.geometry.profiles import Line
from jgeo.io.exports.placed import Inverted, for_export
from jgeo.io.formats.geoh5 import Workspace
from jgeo.io.text.encoding import PathLike
from jgeo.joint.members import DataSet, data_sets, members
from jgeo.mesh import Mesh

EASTWARD = Line(0.0, 0.0, 90.0)  # where a profile goes whose place is not known


def write_geoh5(
    path: PathLike, result: Inverted, *, crs: str | None = None, line: Sequence[float] | None = None
) -> None:
    """Write the models as one block model, each data set as points, and the ground as a surface.

    A profile is one cell thick, and stands on its line. The arguments are those of `model_table`.
    """
    check_geoh5_name(path)
    found, layers = for_export(result, crs, line)
    mesh, along = found.result.mesh, found.line or EASTWARD
    with atomic_path(path) as temporary:
        temporary.touch()  # for a plain message if the folder is read-only
        with h5py.File(temporary, "w") as file:
            space = Workspace(file, found.crs)
            model = _block_model(space, mesh, along)
            for layer in layers:
                values = layer.values(mesh).reshape(mesh.shape[0], -1).T.ravel()
                space.add_data(model, layer.name, values, layer.unit, layer.classes)
            for member in members(found.result).values():
                for data in data_sets(member):
                    _add_points(space, data, mesh, along)
            if mesh.ground is not None and mesh.ndim == 3 and min(mesh.ground.shape) > 1:
                space.points("ground", *_triangulated(mesh))


def check_geoh5_name(path: PathLike) -> None:
    if Path(path).suffix.lower() != ".geoh5":
        raise InputError(f"{path} must end in .geoh5, by which Geoscience ANALYST knows it")


def _block_model(space: Workspace, mesh: Mesh, line: Line) -> h5py.Group:
    offsets = [edges - edges[0] for edges in mesh.edges]
    if mesh.ndim == 3:
        return space.block_model("models", mesh.origin, offsets)
    thickness, turn = mesh.widths[0].min(), np.radians(line.azimuth)
    corner = line.places(mesh.edges[0][:1])[0] + thickness / 2 * np.array([np.cos(turn), -np.sin(turn)])
    offsets.insert(1, np.array([0, thickness]))
    return space.block_model("models", [*corner, mesh.origin[1]], offsets, 90 - line.azimuth)


def _add_points(space: Workspace, data: DataSet, mesh: Mesh, line: Line) -> None:
    """A traveltime lies midway between its shot and its receiver."""
    if data.stations is None or data.stations.shape[1] % mesh.ndim:
        return
    places = data.stations.reshape(len(data.stations), -1, mesh.ndim).mean(1)
    points = space.points(
        data.kind, places if mesh.ndim == 3 else np.c_[line.places(places[:, 0]), places[:, 1]]
    )
    for name in ("observed", "predicted", "sigma", "residual"):
        space.add_data(points, name, getattr(data, name), "σ" if name == "residual" else data.unit)


def _triangulated(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    vertices = np.stack([*np.meshgrid(*mesh.centres[:2]), np.asarray(mesh.ground)], -1)
    node = np.arange(vertices[..., 0].size).reshape(vertices.shape[:2])
    corners = np.stack([node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]], -1)
    return vertices.reshape(-1, 3), corners[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
