"""Clocks for the benchmarks: a warm call, and a whole cold process."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np


def warm_seconds(call: Callable[[], Any], repeats: int = 7) -> float:
    """Median time of `call`, after one run that absorbs compilation. It must block until done."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def cold_process(module: str, *arguments: object) -> dict[str, Any]:
    """Run `python -m module`, with no compilation cache, and add its wall time and peak memory
    (`seconds`, `GB`) to the JSON object on its last line of output."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"{' '.join(command)} failed:\n{output[-2000:]}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return json.loads(output.splitlines()[-1]) | {"seconds": seconds, "GB": peak / 1e9}
