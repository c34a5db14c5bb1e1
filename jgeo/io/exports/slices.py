"""Depth slices as GeoTIFF."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jgeo.errors import InputError, require_memory, warn
from jgeo.io.exports.placed import Inverted, Layer, for_export, ground_of
from jgeo.io.formats.gdal import write_geotiff
from jgeo.io.formats.rasters import Raster
from jgeo.io.text.encoding import PathLike
from jgeo.mesh import Mesh


def write_slices(
    folder: PathLike,
    result: Inverted,
    *,
    depths: Sequence[float] | None = None,
    elevations: Sequence[float] | None = None,
    names: Sequence[str] | None = None,
    crs: str | None = None,
) -> list[Path]:
    """Write a GeoTIFF for each model and level, such as density_depth_150m.tif, and return their paths.

    A pixel holds the value of the cell around its centre, not an interpolated one, and NaN in the air.

    Args:
        result, crs: as for `model_table`.
        depths: in metres below the ground, which the slices follow. By default, one for each layer.
        elevations: in metres, for level slices.
        names: of columns of `model_table`, such as "density_deviation". By default, the models.
    """
    found, layers = for_export(result, crs, None)
    mesh = found.result.mesh
    if mesh.ndim == 2:
        raise InputError("a profile has no depth slices; export it as a table or as geoh5")
    chosen, levels = _chosen(layers, names), _levels(mesh, depths, elevations)
    (x, columns), (y, rows) = _pixels(mesh, 0), _pixels(mesh, 1)
    require_memory(32.0 * len(x) * len(y), "A slice in pixels of the smallest cell", "export a table instead")
    across, down = (mesh.widths[0].min(), 0.0), (0.0, -mesh.widths[1].min())
    if any(np.ptp(widths) > 1e-6 * widths.min() for widths in mesh.widths[:2]):
        warn(f"the cells differ in width, so they were sampled on pixels of {across[0]:g} by {-down[1]:g} m")
    paths, stems = [], set()
    for layer in chosen:
        stem, values = re.sub(r"\W+", "_", layer.name)[:60].strip("_") or "model", layer.values(mesh)
        while stem.lower() in stems:
            stem += "_"
        stems.add(stem.lower())
        for level, index in levels.items():
            cut = np.where(index >= 0, np.take_along_axis(values, index[None], 0)[0], np.nan)
            paths.append(Path(folder, f"{stem}_{level}.tif").expanduser())
            pixels = cut[np.ix_(rows[::-1], columns)]
            write_geotiff(
                paths[-1], Raster(pixels, (x[0], y[-1]), across, down, found.crs, layer.name, layer.unit)
            )
    return paths


def _chosen(layers: list[Layer], names: Sequence[str] | None) -> list[Layer]:
    if names is None:
        return [layer for layer in layers if layer.role == "model"]
    known, names = {layer.name: layer for layer in layers}, [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"the result holds no {unknown[0]!r}; choose from {', '.join(known)}")
    return [known[name] for name in dict.fromkeys(names)]


def _levels(
    mesh: Mesh, depths: Sequence[float] | None, elevations: Sequence[float] | None
) -> dict[str, np.ndarray]:
    """By each slice's name, the layer that it meets in each column; −1 outside the rock."""
    ground, edges = ground_of(mesh), mesh.edges[-1]
    if depths is None and elevations is None:
        depths = [round(d, 2) for d in edges[0] - mesh.centres[-1] if ground.max() - d > edges[-1]]
    heights = {}
    for kind, given in (("depth", depths), ("elevation", elevations)):
        for level in np.ravel([] if given is None else given).astype(float):
            height = ground - level if kind == "depth" else np.full(ground.shape, level)
            inside = (edges[-1] <= height) & (height <= np.minimum(ground, edges[0]))
            if not inside.any():
                raise InputError(
                    f"the {kind} {level:g} m meets no rock; the mesh has depths down to "
                    f"{ground.max() - edges[-1]:g} m, and elevations from {edges[-1]:g} to {ground.max():g} m"
                )
            layer = np.searchsorted(-edges[1:-1], -height, "right")
            top = np.minimum(mesh.air, mesh.shape[0] - 1)  # the first rock cell reaches up to the ground
            heights[f"{kind}_{level:.10g}m"] = np.where(inside, np.maximum(layer, top), -1)
    return heights


def _pixels(mesh: Mesh, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The centres of pixels that line up with the narrowest cell, and the cell that holds each."""
    edges, widths = mesh.edges[axis], mesh.widths[axis]
    size, anchor = widths.min(), mesh.centres[axis][widths.argmin()]
    first, last = (edges[[0, -1]] - anchor) / size
    centres = anchor + size * np.arange(math.ceil(first), math.floor(last) + 1)
    return centres, np.searchsorted(edges[1:-1], centres, "right")
