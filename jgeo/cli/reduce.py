"""Reduce gravity, as observed or as a meter read it, to free-air, Bouguer and terrain-corrected anomalies."""

import argparse

import jgeo
from jgeo.cli.inputs import add_table_arguments
from jgeo.cli.outputs import check_outputs, check_table_name
from jgeo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a table of observed gravity or of readings, or a CG-5 or CG-6 dump")
    parser.add_argument("--out", required=True, metavar="F", help="the rows with their anomalies, as CSV")
    add = parser.add_argument_group("the rock above sea level").add_argument
    add(
        "--density", type=_density, default=2.67, metavar="G_CM3", help="by default 2.67; auto to estimate it"
    )
    add("--topography", metavar="F", help="a grid or points on the ground, for complete_bouguer")
    add("--beyond", type=float, metavar="M", help="the ground's elevation around that; by default its rim's")
    add = parser.add_argument_group("a meter's readings").add_argument
    add("--base", nargs="+", action="append", metavar=("STATION", "MGAL"), help="a base, and its gravity")
    add("--stations", metavar="F", help="each station's name, position and elevation")
    group = parser.add_argument_group("what the file does not say")
    group.add_argument("--relative", action="store_true", help="the gravity has no absolute level")
    group.add_argument("--latitude", type=float, metavar="DEGREES", help="of the middle of a local grid")
    group.add_argument("--unit", help="of the gravity, such as um/s2")
    add_table_arguments(group, "gravity or station")


def _density(word: str) -> float | str:
    try:
        return word if word == "auto" else float(word)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{word!r} is neither g/cm³ nor auto") from None


def _bases(given: list[list[str]] | None) -> dict[str, float] | str | None:
    if given is None or (len(given), len(given[0])) == (1, 1):
        return given and given[0][0]  # type: ignore[return-value]
    try:
        return {name: float(value) for name, value in given}
    except ValueError:
        raise InputError("give each base as --base STATION MGAL; only a single one may lack MGAL") from None


def run(args: argparse.Namespace) -> int:
    check_table_name("--out", args.out)
    check_outputs([args.file, args.topography, args.stations], {"--out": args.out})
    names = "density", "topography", "beyond", "stations", "relative", "latitude", "crs", "unit"
    options = {name: getattr(args, name) for name in names}
    result = jgeo.reduce(args.file, base=_bases(args.base), columns=dict(args.column), **options)
    jgeo.io.write_table(result.table, args.out)
    print(result)
    return 0
