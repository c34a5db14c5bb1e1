"""Say what a file holds, as JSON: its kind, its count and the range of each column."""

import argparse
import json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a table, grid, mesh, model, result, or file of observations or picks")
    parser.add_argument(
        "--column",
        nargs=2,
        action="append",
        default=[],
        metavar=("ROLE", "NAME"),
        help="say which column plays a role, such as easting or values",
    )
    parser.add_argument(
        "--crs", help="a projection; EPSG:4326 if x and y are degrees; local if they are metres"
    )


def run(args: argparse.Namespace) -> int:
    from jgeo.io.summary import summarise

    print(json.dumps(summarise(args.file, columns=dict(args.column), crs=args.crs), indent=2))
    return 0
