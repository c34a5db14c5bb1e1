"""Models as a table, with a row for each cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jgeo.io.exports.placed import Inverted, for_export, ground_of


def model_table(
    result: Inverted, *, crs: str | None = None, line: Sequence[float] | None = None
) -> pd.DataFrame:
    """A row for each rock cell: its centre, its depth below the ground, its size and its values.

    Lengths are in metres. `attrs` holds the `crs`, which `write_table` keeps, and the `units`.

    Args:
        result: a result, or its file, which knows its projection and a profile's line.
        crs: the projection that the mesh lies in, such as `survey.crs`.
        line: a profile's `survey.line`: the easting and northing of distance 0, and the azimuth.
    """
    found, layers = for_export(result, crs, line)
    mesh = found.result.mesh
    rock = mesh.rock
    cells = np.nonzero(rock)[::-1]
    columns: dict[str, Any] = {
        name: centres[index]
        for name, centres, index in zip(mesh.coordinates, mesh.centres, cells, strict=True)
    }
    if found.line:
        easting, northing = found.line.places(columns["distance"]).T
        columns = {"easting": easting, "northing": northing} | columns
    columns["depth"] = ground_of(mesh)[cells[-2::-1]] - columns["elevation"]
    for name, widths, index in zip(mesh.coordinates, mesh.widths, cells, strict=True):
        columns[f"{name}_width"] = widths[index]
    for layer in layers:
        values = layer.values(mesh)[rock]
        columns[layer.name] = np.array(layer.classes, object)[values.astype(int)] if layer.classes else values
    table = pd.DataFrame(columns)
    table.attrs = {"crs": found.crs, "units": {layer.name: layer.unit for layer in layers if layer.unit}}
    return table
