"""A table of line data, checked and put in the order of flight."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from scipy import sparse

from jgeo.errors import InputError

Channel = str | ArrayLike
"""A column's name, or one value a row."""

DAY = 86_400.0
GAP = 10
"""A step this many times its line's median step breaks the line."""


class ProcessingWarning(UserWarning):
    """A processing step left some data untouched or missing, or changed its method."""


def column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise InputError(
            f"the table has no column {name!r}, only {', '.join(map(str, table.columns))}; add or rename one"
        )
    return table[name]


def numbers(table: pd.DataFrame, channel: Channel) -> Float[np.ndarray, " rows"]:
    """A float64 copy of a channel, with NaN for whatever is missing or infinite."""
    given = column(table, channel) if isinstance(channel, str) else channel
    label = f"column {channel!r}" if isinstance(channel, str) else "the channel"
    if np.shape(given) != (len(table),):
        raise InputError(f"{label} has shape {np.shape(given)}; give one value for each of {len(table)} rows")
    if isinstance(given, pd.Series) and not given.index.equals(table.index):
        raise InputError("the channel's index differs from the table's; reindex it, or pass a plain array")
    try:
        values = pd.Series(given).to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} must hold numbers: {error}") from error
    return np.where(np.isfinite(values), values, np.nan)


def positive(**named: float | None) -> None:
    for name, value in named.items():
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} is {value}; give a positive number")


def is_dated(table: pd.DataFrame) -> bool:
    return pd.api.types.is_datetime64_any_dtype(column(table, "time"))


def seconds(table: pd.DataFrame) -> Float[np.ndarray, " rows"]:
    """The column `time` in seconds (since 1970 if it has dates), running on past midnight."""
    time = column(table, "time")
    if is_dated(table):
        t = (
            (pd.to_datetime(time, utc=True) - pd.Timestamp(0, tz="UTC"))
            .dt.total_seconds()
            .to_numpy(copy=True)
        )
    elif pd.api.types.is_timedelta64_dtype(time):
        t = time.dt.total_seconds().to_numpy(copy=True)
    else:
        t = numbers(table, "time")
    known = t[np.isfinite(t)]
    step = np.diff(known)
    if not step.size or np.mean(step < 0) > 0.25:  # the rows are in no order that could show a wrap
        return t
    if is_dated(table):  # loggers often keep the date of take-off while the clock wraps
        day = known // DAY
        for wrap in np.flatnonzero((step < 600 - DAY) & (np.diff(day) == 0)) + 1:
            late = np.logical_and.accumulate((day[wrap:] == day[wrap]) & (known[wrap:] % DAY < DAY / 2))
            known[wrap:] += DAY * late
    elif known.min() >= 0 and known.max() <= DAY:
        known = np.unwrap(known, period=DAY)
    t[np.isfinite(t)] = known
    return t


