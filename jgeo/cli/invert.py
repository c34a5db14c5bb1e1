"""Invert one data set, or several jointly, and write the models, the fit and a figure."""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jgeo
from jgeo import InputError, JointResult, Problem, Result
from jgeo.cli import inputs, problems, report
from jgeo.cli.folder import Folder
from jgeo.errors import import_extra
from jgeo.joint.members import data_sets, members
from jgeo.joint.stack import fit_every_part

SOLVERS: dict[str, Callable[[], jgeo.Solver]] = {
    "gauss-newton": jgeo.GaussNewton,
    "compact": jgeo.Compact,
    "data-space": jgeo.DataSpace,
    "lsqr": jgeo.LSQR,
    "gprn": jgeo.GPRN,
    "reflective-newton": jgeo.ReflectiveNewton,
    "li-oldenburg": jgeo.LiOldenburg,
    "rcg": jgeo.RCG,
    "levenberg-marquardt": jgeo.LevenbergMarquardt,
}
COUPLINGS = {
    "cross-gradient": jgeo.cross_gradient,
    "normalised-cross-gradient": jgeo.normalised_cross_gradient,
    "gramian": jgeo.gramian,
    "joint-total-variation": jgeo.joint_total_variation,
    "none": None,
}
SCHEMES: dict[str, Callable[[], Any]] = {
    "sequential": jgeo.Sequential,
    "penalised": jgeo.Penalised,
    "lagrange": jgeo.Lagrange,
}
BEYOND_ROCK = {"density": 10.0, "susceptibility": 20.0}  # g/cm³ and SI: more than any ore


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
    add("--topography", metavar="F", help='points or a grid on the ground, or "stations"')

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
    for option, names in (("--solver", SOLVERS), ("--coupling", COUPLINGS), ("--scheme", SCHEMES)):
        first, *others = names
        add(option, choices=list(names), metavar="NAME", help=f"{first} (default), {', '.join(others)}")
    add(
        "--weight",
        type=float,
        metavar="W",
        help="the coupling weight; by default as strong as the data allow",
    )


def run(args: argparse.Namespace) -> int:
    started = time.monotonic()
    _check_options(args)
    bounds = problems.read_bounds(args)
    surveys = problems.with_errors(inputs.read_surveys(args), args)
    mesh = problems.make_mesh(surveys, args)
    names = report.file_names(surveys, mesh, args.vtk)
    own_mesh = Path(args.out, "mesh.msh").expanduser()
    if (
        args.mesh
        and "mesh.msh" in names
        and own_mesh.exists()
        and own_mesh.samefile(Path(args.mesh).expanduser())
    ):
        names.remove("mesh.msh")
    folder = Folder(
        args.out, names, filter(None, [*inputs.data_files(args).values(), args.mesh, args.topography])
    )
    tasks = problems.make_problems(mesh, surveys, bounds, args)
    print(mesh, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jgeo.OffTargetWarning)  # said below, for each data set
        result = fit_every_part(lambda given: _invert(given, args), tasks)
    options = {
        key: value
        for key, value in vars(args).items()
        if key not in ("run", "out") and value not in (None, [])
    }
    summary = report.write_files(folder, names, result, surveys, jgeo.plot.summary(result), options, started)
    _print_fit(result)
    _warn_unless_rock(summary["models"])
    print(f"{result.status} in {summary['seconds']:.0f} s; the files are in {args.out}")
    return 0 if result.fitted else 3


def _check_options(args: argparse.Namespace) -> None:
    files = inputs.data_files(args)
    if not files:
        raise InputError("there are no data; give --gravity, --gzz, --magnetic or --traveltime")
    if args.mesh is not None and (args.cell is not None or args.depth is not None):
        raise InputError("--mesh gives the mesh, and --cell and --depth design one; use one or the other")
    if args.weight is not None and not 0 <= args.weight < math.inf:
        raise InputError(f"--weight is {args.weight:g}; give a finite number, 0 or more")
    if args.vtk:
        import_extra("pyevtk.hl", "vtk")
    alone = len({inputs.MODELS[name] for name in files}) == 1
    for option in ("coupling", "scheme", "weight"):
        if getattr(args, option) not in (None, "none") and (alone or args.coupling == "none"):
            inputs.warn(f"--{option} has no effect {'on one model' if alone else 'with --coupling none'}")
    if args.trend is not None and list(files) == ["traveltime"]:
        inputs.warn("--trend has no effect on traveltimes")


def _invert(tasks: Mapping[str, Problem], args: argparse.Namespace) -> Result | JointResult:
    solvers = dict.fromkeys(tasks, SOLVERS[args.solver]()) if args.solver else {}
    progress = sys.stderr.isatty()
    if len(tasks) == 1:
        ((name, problem),) = tasks.items()
        return jgeo.invert(problem, solvers.get(name), progress=progress)
    return jgeo.invert_joint(
        tasks,
        args.scheme and SCHEMES[args.scheme](),
        coupling=COUPLINGS[args.coupling or "cross-gradient"],
        solvers=solvers,
        weight=args.weight,
        progress=progress,
    )


def _print_fit(result: Result | JointResult) -> None:
    rows = [("data", "N", "χ²/N", "target", "RMS", "operator")]
    for member in members(result).values():
        for data in data_sets(member):
            count = len(data.observed)
            fit, target = f"{data.chi2 / count:.3g}", f"{data.target / count:.3g}"
            rows.append((data.kind, f"{count:,}", fit, target, f"{data.rms:.3g} {data.unit}", data.operator))
            if member.status == "invalid":
                inputs.warn(f"{data.kind}: the physics gave values that are not finite; check the bounds")
            elif data.chi2 > data.target:
                inputs.warn(
                    f"{data.kind}: off target, with χ²/N {fit} against {target}; "
                    "check σ, the bounds and the mesh" + ", or allow a --trend" * (data.kind != "traveltime")
                )
    report.print_table(rows)
    if isinstance(result, JointResult):
        first = f" (separately {result.history['cross_gradient'][0]:.3g})" * (result.coupling != "none")
        print(f"RMS cross-gradient {float(result.cross_gradient):.3g}{first}")


def _warn_unless_rock(models: Mapping[str, Any]) -> None:
    for name, facts in models.items():
        peak = max(facts["min"] or 0, facts["max"] or 0, key=abs)
        if abs(peak) > BEYOND_ROCK.get(name, math.inf):
            inputs.warn(
                f"the {name} reaches {peak:.3g} {facts['unit']}, which no rock does; "
                "check the units and σ, and remove a base level or allow a --trend"
            )
