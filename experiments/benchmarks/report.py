"""`jgeo report` from a cold start: of the Queensland joint inversion, or of a result file that you name."""

import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.command_line import inputs
from experiments.benchmarks.common import watched
from experiments.common import print_table


def main(result: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if result is None:
            watched("jgeo", *inputs("queensland"), "--out", folder)
        page = Path(folder, "report.html")
        _, usage = watched("jgeo", "report", result or Path(folder, "result.nc"), "--out", page)
        print_table([{"MB": page.stat().st_size / 1e6} | usage])


if __name__ == "__main__":
    main(*sys.argv[1:])
