"""Say what a file holds, as JSON: its kind, its count and the range of each column."""

import argparse
import json

from jgeo.cli.inputs import add_table_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a table, grid, mesh, model, result, or file of observations or picks")
    add_table_arguments(parser, "easting or values")


def run(args: argparse.Namespace) -> int:
    from jgeo.io.summary import summarise

    print(json.dumps(summarise(args.file, columns=dict(args.column), crs=args.crs), indent=2))
    return 0
