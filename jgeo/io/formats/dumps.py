"""What the dumps of field instruments share: runs of rows, each under the header that was last seen."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from jgeo.errors import InputError
from jgeo.io.text.delimited import Record, parse_records
from jgeo.io.text.encoding import PathLike
from jgeo.io.text.numbers import decimal_mark


@dataclass
class Run:
    """Rows that follow one another, with the column names and the settings in force."""

    names: list[str]
    settings: dict[str, str]
    rows: list[Record] = field(default_factory=list)

    def table(self, path: PathLike) -> pd.DataFrame:
        """The rows, indexed by line number."""
        mark = decimal_mark([cell for _, cells in self.rows[:50] for cell in cells])
        return parse_records(self.rows, self.names, path, mark)

    def written(self, name: str) -> pd.Series:
        """A column as the file spells it, so that the stations 1.1 and 1.10 stay two."""
        at = self.names.index(name)
        return pd.Series({number: cells[at].strip() for number, cells in self.rows if at < len(cells)})


def add_row(runs: list[Run], names: list[str], settings: dict[str, str], row: Record) -> None:
    if not runs or (runs[-1].names, runs[-1].settings) != (names, settings):
        runs.append(Run(names, dict(settings)))
    runs[-1].rows.append(row)


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that hold anything, without the quotes and empty cells that a spreadsheet leaves."""
    for number, line in enumerate(text.replace('"', "").split("\n"), 1):
        if line := line.strip(" \t;,"):
            yield number, line


def joined(tables: list[pd.DataFrame], path: PathLike) -> pd.DataFrame:
    if not tables:
        raise InputError(f"{path} holds a header but no readings; dump the instrument again")
    return pd.concat(tables).reset_index(drop=True)
