"""Level flight lines, with ties or without, and write the rows back with a column `levelled`."""

import argparse
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from jgeo.cli.inputs import add_table_arguments
from jgeo.cli.outputs import check_outputs, check_table_name
from jgeo.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd


def add_line_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a table of line data: CSV, Geosoft XYZ or ASEG-GDF2")
    parser.add_argument(
        "--channel", metavar="NAME", help="the column of readings; by default the magnetic one"
    )
    add_table_arguments(parser, "line, easting or time")


def read_both(
    args: argparse.Namespace, *needed: str, making: Collection[str] = ()
) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    """The table as the file has it, and with the standard columns. `making` names the columns to come."""
    from jgeo.io import read_table
    from jgeo.io.lines import before, own_crs, standard_lines

    table = read_table(args.file)
    columns = dict(args.column) | ({"magnetic": args.channel} if args.channel else {})
    lines = standard_lines(
        before(table, making, columns.values()), columns=columns, crs=args.crs, source=args.file
    )
    for role in ("easting", "northing", "magnetic", *needed):
        if role not in lines:
            option = "--channel" if role == "magnetic" else f"--column {role}"
            raise InputError(
                f"{args.file} has no {role} column among {', '.join(map(str, table.columns[:60]))}; "
                f"say which it is with {option} NAME"
            )
    lines.attrs["units"]["magnetic"] = "nT"
    table.attrs["crs"] = own_crs(table, lines, args.crs)
    return table, lines


def with_columns(
    table: "pd.DataFrame", added: Mapping[str, "pd.Series"], args: argparse.Namespace
) -> "pd.DataFrame":
    """The file's table with the new columns. They come last, and one that replaces an old one is named."""
    for name in added:
        if name in table:
            warn(f"{args.file} already has a column {name!r}; {args.out} holds the new one")
    return table.drop(columns=list(added), errors="ignore").assign(**added)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_line_arguments(parser)
    parser.add_argument("--out", required=True, metavar="F", help="the CSV file to write")
    parser.add_argument(
        "--method",
        choices=["network", "sequential", "microlevel"],
        help="by default network, or microlevel if there are no ties",
    )
    parser.add_argument("--order", type=int, metavar="N", help="degree of the polynomial along each line")
    parser.add_argument("--max-gradient", type=float, metavar="NT_PER_M", help="drop steeper crossovers")
    parser.add_argument(
        "--max-error", type=float, metavar="NT", help="the largest level error, for microlevel"
    )
    parser.add_argument("--crossovers", metavar="F", help="also write the crossovers, as CSV")


def run(args: argparse.Namespace) -> int:
    from jgeo.io import write_table
    from jgeo.processing import level

    outputs = {"--out": args.out, "--crossovers": args.crossovers}
    for option, file in outputs.items():
        check_table_name(option, file)
    check_outputs([args.file], outputs)
    table, lines = read_both(args, "line", making=["levelled"])
    result = level(
        lines,
        method=args.method,
        order=args.order,
        max_gradient=args.max_gradient,
        max_error=args.max_error,
    )
    write_table(with_columns(table, {"levelled": result.levelled.round(6)}, args), args.out)
    if args.crossovers:
        write_table(result.crossovers, args.crossovers)
    print(result)
    return 0
