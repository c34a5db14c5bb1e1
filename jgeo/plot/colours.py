"""Colour scales. All of them, and the colours of lines, can be read with any colour vision."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, Normalize

from jgeo.errors import InputError

LINES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
AIR = "0.85"


class Scale(NamedTuple):
    norm: Normalize
    cmap: Colormap
    unit: str
    extend: str


def colour(index: int) -> str:
    return LINES[index % len(LINES)]


def checked_limits(limits: tuple[float, float]) -> tuple[float, float]:
    if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
        raise InputError(f"the colour limits are {limits}; give finite (low, high), with low below high")
    return limits


def scale_of(arrays: Iterable[np.ndarray], unit: str, limits: tuple[float, float] | None = None) -> Scale:
    """One scale for all the arrays: white at zero, red above and blue below; viridis if zero is far away.

    By default it leaves out the extreme 0.5% at each end, unless they are all that stands out.
    """
    values = np.concatenate([a[np.isfinite(a)] for a in arrays])
    values = values if values.size else np.zeros(1)
    least, most = values.min(), values.max()
    if limits is None:
        low, middle, high = np.percentile(values, [0.5, 50, 99.5])
        low, high = min(low, (least + middle) / 2), max(high, (most + middle) / 2)
        if high - low <= 1e-9 * abs(high):
            low, high = middle - (abs(middle) / 10 or 1), middle + (abs(middle) / 10 or 1)
    else:
        low, high = checked_limits(limits)
    peak, cmap = max(abs(low), abs(high)), colormaps["viridis"]
    if low < 0.01 * peak and high > -0.01 * peak:
        cmap = ListedColormap(colormaps["RdBu_r"](0.5 + 0.5 * np.linspace(low, high, 256) / peak))
    slack = 0.01 * (high - low)
    extend = ("neither", "min", "max", "both")[int(least < low - slack) + 2 * int(most > high + slack)]
    return Scale(Normalize(low, high), cmap, unit, extend)
