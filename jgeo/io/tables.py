"""Tables of readings, in and out."""

import os
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from jgeo.atomic import atomic_path
from jgeo.errors import InputError
from jgeo.io.formats.airborne import parse_iaga, parse_xyz
from jgeo.io.formats.aseg import parse_gdf2
from jgeo.io.formats.gem import parse_gsm19
from jgeo.io.formats.scintrex import parse_cg5, parse_cg6
from jgeo.io.formats.ubc_observations import parse_observations
from jgeo.io.meaning.columns import UNITS, split_header, unit_size
from jgeo.io.meaning.sidecar import read_sidecar, write_sidecar
from jgeo.io.source import Source
from jgeo.io.text.delimited import parse_delimited
from jgeo.io.text.encoding import PathLike
from jgeo.io.text.numbers import NUMBER

_PARSERS = {
    **dict.fromkeys(("text table", "xlsx"), lambda source: parse_delimited(source.text, source.path)),
    "Geosoft XYZ": parse_xyz,
    "ASEG-GDF2": parse_gdf2,
    "IAGA-2002": parse_iaga,
    "GSM-19": parse_gsm19,
    "CG-5": parse_cg5,
    "CG-6": parse_cg6,
    "UBC observations": parse_observations,
}


def read_table(path: PathLike, *, encoding: str | None = None) -> pd.DataFrame:
    """Read a text table, .xlsx, Geosoft XYZ, ASEG-GDF2, IAGA-2002, UBC observations or an instrument's dump.

    Columns keep the file's names and units, and dummies become NaN. `attrs["format"]` names the format,
    and `attrs["units"]` holds the units that the file states apart from the names. The dump of a CG-5 or
    a CG-6 also gets standard columns, and that of a GSM-19 times in UTC: docs/formats.md lists them.

    Args:
        encoding: needed only for words in a code page other than Windows-1252, such as "cp1256".
    """
    return parse_table(Source(path, encoding))


def parse_table(source: Source) -> pd.DataFrame:
    if source.format not in _PARSERS:
        raise InputError(f"{source.path} is a {source.format} file, but a table of readings is needed here")
    table = _PARSERS[source.format](source)
    table.attrs = {"units": {}, **table.attrs, "format": source.format}
    if "crs" not in table.attrs and (crs := read_sidecar(source.path)):
        table.attrs["crs"] = crs
    return table


def write_table(table: pd.DataFrame, path: PathLike | TextIO) -> None:
    """Write CSV to a stream, or to a file, which a suffix of .gz, .bz2, .xz or .zip compresses.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Whole numbers that
    `read_table` found with leading zeros get those back, from `attrs["digits"]`. `attrs["crs"]` goes
    into a file beside it, NAME.csv.prj.
    """
    safe = table.copy(deep=False)
    digits = table.attrs.get("digits", {})
    for position, (name, column) in enumerate(table.items()):
        if column.dtype.kind not in "iufbMm":
            safe.isetitem(position, column.map(_inert, na_action="ignore"))
        elif name in digits and column.dtype.kind in "iuf" and (column.dropna() % 1 == 0).all():
            safe.isetitem(position, column.astype("Int64").astype("string").str.zfill(digits[name]))
    units = table.attrs.get("units", {})
    safe.columns = pd.Index([_inert(_with_unit(name, units.get(name))) for name in table.columns])
    if not isinstance(path, str | os.PathLike):
        safe.to_csv(path, index=False, lineterminator="\n")
        return
    file = Path(path)
    packing: Any = {"method": "zip", "archive_name": file.stem} if file.suffix == ".zip" else "infer"
    with atomic_path(path) as temporary:
        safe.to_csv(temporary, index=False, lineterminator="\n", compression=packing)
    write_sidecar(path, table.attrs.get("crs"))


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(cell)
    return "'" * formula + cell.replace("\r", "\n")


def _with_unit(name: object, unit: str | None) -> object:
    """A unit other than jgeo's goes into the header, or the next reader would miss it."""
    if unit and split_header(name)[1] is None and any(unit_size(unit, q) not in (None, 1) for q in UNITS):
        return f"{name} ({unit})"
    return name
