"""ZMAP Plus grids.

GDAL's reader is not used: it needs every field at its exact width, and takes a blank null value for zero.
"""

import re

import numpy as np

from jgeo.errors import InputError
from jgeo.io.formats.rasters import Raster, check_count, check_shape
from jgeo.io.source import Source
from jgeo.io.text.encoding import warn
from jgeo.io.text.numbers import Rows


def parse_zmap(source: Source) -> list[Raster]:
    """The values run down each column, from the north-west; the limits are those of the outer nodes."""
    path, text = source.path, re.sub(r"(?m)^[ \t]*[!+](?![\d.]).*", "", source.text)
    parts = re.search(r"(?sm)^[ \t]*@[^\n]*\n(.*?)\n[ \t]*@[^\n]*\n(.*)", text)
    header = [cell.strip() for cell in re.split(r",\s*\n|,|\n+", parts[1].strip())] if parts else []
    if not parts or len(header) < 11:
        raise InputError(
            f"{path} has no whole ZMAP header between two lines that start with @; copy it again"
        )
    file = Rows(parts[2], path, first_line=text.count("\n", 0, parts.start(2)) + 1)
    null_text = header.pop(2)
    width, null, decimals, _, rows, columns, west, east, south, north = file.floats(header[:10])
    shape = check_shape(rows, columns, path)
    cells = file.text.split()
    if len(cells) < rows * columns:  # the fields touch
        cells = [cell for field in re.findall(f".{{1,{int(width)}}}", file.text) if (cell := field.strip())]
    check_count(len(cells), shape, path)
    values = file.floats(["nan" if cell == null_text else cell for cell in cells])
    values[values == null] = np.nan
    bare = np.array([cell.lstrip("+-").isdigit() for cell in cells]) & (np.abs(values) > 0)
    if decimals > 0 and bare.any():
        values[bare] /= 10**decimals
        warn(f"{path}: values without a decimal point were given the {decimals:g} decimals of its header")
    if edges := "Created by GDAL" in source.text[:1000]:
        warn(f"{path} was written by GDAL, so its limits were taken as the cells' edges, not their centres")
    dx, dy = (east - west) / max(columns - 1 + edges, 1), (north - south) / max(rows - 1 + edges, 1)
    first = (west + edges * dx / 2, north - edges * dy / 2)
    return [Raster(values.reshape(shape[::-1]).T, first, (dx, 0), (0, -dy))]
