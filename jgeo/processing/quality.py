"""Quality control: noise and spikes along the lines, and magnetic storms at the base station."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from jgeo.processing.corrections import base_record, on_base_clock
from jgeo.processing.tracks import Channel, Tracks, numbers, positive, spread

STENCIL = np.array([1, -4, 6, -4, 1]) / 16


@dataclass(frozen=True, repr=False)
class Quality:
    """What `check_quality` found. Print it for the report, or draw it with `jgeo.plot.quality`.

    Attributes:
        samples: on the table's rows, `fourth_difference` in nT and the flags `spike` and `noisy`; with a base
            record also `disturbed` and `storm` (0 none, 1 minor, 2 major).
        lines: for each line, its readings, the RMS fourth difference, and the count of each flag.
        base: the base record's `time` in seconds, `magnetic`, `disturbed` and `storm`, if there was one.
        noise_limit: the limit that was set on the fourth difference, in nT.
    """

    samples: pd.DataFrame
    lines: pd.DataFrame
    base: pd.DataFrame | None
    noise_limit: float

    def __repr__(self) -> str:
        flags = self.lines.drop(columns=["readings", "rms"])
        flagged = self.lines[flags.any(axis=1)]
        counts = ", ".join(f"{name} {count:,}" for name, count in flags.sum().items())
        text = (
            f"{len(self.samples):,} readings on {len(self.lines):,} lines; "
            f"median RMS fourth difference {self.lines.rms.median():.3g} nT\n"
            f"flagged readings: {counts}; on {len(flagged)} lines"
        )
        return (
            text + "\n" + flagged.to_string(float_format="{:.3g}".format, max_rows=20)
            if len(flagged)
            else text
        )


def check_quality(
    lines: pd.DataFrame,
    channel: Channel = "magnetic",
    *,
    base: pd.DataFrame | None = None,
    noise_limit: float = 1.6,
    noise_length: float = 1000.0,
    spike_limit: float | None = None,
    base_limit: float = 10.0,
    base_window: float = 300.0,
    storm_limits: tuple[float, float] = (70.0, 120.0),
    storm_window: float = 10_800.0,
) -> Quality:
    """Flag noise, spikes and magnetic disturbance.

    Args:
        base: a base-station record with the columns `time` and `magnetic`.
        noise_limit, noise_length: a stretch is noisy where the fourth difference (1, -4, 6, -4, 1)/16 keeps
            exceeding this many nT for this many metres.
        spike_limit: as in `remove_spikes`.
        base_limit, base_window: a time is disturbed if it lies in a window of this many seconds over which
            the base station's range exceeds this many nT.
        storm_limits, storm_window: the same for a minor and a major storm.
    """
    positive(noise_limit=noise_limit, noise_length=noise_length, spike_limit=spike_limit)
    positive(base_limit=base_limit, base_window=base_window, storm_window=storm_window)
    positive(storm_limits=min(storm_limits))
    tracks = Tracks.of(lines, channel)
    fourth = _fourth_difference(tracks)
    samples = pd.DataFrame({"fourth_difference": tracks.channel(fourth, "")})
    samples["spike"] = tracks.channel(_spikes(tracks, fourth, spike_limit) != 0, "", False)
    samples["noisy"] = tracks.channel(
        _sustained(tracks, np.abs(fourth) > noise_limit, noise_length), "", False
    )
    record = None
    if base is not None:
        clock, values = base_record(base)
        record = pd.DataFrame({"time": clock, "magnetic": values})
        record["disturbed"] = _widest_range(clock, values, base_window) > base_limit
        record["storm"] = np.searchsorted(np.sort(storm_limits), _widest_range(clock, values, storm_window))
        time = on_base_clock(lines, base)
        covered = (time >= clock[0]) & (time <= clock[-1])
        latest = np.searchsorted(clock, time, side="right") - 1
        for name in ("disturbed", "storm"):
            samples[name] = record[name].to_numpy()[latest] * covered
        samples["no_base"] = ~covered

    line = lines["line"].to_numpy()
    summary = (samples.drop(columns="fourth_difference") > 0).groupby(line, sort=False).sum()
    squares = (samples.fourth_difference**2).groupby(line, sort=False)
    summary.insert(0, "readings", squares.size())
    summary.insert(1, "rms", np.sqrt(squares.mean()))
    return Quality(samples, summary.rename_axis("line"), record, noise_limit)


def remove_spikes(
    lines: pd.DataFrame, channel: Channel = "magnetic", *, limit: float | None = None
) -> pd.Series:
    """The readings with their spikes replaced by smooth values. Every other reading stays as it is.

    A spike is a reading, or a short burst, whose removal alone explains a peak in the fourth difference.

    Args:
        limit: the smallest spike to remove, in nT. By default about eleven times the noise nearby.
    """
    positive(limit=limit)
    tracks = Tracks.of(lines, channel)
    spikes = tracks.channel(_spikes(tracks, _fourth_difference(tracks), limit), "despiked", 0)
    return numbers(lines, channel) - spikes


def _fourth_difference(tracks: Tracks) -> np.ndarray:
    fourth = np.full(len(tracks.values), np.nan)
    if len(fourth) >= 5:
        unbroken = tracks.run[4:] == tracks.run[:-4]
        fourth[2:-2] = np.where(unbroken, np.convolve(tracks.values, STENCIL, "valid"), np.nan)
    return fourth


def _sustained(tracks: Tracks, high: np.ndarray, length: float) -> np.ndarray:
    """Stretches of `length` with no lull above a tenth of that: an oscillation keeps passing through zero."""
    flags, where = np.zeros(len(high), bool), np.flatnonzero(high)
    distance = np.cumsum(tracks.step)
    lull = (np.diff(distance[where]) > length / 10) & (np.diff(where) > 1)
    for group in np.split(where, np.flatnonzero(lull | (np.diff(tracks.run[where]) != 0)) + 1):
        if len(group) > len(STENCIL) and distance[group[-1]] - distance[group[0]] >= length:
            flags[group[0] : group[-1] + 1] = True
    return flags


def _widest_range(clock: np.ndarray, values: np.ndarray, window: float) -> np.ndarray:
    """At each time, the largest range of any window that holds it."""

    def trailing(data: np.ndarray, time: np.ndarray) -> "pd.api.typing.Rolling":
        series = pd.Series(data, pd.to_timedelta(time - time[0], unit="s"))
        return series.rolling(pd.Timedelta(seconds=window), closed="both")

    windows = trailing(values, clock)
    ranges = (windows.max() - windows.min()).to_numpy()
    return trailing(ranges[::-1], -clock[::-1]).max().to_numpy()[::-1]


def _spikes(tracks: Tracks, fourth: np.ndarray, limit: float | None) -> np.ndarray:
    """The height of the spike on each sample; zero on most."""
    heights, valid = np.zeros(len(fourth)), np.isfinite(fourth)
    size = np.abs(np.nan_to_num(fourth))
    if not size.any():
        return heights
    # Rounded readings can have a median fourth difference of zero; their noise is that of the rounding.
    steps = np.abs(np.diff(tracks.values))
    rounding = 0.15 * steps[steps > 0].min() if np.count_nonzero(steps) > 20 else 0
    least = max(spread(size[valid]), rounding, 1e-12 * np.abs(tracks.values).max())
    noise = np.maximum(1.4826 * scipy.ndimage.median_filter(size, 41, mode="mirror"), least)
    threshold = 8 * noise if limit is None else np.full(len(size), STENCIL[2] * limit)

    where = np.flatnonzero(size > threshold)
    for group in np.split(
        where, np.flatnonzero((np.diff(where) > 8) | (np.diff(tracks.run[where]) != 0)) + 1
    ):
        if not group.size or group[-1] - group[0] > 60:
            continue
        run = tracks.runs[tracks.run[group[0]]]
        samples = np.arange(max(group[0] - 2, run.start), min(group[-1] + 3, run.stop))
        rows = np.arange(max(group[0] - 4, run.start + 2), min(group[-1] + 5, run.stop - 2))
        offset = samples - rows[:, None]
        shapes = np.where(np.abs(offset) <= 2, STENCIL[(offset + 2).clip(0, 4)], 0)
        heights[samples] = _explain(shapes, fourth[rows], threshold[group].min(), 5 * noise[group].max())
    return heights


def _explain(shapes: np.ndarray, observed: np.ndarray, threshold: float, noise: float) -> np.ndarray:
    """Spike heights by orthogonal least squares; all zero unless a few spikes account for the peak."""
    heights = np.zeros(shapes.shape[1])
    tolerance = min(max(noise, 0.02 * np.abs(observed).max()), 0.6 * np.abs(observed).max())
    chosen = _burst(shapes, observed, tolerance)
    unused, left = shapes, observed * (not chosen)
    while np.abs(left).max() > tolerance:
        if len(chosen) > len(observed) // 3:
            return heights
        norms = np.linalg.norm(unused, axis=0) + 1e-6
        chosen.append(int(np.argmax(np.abs(left @ unused) / norms)))
        unit = unused[:, chosen[-1]] / norms[chosen[-1]]
        left, unused = left - unit * (unit @ left), unused - np.outer(unit, unit @ unused)
    fitted = np.linalg.lstsq(shapes[:, chosen], observed)[0]
    kept = np.array(chosen)[np.abs(fitted) * STENCIL[2] > 0.8 * threshold]
    heights[kept] = np.linalg.lstsq(shapes[:, kept], observed)[0]
    return heights


def _burst(shapes: np.ndarray, observed: np.ndarray, tolerance: float) -> list[int]:
    """The fewest adjacent samples, up to three, that explain the peak. Taken one by one, they mislead."""
    for width in range(1, min(3, len(observed) // 2, shapes.shape[1]) + 1):
        blocks = np.lib.stride_tricks.sliding_window_view(shapes, width, axis=1).transpose(1, 0, 2)
        left = np.abs(observed - blocks @ np.linalg.pinv(blocks) @ observed).max(axis=1)
        if left.min() <= tolerance:
            return list(range(left.argmin(), left.argmin() + width))
    return []
