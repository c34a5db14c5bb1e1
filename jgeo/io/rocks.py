"""Reading a table of rocks."""

import numpy as np

from jgeo.errors import InputError, about, warn
from jgeo.io.meaning.columns import SIGMA, Columns
from jgeo.io.meaning.properties import PROPERTIES, measured, recognised, word
from jgeo.io.tables import read_table
from jgeo.io.text.encoding import PathLike
from jgeo.priors.rocks import Rocks

SPREAD = f"spread|{SIGMA}"
HEADERS = (
    {"name": "name|rock(_?(name|type|unit))?|unit|lith(o|ology)?|formation"}
    | PROPERTIES
    | {f"{name}_spread": f"({p})_({SPREAD})|({SPREAD})_({p})" for name, p in PROPERTIES.items()}
)


def read_rocks(path: PathLike) -> Rocks:
    """Read the prior `Rocks` from any table that `read_table` reads.

    It has the columns `name`, and `density`, `susceptibility` or both; and optionally `density_spread` and
    `susceptibility_spread`. A header may state a unit, as in `density (kg/m3)`. The values are contrasts,
    unless a row is called `host`.
    """
    table = read_table(path)
    named, found = recognised(table, path, HEADERS), Columns(table, source=path)
    properties = [name for name in PROPERTIES if name in named]
    if "name" not in named or not properties or table.empty:
        raise InputError(
            f"{path} has {len(table)} rows of {found.listing}; give a row for each rock, "
            "under the headers name,density,susceptibility"
        )
    names = list(map(word, table[named["name"]]))
    for row, name in enumerate(names):
        if not name or name in names[:row]:
            raise InputError(f"{path}: data row {row + 1} has no name of its own; give each rock one")
    if unread := [h for h in table.columns if h not in named.values() and table[h].dtype.kind in "iuf"]:
        warn(f"{path}: the column {unread[0]!r} was not used; a spread is headed as in density_spread")

    values, spreads = {}, {}
    for name in properties:
        values[name] = measured(found, named[name], name)
        if header := named.get(f"{name}_spread"):
            spreads[name] = measured(found, header, name, found.unit(named[name]))

    def by_rock(columns: dict[str, np.ndarray]) -> dict[str, dict[str, float]]:
        return {
            rock: {name: column[row] for name, column in columns.items()} for row, rock in enumerate(names)
        }

    with about(str(path)):
        return Rocks(by_rock(values), by_rock(spreads))