@dataclass(frozen=True)
class Tracks:
    """The usable rows of a table, line after line, each line in the order of its flight.

    Attributes:
        index: the whole table's index.
        names: the lines' labels.
        rows: each sample's position in the table.
        line: each sample's position in `names`.
    """

    index: pd.Index
    names: pd.Index
    rows: Int[np.ndarray, " n"]
    line: Int[np.ndarray, " n"]
    x: Float[np.ndarray, " n"]
    y: Float[np.ndarray, " n"]
    values: Float[np.ndarray, " n"]
    time: Float[np.ndarray, " n"]
    labelled_ties: Bool[np.ndarray, " lines"]

    @classmethod
    def of(cls, table: pd.DataFrame, channel: Channel | None = None, *, timed: bool = False) -> "Tracks":
        """Keep the rows that have a line, a position, a value of `channel` and, if `timed`, a time."""
        x, y = numbers(table, "easting"), numbers(table, "northing")
        values = np.zeros(len(table)) if channel is None else numbers(table, channel)
        clocked = timed or ("time" in table and table["time"].dtype.kind in "fiumM")
        time = seconds(table) if clocked else np.full(len(table), np.nan)
        usable = (
            np.isfinite(x + y + values + (time if timed else 0)) & column(table, "line").notna().to_numpy()
        )
        if usable.sum() < 2:
            raise InputError(
                f"{usable.sum()} of {len(table)} rows have a line, a position and a value"
                f"{' with a time' if timed else ''}; at least 2 are needed"
            )
        rows = np.flatnonzero(usable)
        line, names = pd.factorize(table["line"].iloc[rows])
        order = (
            np.lexsort((time[rows], line)) if np.isfinite(time[rows]).all() else line.argsort(kind="stable")
        )
        rows, line = rows[order], line[order]
        labelled = np.zeros(len(names), bool)
        if "tie" in table and table["tie"].dtype.kind in "biuf":
            labelled[line[numbers(table, "tie")[rows] > 0]] = True

        def gather(rows: np.ndarray) -> "Tracks":
            return cls(table.index, names, rows, line, x[rows], y[rows], values[rows], time[rows], labelled)

        tracks = gather(rows)
        if timed:
            if np.mean(repeated := np.diff(tracks.time) == 0) > 0.1:
                raise InputError(
                    f"{repeated.sum():,} of {len(rows):,} readings repeat the time before them; "
                    "give each its own, with fractions of a second"
                )
            return tracks
        shuffled = np.bincount(line, tracks.step) > 5 * tracks.length
        if shuffled.any():  # a path far longer than its line: order those rows by position instead
            return gather(rows[np.lexsort((np.where(shuffled[line], tracks.along, 0), line))])
        return tracks

    def channel(self, values: np.ndarray, name: str, fill: float = np.nan) -> pd.Series:
        """Put one value a sample back on the table's rows."""
        full = np.full(len(self.index), fill, values.dtype)
        full[self.rows] = values
        return pd.Series(full, self.index, name=name)

    @cached_property
    def starts(self) -> Int[np.ndarray, " lines"]:
        return np.searchsorted(self.line, np.arange(len(self.names)))

    @cached_property
    def step(self) -> Float[np.ndarray, " n"]:
        """Metres from the sample before; zero at a line's start."""
        step = np.r_[0, np.hypot(np.diff(self.x), np.diff(self.y))]
        step[self.starts] = 0
        return step

    @cached_property
    def run(self) -> Int[np.ndarray, " n"]:
        """A number for each unbroken stretch of a line."""
        usual = np.array(
            [np.median(s[s > 0]) if s.any() else 0 for s in np.split(self.step, self.starts[1:])]
        )
        broken = self.step > GAP * usual[self.line]
        broken[self.starts] = True
        return np.cumsum(broken) - 1

    @cached_property
    def runs(self) -> list[slice]:
        bounds = np.r_[0, np.flatnonzero(np.diff(self.run)) + 1, len(self.run)]
        return list(map(slice, bounds[:-1], bounds[1:]))

    @cached_property
    def _centred(self) -> np.ndarray:
        count = np.bincount(self.line)
        x, y = (c - (np.bincount(self.line, c) / count)[self.line] for c in (self.x, self.y))
        return y + 1j * x  # the angle is an azimuth

    @cached_property
    def strike(self) -> Float[np.ndarray, " lines"]:
        """Azimuth of each line's long axis, in radians, either way along it."""
        return np.angle(np.add.reduceat(self._centred**2, self.starts)) / 2

    @cached_property
    def along(self) -> Float[np.ndarray, " n"]:
        """Metres along the line's axis, from midway between its ends."""
        s = (self._centred * np.exp(-1j * self.strike)[self.line]).real
        return s - (np.maximum.reduceat(s, self.starts) + np.minimum.reduceat(s, self.starts))[self.line] / 2

    @cached_property
    def length(self) -> Float[np.ndarray, " lines"]:
        return 2 * np.maximum.reduceat(self.along, self.starts)

    @cached_property
    def heading(self) -> Float[np.ndarray, " n"]:
        """Azimuth of flight in radians: the direction in which each stretch follows its line's axis."""
        backward = np.array([self.along[run.stop - 1] < self.along[run.start] for run in self.runs])
        return (self.strike[self.line] + np.pi * backward[self.run]) % (2 * np.pi)

    @cached_property
    def direction(self) -> float:
        """Azimuth of the traverse lines in radians: the strike along which the most distance was flown."""
        weight = self.length * (~self.labelled_ties | self.labelled_ties.all())
        trials = np.radians(np.arange(0, 180, 2))
        near = np.abs(np.cos(self.strike - trials[:, None])) > np.cos(np.radians(15))
        members = near[np.argmax(near @ weight)]
        return float(np.angle(np.sum(weight * members * np.exp(2j * self.strike))) / 2)

    @cached_property
    def ties(self) -> Bool[np.ndarray, " lines"]:
        """Lines labelled as ties, or more than 30° off the traverse lines' direction."""
        across = np.abs(np.cos(self.strike - self.direction)) < np.cos(np.radians(30))
        return (self.labelled_ties & ~self.labelled_ties.all()) | (across & (self.length > 0))

    def basis(self, line: np.ndarray, along: np.ndarray, order: int) -> Float[np.ndarray, "points terms"]:
        """Legendre polynomials over each line's length, at the given places."""
        return np.polynomial.legendre.legvander(2 * along / np.maximum(self.length, 1e-9)[line], order)

    def design(self, line: np.ndarray, along: np.ndarray, order: int) -> sparse.csr_array:
        """The matrix that takes every line's polynomial terms to their values at the given places."""
        basis, size = self.basis(line, along, order), order + 1
        columns = line[:, None] * size + np.arange(size)
        layout = basis.ravel(), columns.ravel(), np.arange(0, basis.size + 1, size)
        return sparse.csr_array(layout, (len(line), len(self.names) * size))


def spread(values: np.ndarray) -> float:
    """A standard deviation about zero that outliers do not move."""
    return 1.4826 * float(np.median(np.abs(values)))


def finite(**named: float | None) -> None:
    for name, value in named.items():
        if value is not None and not np.isfinite(value):
            raise InputError(f"{name} is {value}; give a finite number")
