"""Invert one data set, or several jointly, and write the models, the fit and a figure."""

import argparse
import sys
from collections.abc import Collection
from typing import Any

import jgeo
from jgeo import JointResult, Result
from jgeo.cli import inputs
from jgeo.cli.outputs import importing_ahead, print_table
from jgeo.joint.members import data_sets, members
from jgeo.priors import NAMED
from jgeo.priors.units import units_of
from jgeo.workflow.inverting import COUPLINGS, SCHEMES, SOLVERS

# The options that go, as they are, to the arguments of the same names.
TO_WORKFLOW = (
    "rocks",
    "mesh",
    "cell",
    "depth",
    "topography",
    "steps",
    "trend",
    "remanence",
    "drillholes",
    "host_density",
)
TO_INVERT = ("prior", "solver", "coupling", "scheme", "weight", "dip", "strike", "uncertainty")
NAMED_OPTIONS: dict[str, Collection[str]] = {
    "--prior": NAMED,
    "--solver": SOLVERS,
    "--coupling": COUPLINGS,
    "--scheme": SCHEMES,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_data_arguments(parser.add_argument_group("data: one file, or several for a joint inversion"))
    add = parser.add_argument_group("output").add_argument
    add(
        "--out", required=True, metavar="DIR", help="the folder to write; an earlier run's files are replaced"
    )
    add("--vtk", action="store_true", help="also write models.vtr, for ParaView")
    inputs.add_reading_arguments(parser)

    add = parser.add_argument_group("mesh: by default designed from the stations").add_argument
    add("--mesh", metavar="F", help="a UBC mesh, 3D or 2D")
    add("--cell", type=float, metavar="M", help="the cells' width")
    add("--depth", type=float, metavar="M", help="the depth below the lowest ground")
    add(
        "--topography",
        type=inputs.topography,
        metavar="F",
        help='points or a grid on the ground, an elevation, or "stations"',
    )
    add("--steps", action="store_true", help="whole cells under the ground, as UBC has them")

    group = parser.add_argument_group("inversion")
    inputs.add_repeated(
        group, "--sigma", "NAME FLOOR PERCENT", "σ = FLOOR + PERCENT of each reading, in place of the file's"
    )
    inputs.add_repeated(
        group, "--bounds", "NAME LOW HIGH", "on the model that these data see; none for no bound"
    )
    add = group.add_argument
    add(
        "--trend", type=int, choices=range(4), metavar="ORDER", help="solve for a regional; 0 is a base level"
    )
    add("--remanence", action="store_true", help="solve for a magnetisation vector in each cell, in A/m")
    for option, names in NAMED_OPTIONS.items():
        first, *others = names
        add(option, choices=list(names), metavar="NAME", help=f"{first} (default), {', '.join(others)}")
    add("--rocks", metavar="F", help="a table name,density,susceptibility: bodies of these rocks, as units")
    add("--network", metavar="DIR", help="for --prior learned: what `jgeo train` wrote")
    add(
        "--weight",
        type=float,
        metavar="W",
        help="the coupling weight; by default as strong as the data allow",
    )

    add = parser.add_argument_group("what else is known of the ground").add_argument
    add("--drillholes", metavar="F", help="a table of samples, or of rock names, down holes")
    add("--host-density", type=float, metavar="D", help="g/cm³ to subtract from those samples' densities")
    add("--dip", type=inputs.topography, metavar="DEGREES", help="smooth along this dip; or a model's file")
    add(
        "--strike", type=inputs.topography, metavar="DEGREES", help="east of north, with the dip to its right"
    )

    group = parser.add_argument_group("uncertainty")
    group.add_argument(
        "--uncertainty",
        nargs="?",
        const=True,
        type=int,
        metavar="DRAWS",
        help="add deviations, probabilities and ranges of mass; by default from 32 draws",
    )
    inputs.add_repeated(group, "--threshold", "NAME VALUE", "of the model that these data see")


def run(args: argparse.Namespace) -> int:
    work = jgeo.Workflow(
        **inputs.reading_options(args),
        **{name: getattr(args, name) for name in TO_WORKFLOW},
        sigma=inputs.by_name(args, "sigma", float),
        bounds=inputs.by_name(args, "bounds", lambda word: None if word.lower() == "none" else float(word)),
    )
    work.folder(args.out, args.vtk)  # refuse a bad --out before the inversion
    print(work.mesh, flush=True)
    chosen = {name: value for name in TO_INVERT if (value := getattr(args, name)) is not None}
    if args.network is not None:
        if args.prior != "learned":
            raise jgeo.InputError("--network is for the learned prior; give --prior learned too")
        chosen["prior"] = jgeo.Learned(args.network)
    with importing_ahead():
        result = work.invert(
            **chosen, threshold=inputs.by_name(args, "threshold", float), progress=sys.stderr.isatty()
        )
    summary = work.write(args.out, result, vtk=args.vtk)
    _print_fit(result)
    if "inclination" in (vectors := summary["models"].get("magnetisation", {})):
        angles = "inclination {inclination:.0f}°, declination {declination:.0f}°".format(**vectors)
        print(f"magnetisation over half its peak of {vectors['max']:.3g} A/m: {angles}")
    _print_masses(summary["models"].get("density", {}).get("uncertainty", {}).get("bodies", []))
    print(f"{result.status} in {summary['seconds']:.0f} s; the files are in {args.out}")
    return 0 if result.fitted else 3


def _print_masses(bodies: list[dict[str, Any]]) -> None:
    for number, body in enumerate(bodies, 1):
        place = ", ".join(f"{x:.0f}" for x in body["centre"])
        mass = "{excess_mass:.3g} {unit} (90%: {low:.3g} to {high:.3g})".format(**body)
        print(f"body {number}, at ({place}): excess mass {mass}")


def _print_fit(result: Result | JointResult) -> None:
    rows = [("data", "N", "χ²/N", "target", "RMS", "operator")]
    for member in members(result).values():
        for data in data_sets(member):
            count = len(data.observed)
            fit, target = f"{data.chi2 / count:.3g}", f"{data.target / count:.3g}"
            rows.append((data.kind, f"{count:,}", fit, target, f"{data.rms:.3g} {data.unit}", data.operator))
    print_table(rows)
    if units := units_of(result):
        each = "/m" * (result.mesh.ndim == 2)
        amounts = zip(units.names, units.volumes, units.excess_masses, strict=True)
        table = [(name, f"{volume:.3g} m³{each}", f"{mass:.3g} t{each}") for name, volume, mass in amounts]
        print_table([("rock", "volume", "excess mass"), *table[1:]])
    for model, member in members(result).items():
        if said := [f"{name}: {text}" for name, text in member.notes if name in ("terrain", "stations")]:
            print(f"{model}:", "; ".join(said))
    if isinstance(result, JointResult):
        first = f" (separately {result.history['cross_gradient'][0]:.3g})" * (result.coupling != "none")
        print(f"RMS cross-gradient {float(result.cross_gradient):.3g}{first}")
