"""Filter a grid. The filters chain, in the order of the options below."""

import argparse

import jgeo
from jgeo.cli.inputs import add_crs_argument
from jgeo.cli.outputs import check_figure_name, check_outputs, check_table_name
from jgeo.errors import InputError
from jgeo.workflow.report import save_figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a grid: netCDF, GeoTIFF, Geosoft GRD, Surfer, ESRI ASCII or a table")
    parser.add_argument("--variable", metavar="NAME", help="which grid, if the file holds several")
    add_crs_argument(parser)
    filters = parser.add_argument_group("filters")
    step = filters.add_argument
    step("--trend", type=int, metavar="ORDER", help="remove a polynomial of degree 0 to 3")
    step("--rtp", nargs=2, type=float, metavar=("INC", "DEC"), help="reduce to the pole, from this field")
    step("--magnetisation", nargs=2, type=float, metavar=("INC", "DEC"), help="the sources' own direction")
    step("--upward", type=float, metavar="M", help="continue upward")
    step("--derivative", choices=["east", "north", "up", "down"], help="differentiate in this direction")
    step("--order", type=int, metavar="N", help="the derivative's order; by default 1")
    last = filters.add_mutually_exclusive_group().add_argument
    last("--horizontal-gradient", action="store_true", help="the size of the horizontal gradient")
    last("--analytic-signal", action="store_true", help="the size of the whole gradient")
    last("--tilt", action="store_true", help="the tilt angle, in degrees")
    outputs = parser.add_argument_group("output")
    outputs.add_argument("--out", required=True, metavar="F", help=".nc, .tif or .csv; a table is CSV")
    outputs.add_argument("--figure", metavar="PNG", help="also draw the filtered grid")
    table = outputs.add_mutually_exclusive_group().add_argument
    table("--spectrum", action="store_true", help="write the radial spectrum instead of the grid")
    table("--euler", type=float, metavar="INDEX", help="write Euler solutions for this structural index")
    table("--profile", nargs=4, type=float, metavar=("E0", "N0", "E1", "N1"), help="write this profile")
    outputs.add_argument("--window", type=float, metavar="M", help="the width of Euler's windows")


def run(args: argparse.Namespace) -> int:
    from jgeo import io, processing

    for option, needed in (("magnetisation", "rtp"), ("order", "derivative"), ("window", "euler")):
        if getattr(args, option) is not None and getattr(args, needed) is None:
            raise InputError(f"--{option} belongs to --{needed}; give that too")
    if args.spectrum or args.euler is not None or args.profile:
        check_table_name("--out", args.out)
    check_figure_name(args.figure)
    check_outputs([args.file], {"--out": args.out, "--figure": args.figure})
    grid = io.read_grid(args.file, variable=args.variable, crs=args.crs)
    if args.trend is not None:
        grid = processing.remove_trend(grid, args.trend)
    if args.rtp:
        grid = processing.reduce_to_pole(grid, args.rtp, magnetisation=args.magnetisation)
    if args.upward is not None:
        grid = processing.upward_continue(grid, args.upward)
    if args.derivative:
        grid = processing.derivative(grid, args.derivative, order=1 if args.order is None else args.order)
    for name in ("horizontal_gradient", "analytic_signal", "tilt"):
        if getattr(args, name):
            grid = getattr(processing, name)(grid).rename(name)

    figure = jgeo.plot.shaded_map(grid) if args.figure else None  # a refusal must come before any file
    if args.spectrum:
        io.write_table(processing.radial_spectrum(grid), args.out)
    elif args.euler is not None:
        solutions = processing.euler_deconvolution(grid, args.euler, window=args.window)
        solutions.attrs["crs"] = grid.attrs.get("crs")
        io.write_table(solutions, args.out)
    elif args.profile:
        io.write_table(processing.sample_profile(grid, args.profile[:2], args.profile[2:]), args.out)
    else:
        io.write_grid(grid, args.out)
    if figure is not None:
        save_figure(figure, args.figure)
    return 0
