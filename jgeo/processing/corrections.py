"""Parallax, diurnal, lag and heading corrections. Each returns a new channel."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy

from jgeo.errors import InputError
from jgeo.processing.crossovers import crossings
from jgeo.processing.neighbours import Transects, line_spacing
from jgeo.processing.tracks import (
    DAY,
    Channel,
    ProcessingWarning,
    Tracks,
    finite,
    is_dated,
    numbers,
    positive,
    seconds,
    spread,
)


def correct_parallax(lines: pd.DataFrame, *, behind: float = 0.0, below: float = 0.0) -> pd.DataFrame:
    """The sensor's `easting`, `northing` and (if the table has one) `elevation`, from the GPS antenna's.

    The sensor follows the antenna's track, `behind` metres later and `below` metres lower.
    """
    finite(behind=behind, below=below)
    tracks = Tracks.of(lines)
    point = tracks.x + 1j * tracks.y
    for run in tracks.runs:
        path, distance = point[run], np.cumsum(np.r_[0, tracks.step[run][1:]])
        if distance[-1] > 0:  # beyond either end, carry straight on
            wanted, reach = distance - behind, min(max(abs(behind), 1.0), distance[-1])
            first = (np.interp(reach, distance, path) - path[0]) / reach
            last = (path[-1] - np.interp(distance[-1] - reach, distance, path)) / reach
            beyond = first * np.minimum(wanted, 0) + last * np.maximum(wanted - distance[-1], 0)
            point[run] = np.interp(wanted, distance, path) + beyond
    moved = pd.concat([tracks.channel(point.real, "easting"), tracks.channel(point.imag, "northing")], axis=1)
    return moved.assign(elevation=numbers(lines, "elevation") - below) if "elevation" in lines else moved


def correct_diurnal(
    lines: pd.DataFrame,
    channel: Channel = "magnetic",
    *,
    base: pd.DataFrame | Channel,
    datum: float | None = None,
    max_gap: float | None = None,
) -> pd.Series:
    """The readings less the field's variation in time: T - base(t) + datum, in nT.

    Readings that the base record does not cover become NaN, with a warning.

    Args:
        base: a base-station record with the columns `time` and `magnetic`, or a channel of `lines` that holds
            the base value at each reading.
        datum: the base station's undisturbed value. By default the record's mean; give 0 if `base` is already
            a variation.
        max_gap: the longest gap in the record to interpolate across, in seconds. By default a minute, or
            five of the record's intervals if that is longer.
    """
    finite(datum=datum)
    positive(max_gap=max_gap)
    values = numbers(lines, channel)
    if isinstance(base, pd.DataFrame):
        clock, record = base_record(base)
        time = on_base_clock(lines, base)
        max_gap = max(60, 5 * np.median(np.diff(clock))) if max_gap is None else max_gap
        after = np.searchsorted(clock, time).clip(1, len(clock) - 1)
        bridged = (np.diff(clock)[after - 1] <= max_gap) | (time == clock[after]) | (time == clock[after - 1])
        variation = np.where(bridged, np.interp(time, clock, record, left=np.nan, right=np.nan), np.nan)
    else:
        variation = record = numbers(lines, base)
    lost = np.isfinite(values) & np.isnan(variation)
    if np.isnan(variation).all():
        raise InputError("the base record covers none of the readings; check its date and its time zone")
    if lost.any():
        warnings.warn(
            f"the base record does not cover {lost.sum():,} of {len(lost):,} readings, first row "
            f"{lost.argmax()}; their corrected value is missing",
            ProcessingWarning,
            stacklevel=2,
        )
    datum = np.nanmean(record) if datum is None else datum
    return pd.Series(values - variation + datum, lines.index, name="diurnal_corrected")


def base_record(base: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Rising times in seconds, and the base station's value at each."""
    record = pd.Series(numbers(base, "magnetic")).groupby(seconds(base)).mean().dropna()
    if len(record) < 2:
        raise InputError(f"the base record has {len(record)} timed readings; at least 2 are needed")
    return record.index.to_numpy(), record.to_numpy()


def on_base_clock(lines: pd.DataFrame, base: pd.DataFrame) -> np.ndarray:
    """The readings' times, counted from the same midnight as the base record's."""
    if is_dated(lines) != is_dated(base):
        raise InputError(
            f"only the {'survey' if is_dated(lines) else 'base record'} has dates in its column 'time'; "
            "give both as dates with times, or both as seconds"
        )
    time, clock = seconds(lines), seconds(base)
    if is_dated(lines) or np.nanmax(np.abs(clock)) > 2 * DAY:
        return time
    trials = [time, time + DAY, time - DAY]
    return max(trials, key=lambda t: np.sum((t >= np.nanmin(clock)) & (t <= np.nanmax(clock))))


def correct_lag(lines: pd.DataFrame, channel: Channel = "magnetic", *, lag: float) -> pd.Series:
    """Move readings that were recorded `lag` seconds late back to where they belong.

    The last `lag` seconds of each line have no reading to take, and become NaN.
    """
    finite(lag=lag)
    tracks = Tracks.of(lines, channel, timed=True)
    shifted = np.empty_like(tracks.values)
    for run in tracks.runs:
        time = tracks.time[run] - tracks.time[run.start]
        inside = np.abs(time + lag - time[-1] / 2) <= time[-1] / 2 + 1e-6
        shifted[run] = np.where(inside, np.interp(time + lag, time, tracks.values[run]), np.nan)
    if np.isnan(shifted).all():
        raise InputError(f"a lag of {lag:g} s is longer than every line; check that times are in seconds")
    return tracks.channel(shifted, "lag_corrected")


