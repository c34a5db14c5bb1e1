"""Levelling to tie lines, and the choice between that and micro-levelling."""

import warnings
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from jgeo.errors import InputError
from jgeo.processing.crossovers import crossings
from jgeo.processing.microlevelling import FEWEST, line_errors
from jgeo.processing.tracks import Channel, ProcessingWarning, Tracks, numbers, positive, spread

Method = Literal["network", "sequential", "microlevel"]


@dataclass(frozen=True, repr=False)
class Levelling:
    """What `level` did.

    Attributes:
        levelled: the new channel, on the table's rows.
        correction: what was subtracted to get it.
        method: the method used.
        order: the degree of the polynomial along each line.
        crossovers: the table of `find_crossovers`, plus `residual` (the mis-tie afterwards) and `used`.
    """

    levelled: pd.Series
    correction: pd.Series
    method: Method
    order: int
    crossovers: pd.DataFrame

    def __repr__(self) -> str:
        text = f"{self.method} levelling of order {self.order}: RMS correction {self.correction.std():.3g} nT"
        if len(table := self.crossovers):
            before, after = self.crossovers.mistie, self.crossovers.residual
            text += (
                f"; {len(table):,} crossovers on {table.tie.nunique()} ties"
                f"; median mis-tie {before.median():.2f} -> {after.median():.2f} nT"
                f"; median absolute mis-tie {before.abs().median():.2f} -> {after.abs().median():.2f} nT"
            )
        return text


def level(
    lines: pd.DataFrame,
    channel: Channel = "magnetic",
    *,
    method: Method | None = None,
    order: int | None = None,
    max_gradient: float | None = None,
    max_error: float | None = None,
    use: np.ndarray | pd.Series | None = None,
) -> Levelling:
    """Remove the level errors of flight lines. The traverse lines keep their average level.

    Args:
        lines: a table with `line`, `easting` and `northing`. Ties are found as by `find_ties`.
        channel: the readings, in nT.
        method: "network" fits all lines and ties at once, discounting steep and outlying crossovers, and
            corrects a line only as far as its crossovers warrant; a line that meets no tie follows its
            neighbours. "sequential" is the textbook recipe: drop
            steep crossovers, shift each tie to a mean mis-tie of zero, then fit each line by least squares.
            "microlevel" needs no ties: it compares each line with its neighbours. The default is "network",
            or "microlevel", with a warning, if nothing crosses.
        order: degree of the polynomial along each line, 0 to 8. By default 1, or 0 for "sequential" and
            where most lines have under four crossovers.
        max_gradient: drop crossovers on a steeper gradient, in nT/m. By default "sequential" drops the
            steepest tenth and "network" none.
        max_error: for "microlevel", the largest level error in nT; a stronger feature along the lines is
            kept as geology. By default it comes from the data.
        use: one boolean for each row of `find_crossovers`; false leaves that crossover out of the fit.
    """
    if method not in (None, "network", "sequential", "microlevel"):
        raise InputError(f"method is {method!r}; give 'network', 'sequential' or 'microlevel'")
    if order is not None and order not in range(9):
        raise InputError(f"order is {order}; give a whole number from 0 to 8")
    positive(max_gradient=max_gradient, max_error=max_error)
    tracks = Tracks.of(lines, channel)
    table = crossings(tracks)
    if method is None:
        method = "network" if len(table) else "microlevel"
        if table.empty:
            _warn("no tie line crosses the lines; levelling without ties, from each line's neighbours")

    if method == "microlevel":
        order = 1 if order is None else int(order)
        table["used"] = False
        terms, reached = line_errors(tracks, order, max_error)
        reached |= tracks.ties
    else:
        table["used"] = _choose(table, method, max_gradient, use)
        used = table[table.used]
        count = np.bincount(tracks.line[np.r_[used.on_line, used.on_tie]], minlength=len(tracks.names))
        if order is None:
            order = int(method == "network" and np.median(count[~tracks.ties]) >= 4)
        terms = (_network if method == "network" else _sequential)(tracks, used, int(order))
        reached = count > 0
        if (
            method == "network"
            and (missed := ~reached & ~tracks.ties).any()
            and np.sum(~tracks.ties) >= FEWEST
        ):
            usual = max(terms[reached & ~tracks.ties, 0].std(), 1e-9)
            so_far = replace(tracks, values=tracks.values - _shift(tracks, terms))
            constants, compared = line_errors(so_far, 0, 3 * usual, free=missed)
            terms[missed, 0] = constants[missed, 0]
            reached |= compared
    if not reached.all():
        _warn(
            f"{np.sum(~reached)} of {len(reached)} lines, first {tracks.names[~reached][0]}, have no "
            f"{'neighbours' if method == 'microlevel' else 'usable crossover'} and keep their level"
        )

    shift = _shift(tracks, terms)
    table["residual"] = table.mistie - shift[table.on_line] + shift[table.on_tie]
    correction = tracks.channel(shift, "correction")
    values = numbers(lines, channel)
    if lost := np.sum(np.isfinite(values) & correction.isna()):
        _warn(f"{lost:,} readings have no line or no position; their levelled value is missing")
    levelled = (values - correction).rename("levelled")
    return Levelling(levelled, correction, method, int(order), table.drop(columns=["on_line", "on_tie"]))


