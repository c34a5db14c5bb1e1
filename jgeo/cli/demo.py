"""Invert a built-in synthetic survey separately and jointly, and show the gain."""

import argparse
import sys
import time

import numpy as np

import jgeo
from jgeo import example
from jgeo.cli.outputs import print_table
from jgeo.workflow import report
from jgeo.workflow.folder import Folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="jgeo-demo", metavar="DIR", help="the folder to write; by default jgeo-demo"
    )


def run(args: argparse.Namespace) -> int:
    started = time.monotonic()
    names = report.file_names(["gravity", "magnetic"], example.MESH)
    folder = Folder(args.out, names)
    print("Two buried blocks, seen by gravity and magnetics with 5% noise. Inverting...", flush=True)
    truth = example.two_blocks()
    surveys, problems = example.survey_over(truth)
    joint = jgeo.invert_joint(problems, progress=sys.stderr.isatty())

    rows = {"true": truth, "separate": joint.separate, "joint": joint}
    stages = {"separate": joint.separate, "joint": {name: joint[name] for name in joint}}
    errors = {
        stage: {name: example.model_error(result.model, truth[name]) for name, result in results.items()}
        for stage, results in stages.items()
    }
    figure = jgeo.plot.compare(
        rows,  # type: ignore[arg-type]
        outline=truth,
        title="Gravity and magnetics over two blocks: inverted separately, and jointly",
    )
    for ax in figure.axes:
        stage, _, name = ax.get_title().partition(" ")
        if stage in errors:
            ax.title.set_text(f"{stage} {name}: error {errors[stage][name]:.0%}")
    report.write_files(folder, names, joint, surveys, figure, {"command": "demo"}, started)

    table = [("", *stages)]
    for name in joint:
        table.append((f"{name} error", *(f"{errors[stage][name]:.0%}" for stage in stages)))
    for name in joint:
        fits = (f"{float(results[name].chi2) / results[name].count:.2f}" for results in stages.values())
        table.append((f"{joint[name].labels.kind} χ²/N", *fits))
    for label, key, style in (
        ("RMS cross-gradient", "cross_gradient", ".1e"),
        ("likeness", "likeness", ".2f"),
    ):
        table.append((label, *(format(value, style) for value in np.take(joint.history[key], [0, -1]))))
    print_table(table)
    print(f"{joint.status} in {time.monotonic() - started:.0f} s; see {folder.path / 'figure.png'}")
    return 0 if joint.fitted else 3
