"""Grid gravity or magnetic data by equivalent sources, also at another height or reduced to the pole."""

import argparse

import jgeo
from jgeo.cli.inputs import add_table_arguments
from jgeo.cli.outputs import check_figure_name, check_outputs
from jgeo.errors import InputError
from jgeo.workflow.report import save_figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="an anomaly at stations, along lines or on a grid, with its elevations")
    add("--out", required=True, metavar="F", help="the grid: .nc, .tif or .csv")
    add("--figure", metavar="PNG", help="also draw it")
    add("--kind", choices=["gravity", "gzz", "magnetic"], help="which data, if the file holds several")
    add("--cell", type=float, metavar="M", help="the spacing of the grid and of the sources")
    add("--depth", type=float, metavar="M", help="of the sources below the stations; by default a cell")
    add("--level", type=float, metavar="M", help="the grid's elevation; by default it follows the stations")
    add("--rtp", nargs=2, type=float, metavar=("INC", "DEC"), help="reduce to the pole, from this field")
    add("--magnetisation", nargs=2, type=float, metavar=("INC", "DEC"), help="the sources' own direction")
    add(
        "--nonnegative", action=argparse.BooleanOptionalAction, help="sources; by default if INC is under 20°"
    )
    add_table_arguments(parser, "values or elevation")


def run(args: argparse.Namespace) -> int:
    if args.magnetisation and not args.rtp:
        raise InputError("--magnetisation belongs to --rtp; give that too")
    check_figure_name(args.figure)
    check_outputs([args.file], {"--out": args.out, "--figure": args.figure})
    kind = args.kind or ("magnetic" if args.rtp else None)
    survey = jgeo.read_survey(args.file, kind=kind, columns=dict(args.column), crs=args.crs)
    options = {name: getattr(args, name) for name in ("magnetisation", "cell", "depth", "nonnegative")}
    sources = jgeo.processing.EquivalentSources(survey, field=args.rtp, **options)  # type: ignore[arg-type]
    grid = sources.grid(args.level, pole=bool(args.rtp))
    figure = jgeo.plot.shaded_map(grid) if args.figure else None  # a refusal must come before any file
    jgeo.io.write_grid(grid, args.out)
    if figure is not None:
        save_figure(figure, args.figure)
    print(sources)
    return 0
