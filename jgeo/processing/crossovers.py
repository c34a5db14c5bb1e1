"""Where traverse lines cross tie lines."""

import numpy as np
import pandas as pd
import scipy

from jgeo.processing.tracks import Channel, Tracks


def find_ties(lines: pd.DataFrame) -> pd.Series:
    """True on the rows of tie lines.

    A tie is a line marked in a boolean column `tie`, or one that runs more than 30° off the direction in
    which most of the survey was flown.
    """
    tracks = Tracks.of(lines)
    return lines["line"].isin(tracks.names[tracks.ties]).rename("tie")


def find_crossovers(lines: pd.DataFrame, channel: Channel = "magnetic") -> pd.DataFrame:
    """One row for each crossing of a traverse line and a tie. Gaps in a line are not bridged.

    Returns:
        The columns `line`, `tie`, `easting`, `northing`, `mistie` (line minus tie, nT) and `gradient` (the
        size of the horizontal gradient there, nT/m). The rows depend only on where the channel has values,
        so tables from before and after a correction match.
    """
    return crossings(Tracks.of(lines, channel)).drop(columns=["on_line", "on_tie"])


def crossings(tracks: Tracks) -> pd.DataFrame:
    """The crossovers, with `on_line` and `on_tie`: the sample before each, on either track."""
    segments = np.flatnonzero((np.diff(tracks.run) == 0) & (tracks.step[1:] > 0))
    on_tie = tracks.ties[tracks.line[segments]]
    point = tracks.x + 1j * tracks.y
    i, j = _nearby(point, segments[~on_tie], segments[on_tie])

    a, b, apart = point[i + 1] - point[i], point[j + 1] - point[j], point[j] - point[i]
    with np.errstate(divide="ignore", invalid="ignore"):  # parallel segments fail the test below
        s, t = ((apart.conj() * side).imag / (a.conj() * b).imag for side in (b, a))
    hit = (np.abs(s - 0.5) <= 0.5 + 1e-9) & (np.abs(t - 0.5) <= 0.5 + 1e-9)
    i, j, s, t = i[hit], j[hit], s[hit], t[hit]

    def at(values: np.ndarray, sample: np.ndarray, share: np.ndarray) -> np.ndarray:
        return values[sample] + share * (values[sample + 1] - values[sample])

    place = at(point, i, s)
    table = pd.DataFrame(
        {
            "line": tracks.names[tracks.line[i]],
            "tie": tracks.names[tracks.line[j]],
            "easting": place.real,
            "northing": place.imag,
            "mistie": at(tracks.values, i, s) - at(tracks.values, j, t),
            "gradient": np.hypot(_slope(tracks, i), _slope(tracks, j)),
            "on_line": i,
            "on_tie": j,
        }
    )
    # A crossing exactly on a sample is found by the segments on both sides of it.
    again = np.zeros(len(i), bool)
    order = np.lexsort((i, tracks.line[j]))
    again[order[1:]] = (
        (np.abs(np.diff(place[order])) < 1e-4)
        & (np.diff(tracks.line[i[order]]) == 0)
        & (np.diff(tracks.line[j[order]]) == 0)
    )
    return table[~again].reset_index(drop=True)


def _nearby(point: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of segments, one from each set, that are close enough to cross."""
    if not (first.size and second.size):
        return first[:0], second[:0]
    vector = np.diff(point)
    reach = 1.5 * np.abs(vector[np.r_[first, second]]).mean()

    def pieces(segments: np.ndarray) -> tuple[np.ndarray, scipy.spatial.KDTree]:
        """Cut long segments up, so that one short search radius serves them all."""
        count = np.ceil(np.abs(vector[segments]) / reach).astype(int)
        owner = np.repeat(segments, count)
        share = (np.arange(len(owner)) - np.repeat(count.cumsum() - count, count) + 0.5) / count.repeat(count)
        middle = point[owner] + share * vector[owner]
        return owner, scipy.spatial.KDTree(
            middle.view(float).reshape(-1, 2), 64, compact_nodes=False, balanced_tree=False
        )

    (owner_a, tree_a), (owner_b, tree_b) = pieces(first), pieces(second)
    near = tree_a.sparse_distance_matrix(tree_b, 1.001 * reach, output_type="ndarray")
    return np.divmod(np.unique(owner_a[near["i"]] * len(point) + owner_b[near["j"]]), len(point))


def _slope(tracks: Tracks, sample: np.ndarray) -> np.ndarray:
    """RMS slope over five segments, so that a spike counts as a steep gradient."""
    k = np.clip(sample[:, None] + np.arange(-2, 3), 0, len(tracks.run) - 2)
    inside = (tracks.run[k] == tracks.run[sample, None]) & (tracks.run[k + 1] == tracks.run[k])
    rise, step = tracks.values[k + 1] - tracks.values[k], tracks.step[k + 1]
    return np.sqrt(np.sum(inside * rise**2, axis=1) / np.sum(inside * step**2, axis=1))
