"""Clocks for the benchmarks: a warm call, and a whole cold process."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parents[2]


def warm_seconds(call: Callable[[], Any], repeats: int = 7) -> float:
    """Median time of `call`, after one run that absorbs compilation. It must block until done."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


# A child's peak memory starts from its parent's, so a bare interpreter stands between them.
WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def watched(
    module: str, *arguments: object, cache: Path | None = None, package: Path | None = None
) -> tuple[list[str], dict[str, float]]:
    """Run `python -m module`: its lines of output, its `seconds` and its peak `GB`.

    Args:
        cache: a folder for compiled programs. Without one, none is kept or used.
        package: a folder that holds another jgeo, to run in place of this one.
    """
    command = [sys.executable, "-c", WATCHER, sys.executable, "-m", module, *map(str, arguments)]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": str(cache is not None).lower()}
    environment |= {"JAX_COMPILATION_CACHE_DIR": str(cache)} if cache else {}
    environment |= {
        "PYTHONPATH": os.pathsep.join(map(str, filter(None, (package, ROOT)))),
        "PYTHONSAFEPATH": "1",
    }
    run = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=environment, check=False)
    if run.returncode:
        raise RuntimeError(f"{module} {arguments} failed:\n{run.stdout[-2000:]}")
    *lines, usage = run.stdout.splitlines()
    seconds, peak = map(float, usage.split())
    return lines, {"seconds": seconds, "GB": peak * (1 if sys.platform == "darwin" else 1024) / 1e9}


def cold_process(module: str, *arguments: object, **options: Any) -> dict[str, Any]:
    """The JSON object on a `watched` module's last line, with its `seconds` and `GB`."""
    lines, usage = watched(module, *arguments, **options)
    return json.loads(lines[-1]) | usage


def median_run(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Of an odd number of processes, the one of median length. A short one is easily disturbed."""
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]
