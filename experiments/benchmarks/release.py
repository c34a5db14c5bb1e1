"""This jgeo beside the first release, as whole processes: field surveys, draped stations, a million cells.

The release is taken from git. Each side runs with its own defaults, in turn, and its median run counts.
"""

import compileall
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jgeo
from experiments.benchmarks.command_line import inputs
from experiments.benchmarks.common import ROOT, cold_process, median_run, watched
from experiments.common import print_table
from jgeo.synthetic import block

RELEASE, SCALING = "9f29d1d", "experiments.benchmarks.scaling"
FIELD = (55.0, 5.0, 50_000.0)


def unpack_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE, "jgeo"], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    for package in (folder, ROOT):
        compileall.compile_dir(package / "jgeo", quiet=1)
    return folder


def draped(folder: Path) -> list[str]:
    """The command for flight lines 60 to 140 m above three bodies, on 60×60×20 cells, with positivity."""
    mesh, random = jgeo.Mesh.regular((60, 60, 20), (50.0, 50.0, 40.0)), np.random.default_rng(0)
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(200, 2801, 30.0), np.arange(200, 2801, 100.0)))
    stations = np.c_[x, y + 10 * np.sin(x / 300), 100 + 40 * np.sin(x / 500) * np.cos(y / 700)]
    boxes = [((600, 1100), (700, 1300), (80, 360)), ((1700, 1900), (900, 2300), (40, 440))]
    body = sum(block(mesh, *box) for box in [*boxes, ((700, 1200), (1900, 2300), (200, 520))])
    operators = {"gravity": jgeo.Gravity(mesh, stations), "magnetic": jgeo.Magnetic(mesh, stations, FIELD)}
    for (kind, operator), contrast in zip(operators.items(), (0.4, 0.03), strict=True):
        clean = np.asarray(operator(contrast * body))
        sigma = np.full(len(clean), 0.01 * np.abs(clean).max())
        columns = ["easting", "northing", "elevation", kind, "sigma"]
        table = pd.DataFrame(np.c_[stations, random.normal(clean, sigma), sigma], columns=columns)
        table.to_csv(folder / f"{kind}.csv", index=False)
    jgeo.io.write_mesh(folder / "mesh.msh", mesh)
    files = [f"--{kind}={folder / kind}.csv" for kind in operators]
    bounds = ["--bounds", "magnetic", "0", "none"]
    return ["invert", *files, f"--mesh={folder / 'mesh.msh'}", "--field", *map(str, FIELD), *bounds]


def command(words: list[str], **options: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as out:
        usage = watched("jgeo", *words, "--out", out, **options)[1]
        return usage | {"status": json.loads((Path(out) / "summary.json").read_text())["status"]}


def beside(
    name: str, run: Callable[[Path | None], dict[str, Any]], old: Path, repeats: int
) -> dict[str, Any]:
    pairs = [(run(old), run(None)) for _ in range(repeats)]
    then, now = (median_run(list(side)) for side in zip(*pairs, strict=True))
    row: dict[str, Any] = {"case": name, "times faster": then["seconds"] / now["seconds"]}
    return row | {
        f"{key} {when}": side[key]
        for key in ("seconds", "GB", "status")
        for when, side in (("then", then), ("now", now))
    }


def main(names: list[str] | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        old, lines = unpack_release(folder / "release"), draped(folder)
        cases: dict[str, tuple[Callable[[Path | None], dict[str, Any]], int]] = {
            "hamersley": (lambda side: command(inputs("hamersley"), package=side), 3),
            # The median of five leaves out the first run, which fills the cache.
            "cached": (lambda side: command(inputs("hamersley"), package=side, cache=folder / "cache"), 5),
            "queensland": (lambda side: command(inputs("queensland"), package=side), 3),
            "draped": (lambda side: command(lines, package=side), 3),
            "million": (lambda side: cold_process(SCALING, "1M", package=side), 3),
            # Whole cells under the ground, which are all that the release has.
            "steps": (lambda side: cold_process(SCALING, "1M", *["steps"] * (side is None), package=side), 3),
        }
        for name in names or cases:
            print_table([beside(name, cases[name][0], old, cases[name][1])])


if __name__ == "__main__":
    main(sys.argv[1:])