def estimate_lag(lines: pd.DataFrame, channel: Channel = "magnetic", *, max_lag: float = 5.0) -> float:
    """The lag in seconds that best removes the zigzag between lines flown in opposite directions.

    It serves a whole survey, or a test of opposite passes along one track. Level errors do not affect it.
    """
    positive(max_lag=max_lag)
    tracks = Tracks.of(lines, channel, timed=True)
    interval = max(2 * np.median(tracks.step), line_spacing(tracks) / 5, tracks.length.sum() / 100_000)
    points = Transects.of(tracks, interval)
    difference, members = points.differences(6)
    run, time = tracks.run[points.nearest], points.take(tracks.time)
    start, stop = (
        tracks.time[[r.start for r in tracks.runs]],
        tracks.time[[r.stop - 1 for r in tracks.runs]],
    )
    reach = interval / max(np.median(tracks.step[1:] / np.maximum(np.diff(tracks.time), 1e-9)), 1e-9)
    inside = (time - start[run] >= max_lag + reach) & (stop[run] - time >= max_lag + reach)
    sense = np.sign(np.cos(tracks.heading[points.nearest] - tracks.direction))
    difference = difference[inside[members].all(axis=1) & (np.ptp(sense[members], axis=1) > 0)]
    if not difference.shape[0]:
        raise InputError(
            f"no neighbouring lines longer than {2 * max_lag:g} s were flown in opposite directions, "
            "so the lag cannot be estimated; give it"
        )

    # One clock that runs through all the lines, so that a single interpolation shifts them all.
    offset = np.r_[0, np.cumsum(stop - start + 1)[:-1]] - start
    clock, met = tracks.time + offset[tracks.run], time + offset[run]

    def zigzag(lag: float) -> float:
        ahead, behind = (np.interp(met + lag + side * reach, clock, tracks.values) for side in (1, -1))
        # The root keeps sharp anomalies, which no neighbour can predict, from ruling the sum.
        return float(np.sqrt(np.abs(difference @ (sense * (ahead - behind)))).mean())

    trials = np.linspace(-max_lag, max_lag, 41)
    costs = np.array([zigzag(lag) for lag in trials])
    best = costs.argmin()
    if best in (0, len(trials) - 1) or costs[best] >= 0.95 * costs.max():
        raise InputError(
            f"the zigzag has no clear minimum within ±{max_lag:g} s; raise max_lag, or give the lag "
            "if the lines cross no anomaly"
        )
    return float(
        scipy.optimize.minimize_scalar(zigzag, bounds=trials[[best - 1, best + 1]], options={"xatol": 1e-3}).x
    )


def correct_heading(
    lines: pd.DataFrame, channel: Channel = "magnetic", *, offsets: Mapping[float, float]
) -> pd.Series:
    """Subtract from each line the offset of the nearest direction in `offsets`: {azimuth in degrees: nT}."""
    table = np.array(list(dict(offsets).items()), float)
    if not table.size or not np.isfinite(table).all():
        raise InputError(f"offsets is {offsets}; give finite numbers, such as {{90: 1.5, 270: -1.5}}")
    tracks = Tracks.of(lines, channel)
    nearest = np.cos(tracks.heading[:, None] - np.radians(table[:, 0])).argmax(axis=1)
    return tracks.channel(tracks.values - table[nearest, 1], "heading_corrected")


def estimate_heading(lines: pd.DataFrame, channel: Channel = "magnetic") -> dict[float, float]:
    """The offset of each direction of flight, as {azimuth in degrees: nT}, with a mean of zero.

    It comes from the crossovers of a survey or of a four-way test, or else from neighbouring lines flown in
    opposite directions. Level errors that happen to follow the direction are part of it.
    """
    tracks = Tracks.of(lines, channel)
    turn = tracks.heading - tracks.direction
    quarter = np.where(tracks.ties[tracks.line], 1 + 2 * (np.sin(turn) < 0), 2 * (np.cos(turn) < 0))
    if len(table := crossings(tracks)):
        design = np.eye(4)[quarter[table.on_line]] - np.eye(4)[quarter[table.on_tie]]
        observed = table.mistie.to_numpy()
    else:
        points = Transects.of(tracks, tracks.length.max() / 100)
        difference, _ = points.differences(4)
        design, observed = (
            difference @ np.eye(4)[quarter[points.nearest]],
            difference @ points.take(tracks.values),
        )
    flown = np.flatnonzero(np.abs(design).max(axis=0) > 1e-6)
    if not flown.size:
        raise InputError("every line was flown in one direction, so there is no heading error to estimate")
    weight = np.ones(len(observed))
    for _ in range(20):  # Huber's loss
        offsets = np.linalg.lstsq(design[:, flown] * weight[:, None], observed * weight, rcond=1e-8)[0]
        residual = observed - design[:, flown] @ offsets
        weight = np.maximum(np.abs(residual) / max(spread(residual), 1e-9), 1) ** -0.5
    azimuths = [np.degrees(np.angle(np.exp(1j * tracks.heading[quarter == q]).sum())) for q in flown]
    return dict(sorted((float(round(a) % 360), float(o)) for a, o in zip(azimuths, offsets, strict=True)))
