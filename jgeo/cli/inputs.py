"""The options that name data files and say how to read them."""

import argparse
import os
from collections.abc import Callable
from typing import Any

from jgeo.errors import InputError
from jgeo.workflow.surveys import MODELS


def add_data_arguments(group: Any) -> None:
    group.add_argument("--gravity", metavar="F", help="gravity in mGal: a table, a grid or UBC observations")
    group.add_argument("--gzz", metavar="F", help="the vertical gravity gradient in Eötvös")
    group.add_argument("--magnetic", metavar="F", help="the total-field anomaly in nT")
    group.add_argument("--traveltime", metavar="F", help="first arrivals, as .sgt or a table")


def add_crs_argument(group: Any) -> None:
    group.add_argument(
        "--crs", help="a projection; EPSG:4326 if x and y are degrees; local if they are metres"
    )


def add_table_arguments(group: Any, roles: str) -> None:
    """`--column` and `--crs`. `roles` are the examples in the help."""
    add_repeated(group, "--column", "ROLE HEADER", f"which column plays a role, such as {roles}")
    add_crs_argument(group)


def add_repeated(group: Any, option: str, words: str, purpose: str) -> None:
    """An option that takes several words, and may be given many times."""
    names = tuple(words.split())
    group.add_argument(option, nargs=len(names), action="append", default=[], metavar=names, help=purpose)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what the files do not say (NAME is a data flag's word)")
    add = group.add_argument
    add(
        "--field",
        nargs=3,
        type=float,
        metavar=("INC", "DEC", "NT"),
        help="the inducing field; DEC from true north",
    )
    add("--azimuth", type=float, metavar="DEGREES", help="a profile's bearing, east of north; by default 0")
    add_table_arguments(group, "easting; NAME.ROLE for one file")
    add_repeated(group, "--unit", "NAME UNIT", "the readings' unit, such as um/s2")
    add_repeated(group, "--elevation", "NAME M", "the elevation of every station")
    add_repeated(group, "--clearance", "NAME M", "the height of every station above the ground")


def topography(word: str) -> str | float:
    """`--topography` is a file, "stations", or the elevation of level ground."""
    try:
        return word if os.path.exists(word) else float(word)
    except ValueError:
        return word


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The data files and how to read them, as the library's arguments."""
    return {name: getattr(args, name) for name in (*MODELS, "field", "azimuth", "crs")} | {
        "columns": dict(args.column) or None,
        "unit": by_name(args, "unit", str),
        "elevation": by_name(args, "elevation", float),
        "clearance": by_name(args, "clearance", float),
    }


def by_name(args: argparse.Namespace, option: str, convert: Callable[[str], Any]) -> dict[str, Any] | None:
    """The value, or the tuple of values, of a repeated option, by the data set that each use names."""
    found = {}
    for name, *words in getattr(args, option):
        if name in found:
            raise InputError(f"--{option} {name} is given twice; keep one")
        try:
            found[name] = convert(*words) if len(words) == 1 else tuple(map(convert, words))
        except ValueError:
            raise InputError(
                f"--{option} {name} got {' and '.join(map(repr, words))}; give numbers"
            ) from None
    return found or None
