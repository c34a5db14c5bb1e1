"""Write a result's models for other programs: geoh5, GeoTIFF depth slices, or a table."""

import argparse

import jgeo
from jgeo.cli.outputs import check_outputs, check_table_name
from jgeo.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", help="the result.nc of an inversion")
    add("--geoh5", metavar="F", help="models, data and ground, for Geoscience ANALYST")
    add("--table", metavar="F", help="CSV, with a row for each rock cell")
    add("--slices", metavar="DIR", help="a GeoTIFF for each model and level")
    add("--depths", nargs="+", type=float, metavar="M", help="of the slices; by default one for each layer")
    add("--elevations", nargs="+", type=float, metavar="M", help="for level slices")
    add("--names", nargs="+", metavar="NAME", help="what to slice, such as density_deviation")
    add("--crs", metavar="CODE", help="the projection, if the result names none")
    add(
        "--line",
        nargs=3,
        type=float,
        metavar=("EASTING", "NORTHING", "AZIMUTH"),
        help="where a profile's distance 0 lies, and its bearing, if the result does not say",
    )


def run(args: argparse.Namespace) -> int:
    from jgeo.io.exports.placed import placed
    from jgeo.io.exports.workspace import check_geoh5_name

    if not (args.geoh5 or args.table or args.slices):
        raise InputError("say what to write: --geoh5 F, --table F or --slices DIR")
    if not args.slices and (args.depths or args.elevations or args.names):
        raise InputError("--depths, --elevations and --names choose slices; give --slices DIR too")
    check_outputs([args.result], {"--geoh5": args.geoh5, "--table": args.table})
    check_table_name("--table", args.table)
    if args.geoh5:
        check_geoh5_name(args.geoh5)
    result, crs, line, _ = placed(args.result, args.crs, args.line)
    if args.slices:  # first, as nothing after it is refused
        levels = {"depths": args.depths, "elevations": args.elevations}
        paths = jgeo.io.write_slices(args.slices, result, names=args.names, crs=crs, **levels)
        print(f"wrote {len(paths)} slices into {args.slices}")
    if args.geoh5:
        jgeo.io.write_geoh5(args.geoh5, result, crs=crs, line=line)
        print(f"wrote {args.geoh5}")
    if args.table:
        table = jgeo.io.model_table(result, crs=crs, line=line)
        headers = {name: f"{name} ({unit})" for name, unit in table.attrs["units"].items()}
        jgeo.io.write_table(table.rename(columns=headers), args.table)
        print(f"wrote {len(table):,} cells to {args.table}")
    return 0
