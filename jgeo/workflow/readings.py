"""Readings made ready to invert: anomalies, not the whole field, each with its standard deviation."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from jgeo.errors import InputError, warn
from jgeo.geometry.crs import Column
from jgeo.survey import DATA_UNITS, REDUCED_BY, Picks, Survey, is_whole_field
from jgeo.workflow.surveys import Surveys, by_kind

DEFAULT_PERCENT = 2.0  # of each reading
DEFAULT_FLOOR = 0.01  # of the readings' range
BEYOND_ANOMALY = 1000.0  # mGal: gravity that is larger throughout has not been reduced


def checked_readings(
    surveys: Surveys, sigma: Mapping[str, Sequence[float]] | None, trend: int | None
) -> dict[str, Survey | Picks]:
    """The surveys with σ from the user's (floor, percent), or else from their files, or else by default."""
    if trend is not None and trend not in range(4):
        raise InputError(f"trend is {trend}; give an order from 0 to 3")
    rules, checked = by_kind("sigma", sigma, surveys), {}
    for name, survey in surveys.items():
        values, deviations, subject = survey.values, survey.sigma, survey.label
        order, option = None, f"sigma={{{name!r}: (FLOOR, PERCENT)}}"
        if values is None:
            raise InputError(
                f"{subject} holds no {name} readings; name their column with columns={{{name!r}: HEADER}}"
            )
        if isinstance(survey, Survey):
            _require_anomaly(survey, values, trend)
            order = _regional(survey, values, trend)
        if name in rules:
            if np.shape(rules[name]) != (2,):
                raise InputError(f"sigma of {name} is {rules[name]!r}; give {option}")
            floor, percent = rules[name]
            subject = f"sigma={{{name!r}: ({floor:g}, {percent:g})}}"
            if not (0 <= floor < math.inf and 0 <= percent < math.inf):
                raise InputError(f"{subject}: the floor and the percentage must be finite, and 0 or more")
            deviations = floor + percent / 100 * np.abs(values)
        elif deviations is None:
            signal = values if order is None else _detrended(survey, values, order)
            signal = signal if order is None else signal - np.median(signal)
            spread = np.ptp(np.percentile(signal, [1, 99]))
            spread = spread if spread > 1e-9 * np.abs(values).max() else np.abs(values).max() or 1.0
            floor = float(f"{DEFAULT_FLOOR * spread:.2g}")
            deviations = floor + DEFAULT_PERCENT / 100 * np.abs(signal)
            less = "" if order is None else f" less the {'trend' if order else 'base level'}"
            warn(
                f"{subject} states no σ, so it was taken as {floor:g} {DATA_UNITS[name]} plus "
                f"{DEFAULT_PERCENT:g}% of each reading{less}; set it with {option}"
            )
        if (bad := ~(np.isfinite(deviations) & (deviations > 0))).any():
            raise InputError(
                f"{subject}: σ of reading {bad.argmax() + 1} is {deviations[bad.argmax()]:g}, not positive; "
                f"give {option} with a floor above 0"
            )
        if isinstance(survey, Survey):
            _warn_if_fitted(survey, values, deviations, trend)
        checked[name] = dataclasses.replace(survey, sigma=deviations)
    return checked


def _require_anomaly(survey: Survey, values: Column, trend: int | None) -> None:
    """A trend can take up the main field of a small magnetic survey, but not gravity's fall with height."""
    kind, level = str(survey.kind), np.median(values)
    whole = is_whole_field(values, kind)
    from_meter = kind == "gravity" and np.abs(values).min() > max(BEYOND_ANOMALY, np.ptp(values))
    if (whole and kind == "gravity") or ((whole or from_meter) and trend is None):
        what = {"gravity": "observed gravity", "magnetic": "the total field"}[kind]
        raise InputError(
            f"{survey.label}: readings near {level:,.6g} are {what}, but an inversion needs the anomaly; "
            f"make that with {REDUCED_BY[kind]}"
            + (
                ""
                if whole and kind == "gravity"
                else ". If they are an anomaly on a base level, give trend=0"
            )
        )


def _regional(survey: Survey, values: Column, trend: int | None) -> int | None:
    """The order of the trend that σ should not grow with: the user's, or one that dwarfs the anomalies."""
    if len(values) < 10 or not np.ptp(values):
        return trend
    sloping = np.std(_detrended(survey, values, 1)) < np.std(values) / 3
    offset = np.abs(values).min() > np.ptp(values) / 2 and np.ptp(np.sign(values)) == 0
    order = 1 if sloping else 0 if offset else None
    if order is None or (trend is not None and trend >= order):
        return trend
    what = "are mostly a regional slope" if order else f"lie on a base level near {np.median(values):,.4g}"
    warn(f"the readings of {survey.label} {what}, which the model must explain unless you give trend={order}")
    return order


def _detrended(survey: Survey | Picks, values: Column, order: int, weights: Column | float = 1.0) -> Column:
    """The readings less their best-fitting polynomial in the horizontal coordinates."""
    places = survey.stations[:, :-1] - survey.stations[:, :-1].mean(0)
    factors = [np.ones(len(values)), *(places / (np.abs(places).max() or 1)).T]
    products = itertools.combinations_with_replacement(factors, order)
    terms = np.column_stack([math.prod(each, start=factors[0]) for each in products])
    return values - terms @ np.linalg.lstsq((terms.T * weights).T, values * weights, rcond=1e-9)[0]


def _warn_if_fitted(survey: Survey, values: Column, sigma: Column, trend: int | None) -> None:
    rest, count = values if trend is None else _detrended(survey, values, trend, 1 / sigma), len(values)
    if (chi2 := np.sum((rest / sigma) ** 2)) <= count + math.sqrt(2 * count):
        warn(
            f"{survey.label}: the empty starting model already fits, with χ²/N {chi2 / count:.2g}, so "
            "nothing will be found. If there is an anomaly, "
            f"σ is too large: give sigma={{{survey.kind!r}: (FLOOR, PERCENT)}}"
        )
