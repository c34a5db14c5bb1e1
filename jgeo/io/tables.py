"""Tables of readings, in and out."""

import io
from typing import TextIO

import pandas as pd

from jgeo.io.atomic import atomic_path
from jgeo.io.text import PathLike, read_text


def read_table(path: PathLike, *, encoding: str | None = None) -> pd.DataFrame:
    """Read a table."""
    return pd.read_csv(io.StringIO(read_text(path, encoding)), na_values=["*", "-9999.99"])


def write_table(table: pd.DataFrame, path: PathLike | TextIO) -> None:
    """Write CSV."""
    if hasattr(path, "write"):
        table.to_csv(path, index=False)
        return
    with atomic_path(path) as temporary:
        table.to_csv(temporary, index=False)
