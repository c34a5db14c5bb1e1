"""Surveys from any file that holds one."""

from collections.abc import Mapping

import numpy as np

from jgeo.io.columns import Columns
from jgeo.io.sgt import read_sgt
from jgeo.io.tables import read_table
from jgeo.io.text import PathLike, read_text
from jgeo.survey import DATA_UNITS, Field, Picks, Survey


def read_survey(
    path: PathLike,
    *,
    kind: str | None = None,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    elevation: float | None = None,
    unit: str | None = None,
) -> Survey | Picks:
    """Read a survey."""
    if str(path).endswith(".sgt"):
        return read_sgt(path)
    if str(path).endswith((".mag", ".grv", ".obs")):
        rows = [row for line in read_text(path).split("\n") if (row := line.split("!")[0].split())]
        field = Field(*map(float, rows[0])) if len(rows[0]) == 3 else None
        a = np.array(rows[3 if field else 1 :], float)
        return Survey(a[:, :3], a[:, 3], a[:, 4], "magnetic" if field else kind or "gravity", field)
    found = Columns(read_table(path), columns, path)
    axes = ("distance", "elevation") if found.find("distance") else ("easting", "northing", "elevation")
    kind = kind or next((k for k in list(DATA_UNITS)[:3] if found.find(k)), None)
    values = found.numbers(kind) if kind and found.find(kind) else None
    sigma = found.numbers("sigma") if found.find("sigma") else None
    return Survey(np.column_stack([found.numbers(a) for a in axes]), values, sigma, kind)
