"""Columns of rock properties, and their units."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.meaning.columns import Columns, split_header
from jgeo.io.text.encoding import PathLike

PROPERTIES = {
    "density": "(bulk_|dry_|wet_)?density(_contrast)?|dens|rho|sg|specific_gravity",
    "susceptibility": "(magnetic_|mag_?)?(susceptibility|susc?)|chi|kappa",
    "velocity": "velocity|vp",
}
# Patterns for each property's units, and their sizes in the model's unit.
UNITS = {
    "density": {"g/?(cm[3³]|cc|ml)|t/?m[3³]": 1.0, "kg/?m[3³]": 1e-3},
    "susceptibility": {
        "si": 1.0,
        "(si)?[x×]?(10\\^?-3|1?e-3|10⁻³)(si)?|msi": 1e-3,
        "(si)?[x×]?(10\\^?-5|1?e-5|10⁻⁵)(si)?": 1e-5,
        "(si)?[x×]?(10\\^?-6|1?e-6|10⁻⁶)(si)?|[uµ]si": 1e-6,
        "cgs|emu": 4 * np.pi,
    },
    "velocity": {"m/?s": 1.0, "km/?s": 1e3, "ft/?s": 0.3048},
}


def recognised(table: pd.DataFrame, path: PathLike, headers: Mapping[str, str]) -> dict[str, str]:
    """The header that plays each role, given a pattern for each."""
    named = {}
    for role, pattern in headers.items():
        matches = [h for h in table.columns if re.fullmatch(pattern, split_header(str(h)[:80])[0])]
        if len(matches) > 1:
            raise InputError(
                f"{path}: {' and '.join(map(repr, matches))} could each be the {role}; rename one"
            )
        if matches:
            named[role] = matches[0]
    return named


def word(cell: object) -> str:
    return "" if pd.isna(cell) else (f"{cell:g}" if isinstance(cell, float) else str(cell).strip())


def measured(found: Columns, header: str, name: str, unit: str | None = None) -> np.ndarray:
    """A column of the property `name`, in the model's unit. `unit` holds unless it states its own."""
    if (unit := found.unit(header) or unit) is None:
        return numbers(found, header)
    spelt = re.sub(r"[\s*^]", "", unit.lower())
    sizes = [size for pattern, size in UNITS[name].items() if re.fullmatch(pattern, spelt)]
    if not sizes:
        raise InputError(
            f"{found.source}: column {header!r} is in {unit}, which is no known unit of {name}; "
            "give g/cm3 or kg/m3, SI, 1e-3 SI, 1e-5 SI or cgs, and m/s or km/s"
        )
    return numbers(found, header) * sizes[0]


def numbers(found: Columns, header: str) -> np.ndarray:
    """A column by its header, even where that is the name of one of a survey's roles."""
    return Columns(found.table, {"values": header}, found.source).numbers("values")
