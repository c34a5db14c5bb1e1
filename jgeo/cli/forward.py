"""Predict a model's data at a file's stations, as CSV on standard output."""

import argparse
import sys

import jgeo
from jgeo.cli import inputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mesh", required=True, metavar="F", help="a UBC mesh, 3D or 2D")
    parser.add_argument("--model", required=True, metavar="F", help="a UBC model in g/cm³, SI or m/s")
    parser.add_argument(
        "--topography",
        type=inputs.topography,
        metavar="F",
        help='the ground, or "stations"; by default the model\'s air',
    )
    parser.add_argument("--steps", action="store_true", help="whole cells under the ground, as UBC has them")
    inputs.add_data_arguments(parser.add_mutually_exclusive_group(required=True))
    inputs.add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    table = jgeo.predict(
        args.mesh, args.model, topography=args.topography, steps=args.steps, **inputs.reading_options(args)
    )
    jgeo.io.write_table(table, sys.stdout)
    return 0
