"""The data's standard deviations, where the user or the file gives none."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from jgeo.errors import InputError, warn
from jgeo.survey import DATA_UNITS, Picks, Survey
from jgeo.workflow.surveys import Surveys, by_kind, origin

DEFAULT_PERCENT = 2.0  # of each reading
DEFAULT_FLOOR = 0.01  # of the readings' range


def with_sigma(
    surveys: Surveys, sigma: Mapping[str, Sequence[float]] | None, trend: int | None
) -> dict[str, Survey | Picks]:
    """The surveys with σ from the user's (floor, percent), or else from their files, or else by default."""
    rules, checked = by_kind("sigma", sigma, surveys), {}
    for name, survey in surveys.items():
        values, deviations, subject = survey.values, survey.sigma, origin(survey)
        option = f"sigma={{{name!r}: (FLOOR, PERCENT)}}"
        if values is None:
            raise InputError(
                f"{subject} holds no {name} readings; name their column with columns={{{name!r}: HEADER}}"
            )
        if name in rules:
            if np.shape(rules[name]) != (2,):
                raise InputError(f"sigma of {name} is {rules[name]!r}; give {option}")
            floor, percent = rules[name]
            subject = f"sigma={{{name!r}: ({floor:g}, {percent:g})}}"
            if not (0 <= floor < math.inf and 0 <= percent < math.inf):
                raise InputError(f"{subject}: the floor and the percentage must be finite, and 0 or more")
            deviations = floor + percent / 100 * np.abs(values)
        elif deviations is None:
            spread = np.ptp(np.percentile(values, [1, 99])) or np.abs(values).max() or 1.0
            floor = float(f"{DEFAULT_FLOOR * spread:.2g}")
            deviations = floor + DEFAULT_PERCENT / 100 * np.abs(values)
            warn(
                f"{subject} states no σ, so it was taken as {floor:g} {DATA_UNITS[name]} plus "
                f"{DEFAULT_PERCENT:g}% of each reading; set it with {option}"
            )
        if (bad := ~(np.isfinite(deviations) & (deviations > 0))).any():
            raise InputError(
                f"{subject}: σ of reading {bad.argmax() + 1} is {deviations[bad.argmax()]:g}, not positive; "
                f"give {option} with a floor above 0"
            )
        checked[name] = dataclasses.replace(survey, sigma=deviations)
    return checked
