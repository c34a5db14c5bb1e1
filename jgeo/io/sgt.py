"""First-arrival picks in the unified data format (.sgt)."""

import numpy as np

from jgeo.io.text import PathLike, read_text
from jgeo.survey import Picks


def read_sgt(path: PathLike) -> Picks:
    """Read picks."""
    rows = [row for line in read_text(path).split("\n") if (row := line.split("#")[0].split())]
    n = int(rows[0][0])
    picks = np.array(rows[n + 2 : n + 2 + int(rows[n + 1][0])], float)
    shots, receivers = picks[:, :2].T.astype(int) - 1
    sigma = picks[:, 3] if picks.shape[1] > 3 else None
    return Picks(np.array(rows[1 : n + 1], float), shots, receivers, picks[:, 2], sigma)
