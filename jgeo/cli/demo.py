"""Invert a built-in synthetic survey separately and jointly, and show the gain."""

import argparse
import sys
import time

import numpy as np

import jgeo
from jgeo import example
from jgeo.cli.outputs import importing_ahead, print_table
from jgeo.joint.members import members
from jgeo.workflow import report
from jgeo.workflow.folder import Folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="jgeo-demo", metavar="DIR", help="the folder to write; by default jgeo-demo"
    )


def run(args: argparse.Namespace) -> int:
    started = time.monotonic()
    names = report.file_names({"gravity": "density", "magnetic": "magnetisation"}, example.MESH)
    folder = Folder(args.out, names)
    print("Two buried blocks, seen by gravity and magnetics with 5% noise. Inverting...", flush=True)
    truth = example.two_blocks()
    surveys, problems = example.survey_over(truth)
    progress = sys.stderr.isatty()
    with importing_ahead():
        coupled = jgeo.invert_joint(problems, progress=progress)
    bodies = jgeo.invert_joint(problems, prior="bodies", progress=progress)

    stages = {"separate": coupled.separate, "cross-gradient": members(coupled), "bodies": members(bodies)}
    errors = {
        stage: {name: example.model_error(result.model, truth[name]) for name, result in results.items()}
        for stage, results in stages.items()
    }
    figure = jgeo.plot.compare(
        {"true": truth, **stages},  # type: ignore[arg-type]
        outline=truth,
        title="Gravity and magnetics over two blocks: separately, by the cross-gradient, and as bodies",
    )
    for ax in figure.axes:
        stage, _, name = ax.get_title().partition(" ")
        if stage in errors:
            ax.title.set_text(f"{stage} {name}: error {errors[stage][name]:.0%}")
    report.write_files(folder, names, coupled, surveys, figure, {"command": "demo"}, started)

    table = [("", *stages)]
    for name in truth:
        table.append((f"{name} error", *(f"{errors[stage][name]:.0%}" for stage in stages)))
    for name in truth:
        fits = (f"{float(results[name].chi2) / results[name].count:.2f}" for results in stages.values())
        table.append((f"{coupled[name].labels.kind} χ²/N", *fits))
    for label, key, style in (
        ("RMS cross-gradient", "cross_gradient", ".1e"),
        ("likeness", "likeness", ".2f"),
    ):
        values = *np.take(coupled.history[key], [0, -1]), bodies.history[key][-1]
        table.append((label, *(format(value, style) for value in values)))
    print_table(table)
    worst = max(coupled, bodies, key=lambda result: int(result.code))
    print(f"{worst.status} in {time.monotonic() - started:.0f} s; see {folder.path / 'figure.png'}")
    return 0 if worst.fitted else 3