def _shift(tracks: Tracks, terms: np.ndarray) -> np.ndarray:
    basis = tracks.basis(tracks.line, tracks.along, terms.shape[1] - 1)
    return np.einsum("ij,ij->i", basis, terms[tracks.line])


def _warn(message: str) -> None:
    warnings.warn(message, ProcessingWarning, stacklevel=3)


def _choose(
    table: pd.DataFrame, method: Method, max_gradient: float | None, use: np.ndarray | pd.Series | None
) -> np.ndarray:
    if table.empty:
        raise InputError(f"no tie line crosses the lines, as method {method!r} needs; use 'microlevel'")
    if use is not None and np.shape(use) != (len(table),):
        raise InputError(f"use has shape {np.shape(use)}; give a boolean for each of {len(table)} crossovers")
    if max_gradient is None:
        max_gradient = table.gradient.quantile(0.9) if method == "sequential" else np.inf
    used = (table.gradient.to_numpy() <= max_gradient) & np.asarray(True if use is None else use, bool)
    if not used.any():
        raise InputError(
            f"none of {len(table)} crossovers is left to fit; the gentlest gradient is "
            f"{table.gradient.min():.3g} nT/m: raise max_gradient, or use more of them"
        )
    return used


def _sequential(tracks: Tracks, table: pd.DataFrame, order: int) -> np.ndarray:
    terms = np.zeros((len(tracks.names), order + 1))
    line, tie = tracks.line[table.on_line], tracks.line[table.on_tie]
    terms[tie, 0] = -table.mistie.groupby(tie).transform("mean")
    left = table.mistie.to_numpy() + terms[tie, 0]
    basis = tracks.basis(line, tracks.along[table.on_line], order)
    for number, rows in table.groupby(line).indices.items():
        terms[number, : len(rows)] = np.linalg.lstsq(basis[rows, : len(rows)], left[rows])[0]
    return terms


def _network(tracks: Tracks, table: pd.DataFrame, order: int) -> np.ndarray:
    """Each line's polynomial, by reweighted least squares with priors whose widths come from the data.

    Mis-ties have Cauchy errors that widen with the gradient. Each degree, on lines and on ties, has a prior
    variance, updated by MacKay's rule: a kind of error that the survey lacks is not fitted to its noise.
    """
    size = order + 1
    on_lines, on_ties = (
        tracks.design(tracks.line[sample], tracks.along[sample], order)
        for sample in (table.on_line, table.on_tie)
    )
    design = on_lines - on_ties
    squares = design**2
    degree = np.tile(np.arange(size), len(tracks.names))
    on_tie = np.repeat(tracks.ties, size)
    kind = 2 * degree + on_tie
    tie_level = on_tie & (degree == 0) & (squares.sum(axis=0) > 0)

    gradient = table.gradient.to_numpy()
    width = np.hypot(1, gradient / max(np.median(gradient), 0.1 * gradient.mean(), 1e-12))
    common = np.median(table.mistie)  # ties often sit on a datum of their own
    residual = mistie = table.mistie.to_numpy() - common
    largest = max(np.abs(mistie).max(), 1e-9)
    scale = max(spread(mistie / width), 1e-6 * largest)
    prior = np.full(design.shape[1], largest**2)
    for iteration in range(40):
        misfit = (residual / width / scale / 2.4) ** 2
        # Constants first, under a convex loss: a slope would bend towards an outlier at a line's end.
        warming = iteration < 10
        weight = (width * scale) ** -2 / (np.sqrt(1 + 9 * misfit) if warming else 1 + misfit)
        evidence = squares.T @ weight
        precision = np.maximum(1 / prior, 1e-9 * evidence) + 1e9 * evidence * (warming & (degree > 0))
        normal = design.T @ (design * weight[:, None]) + sparse.diags_array(precision)
        factors = scipy.sparse.linalg.splu(
            normal.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )
        terms = factors.solve(design.T @ (weight * mistie))
        residual = mistie - design @ terms
        variance = 1 / (evidence + precision)
        leverage = np.minimum(weight * (squares @ variance), 0.9)
        scale = max(spread(residual / width / np.sqrt(1 - leverage)), 1e-6 * largest)
        pooled = np.bincount(kind, terms**2) / np.maximum(np.bincount(kind, evidence * variance), 1e-12)
        # One badly levelled line among good ones is corrected in full, if three crossovers agree on it.
        agreed = (degree == 0) & (squares.T @ (misfit < 1) >= 3)
        updated = np.maximum(pooled[kind], terms**2 * agreed) + (1e-6 * largest) ** 2
        prior = np.where(warming & (degree > 0), scale**2, updated) if iteration >= 5 else prior
    terms[tie_level] -= common
    crossed = (degree == 0) & (squares.sum(axis=0) > 0)
    terms[crossed] -= terms[crossed & ~on_tie].mean()
    return terms.reshape(-1, size)
