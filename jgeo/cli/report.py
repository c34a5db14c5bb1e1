"""Write an interactive page of a result, as one HTML file that works offline."""

import argparse
from pathlib import Path

import jgeo
from jgeo.cli.outputs import check_outputs
from jgeo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", help="the result.nc of an inversion")
    parser.add_argument("--out", required=True, metavar="F", help="the page to write, such as report.html")
    parser.add_argument("--title", help="the page's heading")


def run(args: argparse.Namespace) -> int:
    check_outputs([args.result], {"--out": args.out})
    if Path(args.out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out is {args.out}, but the report is a web page; end its name in .html")
    jgeo.Report(args.result, title=args.title).write(args.out)
    print(f"wrote {args.out}; open it in a browser")
    return 0
