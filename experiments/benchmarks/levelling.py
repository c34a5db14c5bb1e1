"""How the time to level grows with the rows: Osborne's 990,987, a tenth of them, and ten times as many."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from experiments.benchmarks.common import warm_seconds
from experiments.common import data_path, print_table
from jgeo import io, processing


def tiled(lines: pd.DataFrame, copies: int) -> pd.DataFrame:
    """Copies of the survey side by side: more lines, more ties and more crossovers."""
    width, labels = 1.05 * np.ptp(lines.easting), lines.line.max() + 1
    tiles = [
        lines.assign(line=lines.line + k * labels, easting=lines.easting + k * width) for k in range(copies)
    ]
    return pd.concat(tiles, ignore_index=True)


def main() -> None:
    warnings.simplefilter("ignore", processing.ProcessingWarning)
    lines = io.read_lines(data_path("osborne/osborne-magnetic.csv.xz"))
    lines = lines[["line", "easting", "northing", "magnetic"]]
    surveys = {"every tenth row": lines.iloc[::10], "Osborne": lines, "ten copies": tiled(lines, 10)}
    table = pd.DataFrame(
        {
            "survey": name,
            "rows": len(rows),
            "seconds": warm_seconds(partial(processing.level, rows), repeats=3),
        }
        for name, rows in surveys.items()
    )
    print("jgeo.processing.level, without reading the file; nothing is compiled")
    print_table(table.assign(**{"times the row above": table.seconds / table.seconds.shift()}))


if __name__ == "__main__":
    main()
