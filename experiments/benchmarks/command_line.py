"""The command line from a cold start: the demo, the field surveys jointly and separately, and a refusal."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from experiments.benchmarks.common import watched
from experiments.common import data_path, print_table
from experiments.field.queensland import FIELDS


def inputs(place: str) -> list[str]:
    files = [f"--{kind}={data_path(f'{place}/{kind}.csv')}" for kind in ("gravity", "magnetic")]
    return ["invert", *files, "--field", *map(str, FIELDS[place])]


def invert(place: str, coupling: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        _, usage = watched("jgeo", *inputs(place), "--coupling", coupling, "--out", folder)
        summary = json.loads((Path(folder) / "summary.json").read_text())
    row = {"survey": place, "coupling": coupling, "cells": summary["mesh"]["cells"]}
    for kind, fit in summary["data"].items():
        row |= {kind: fit["operator"], f"{kind[:3]} χ²/N": fit["chi2"] / fit["count"]}
    return row | {"RMS τ": summary["cross_gradient"]} | usage


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table([{"run": "jgeo demo"} | watched("jgeo", "demo", "--out", folder)[1]])
        command = [sys.executable, "-m", "jgeo", *inputs("queensland"), "--cell", "10", "--out", folder]
        start = time.perf_counter()
        refusal = subprocess.run(command, capture_output=True, text=True, check=False)
        print(f"exit {refusal.returncode} after {time.perf_counter() - start:.1f} s: {refusal.stderr}")
    print_table([invert(place, coupling) for place in FIELDS for coupling in ("cross-gradient", "none")])


if __name__ == "__main__":
    main()
