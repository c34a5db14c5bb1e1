"""Models for ParaView and PyVista."""

from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
from jaxtyping import ArrayLike

from jgeo.atomic import atomic_path
from jgeo.errors import InputError, import_extra
from jgeo.io.formats.ubc_meshes import with_air
from jgeo.io.text.encoding import PathLike
from jgeo.mesh import Mesh


def write_vtk(path: PathLike, mesh: Mesh, models: Mapping[str, ArrayLike]) -> None:
    """Write named models as cell data of a VTK rectilinear grid (.vtr), with NaN in the air.

    A model has the mesh's shape, or is a vector: (east, north, up) along a first axis of 3.
    A profile is one cell thick, about y = 0. Needs the "vtk" extra.
    """
    if Path(path).suffix != ".vtr":
        raise InputError(f"{path} must end in .vtr, by which viewers know a rectilinear grid")
    writer = import_extra("pyevtk.hl", "vtk")

    def cells(model: ArrayLike, name: str) -> np.ndarray:
        upward = with_air(mesh, model, name)[::-1]
        return np.asfortranarray(upward.reshape(mesh.shape[0], -1, mesh.shape[-1]).T)

    data = {}
    for name, model in models.items():
        label = escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
        vector = np.shape(model) == (3, *mesh.shape)
        data[label] = tuple(cells(part, name) for part in np.asarray(model)) if vector else cells(model, name)
    x, z = mesh.edges[0].copy(), mesh.edges[-1][::-1].copy()
    y = mesh.edges[1].copy() if mesh.ndim == 3 else np.array([-0.5, 0.5]) * mesh.widths[0].min()
    with atomic_path(path) as temporary:
        writer.gridToVTK(str(temporary.with_suffix("")), x, y, z, cellData=data or None)
