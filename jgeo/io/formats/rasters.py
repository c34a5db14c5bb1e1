"""A band of values and its place on the map, as every reader of grids hands it on."""

from typing import NamedTuple

import numpy as np

from jgeo.errors import InputError, require_memory
from jgeo.io.text.encoding import PathLike, check_cells


class Raster(NamedTuple):
    """`values[row, column]` lies at `origin + column * across + row * down`, each an (x, y) pair.

    These are in the unit of `crs`, unless the file named another and they were `converted` to metres.
    """

    values: np.ndarray
    origin: tuple[float, float]
    across: tuple[float, float]
    down: tuple[float, float]
    crs: str | None = None
    name: str | None = None
    unit: str | None = None
    converted: bool = False


def check_shape(rows: float, columns: float, path: PathLike) -> tuple[int, int]:
    if not all(1 <= n < np.inf and n == int(n) for n in (rows, columns)):
        raise InputError(f"{path} claims {columns:g} columns and {rows:g} rows; its header is damaged")
    check_cells(int(rows) * int(columns), path)
    require_memory(24 * rows * columns, f"reading {path}", "cut out the area that you need")
    return int(rows), int(columns)


def check_count(count: int, shape: tuple[int, int], path: PathLike) -> None:
    if count != shape[0] * shape[1]:
        raise InputError(
            f"{path} announces {shape[1]:,} columns of {shape[0]:,} rows but holds {count:,} values; "
            "correct its header, or copy the file again if it was cut short"
        )
