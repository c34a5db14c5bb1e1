"""Check, correct and grid flight lines. Each step adds a column, in the order of the options below."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jgeo
from jgeo.cli.level import add_line_arguments, read_both, with_columns
from jgeo.cli.outputs import check_figure_name, check_outputs, check_table_name
from jgeo.errors import InputError, warn
from jgeo.workflow.report import save_figure

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_line_arguments(parser)
    step = parser.add_argument_group("steps").add_argument
    step("--quality", nargs="?", const="", metavar="PNG", help="report noise, spikes and storms; draw them")
    step("--parallax", nargs=2, type=float, metavar=("BEHIND", "BELOW"), help="the sensor's offset, metres")
    step("--despike", action="store_true", help="replace spikes")
    step("--base", metavar="F", help="remove the diurnal variation in this record: a table or IAGA-2002")
    step("--diurnal", metavar="NAME", help="or the variation in this column of the lines")
    step("--datum", type=float, metavar="NT", help="the base station's quiet value; by default its mean")
    step("--lag", type=_lag, metavar="SECONDS", help="how late readings were recorded, or auto")
    step("--heading", nargs="+", type=_offset, metavar="AZIMUTH=NT", help="each direction's offset, or auto")
    step("--igrf", nargs="?", const="", metavar="DATE", help="remove the IGRF; by default at each row's date")
    step("--level", action="store_true", help="level, as jgeo level does by default")
    output = parser.add_argument_group("output").add_argument
    output("--out", metavar="F", help="the rows with the new columns, as CSV")
    output("--decimate", type=float, metavar="M", help="write only one row in this distance along each line")
    output("--grid", metavar="F", help="a grid of the last column: .nc, .tif or .csv")
    output("--cell", type=float, metavar="M", help="the grid's spacing; by default a quarter of the lines'")
    output("--without-ties", action="store_true", help="leave the tie lines out of the grid")
    output("--figure", metavar="PNG", help="a shaded map of that grid, with the flight lines")


def _lag(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither seconds nor auto") from None


def _offset(text: str) -> tuple[float, float] | str:
    try:
        azimuth, _, offset = text.partition("=")
        return text if text == "auto" else (float(azimuth), float(offset))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither like 90=1.5 nor auto") from None


def run(args: argparse.Namespace) -> int:
    from jgeo import io, processing
    from jgeo.io.meaning.columns import Columns

    _check_options(args)
    table, lines = read_both(args, making=_making(args))
    base = io.read_lines(args.base) if args.base else None
    if base is not None and not {"time", "magnetic"} <= set(base):
        raise InputError(
            f"{args.base} needs a column of times and one of readings; name them time and magnetic"
        )

    added: dict[str, Any] = {}
    figures = {}
    if args.quality is not None:
        report = processing.check_quality(lines, base=base)
        print(report)
        added |= report.samples.to_dict("series")
        if args.quality:
            figures[args.quality] = jgeo.plot.quality(report)
    if args.parallax:
        moved = processing.correct_parallax(lines, behind=args.parallax[0], below=args.parallax[1])
        lines = lines.assign(**moved)
        added |= moved.add_prefix("sensor_").to_dict("series")
        table.attrs["crs"] = lines.attrs.get("crs")  # of the sensor's positions, which the next reader takes
    name = lines.attrs["sources"]["magnetic"]
    variation = Columns(table, source=args.file).numbers(args.diurnal) if args.diurnal else base
    for channel in _corrections(args, lines, variation):
        name = str(channel.name)
        lines["magnetic"] = added[name] = channel.round(6)

    if args.grid or args.figure:
        flown = lines[~processing.find_ties(lines)] if args.without_ties else lines
        grid = processing.grid_lines(flown, cell=args.cell).rename(name)
        if args.figure:
            figures[args.figure] = jgeo.plot.shaded_map(grid, flown if "line" in flown else None)
    rows = lines.index
    if args.out and args.decimate is not None:
        rows = processing.decimate(lines, args.decimate).index

    # Nothing is written until every step has passed. The grid comes first, as its format may be refused.
    if args.grid:
        io.write_grid(grid, args.grid)
    if args.out:
        io.write_table(with_columns(table, added, args).loc[rows], args.out)
    for file, figure in figures.items():
        save_figure(figure, file)
    print(f"{len(lines):,} rows; the last channel is {name!r}")
    return 0


def _making(args: argparse.Namespace) -> list[str]:
    """The columns that these options add."""
    steps = {
        **{f"sensor_{axis}": args.parallax for axis in ("easting", "northing", "elevation")},
        "despiked": args.despike,
        "diurnal_corrected": args.base or args.diurnal,
        "lag_corrected": args.lag is not None,
        "heading_corrected": args.heading,
        "anomaly": args.igrf is not None,
        "levelled": args.level,
    }
    return [name for name, given in steps.items() if given]


def _check_options(args: argparse.Namespace) -> None:
    if not (args.out or args.grid or args.figure) and args.quality is None:
        raise InputError("nothing would be written; give --out, --grid, --figure or --quality")
    if args.base and args.diurnal:
        raise InputError("--base and --diurnal both give the diurnal variation; use one")
    for option, given, needed, present in (
        ("--datum", args.datum is not None, "--base or --diurnal", args.base or args.diurnal),
        ("--decimate", args.decimate is not None, "--out", args.out),
        ("--cell", args.cell is not None, "--grid or --figure", args.grid or args.figure),
        ("--without-ties", args.without_ties, "--grid or --figure", args.grid or args.figure),
    ):
        if given and not present:
            warn(f"{option} has no effect without {needed}")
    check_table_name("--out", args.out)
    check_figure_name(args.quality)
    check_figure_name(args.figure)
    check_outputs(
        [args.file, args.base],
        {"--out": args.out, "--grid": args.grid, "--figure": args.figure, "--quality": args.quality},
    )


def _corrections(args: argparse.Namespace, lines: "pd.DataFrame", base: Any) -> Iterator["pd.Series"]:
    """Each step reads the column `magnetic`, where the caller puts the result of the step before."""
    from jgeo import processing

    if args.despike:
        yield processing.remove_spikes(lines)
    if base is not None:
        yield processing.correct_diurnal(lines, base=base, datum=args.datum)
    if args.lag is not None:
        lag = processing.estimate_lag(lines) if args.lag == "auto" else args.lag
        print(f"lag: {lag:.2f} s")
        yield processing.correct_lag(lines, lag=lag)
    if args.heading:
        offsets = processing.estimate_heading(lines) if "auto" in args.heading else dict(args.heading)
        print("heading:", ", ".join(f"{azimuth:g}° {offset:+.2f} nT" for azimuth, offset in offsets.items()))
        yield processing.correct_heading(lines, offsets=offsets)
    if args.igrf is not None:
        yield processing.remove_igrf(lines, date=args.igrf or None)
    if args.level:
        result = processing.level(lines)
        print(result)
        yield result.levelled
