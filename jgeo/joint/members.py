"""The named models and data sets inside a result, as files and figures present them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jgeo.errors import InputError
from jgeo.joint.result import JointResult
from jgeo.solvers.result import Result

MODEL_UNITS = {"density": "g/cm³", "susceptibility": "SI", "magnetisation": "A/m", "velocity": "m/s"}


class DataSet(NamedTuple):
    """Data of one kind and unit, with their fit."""

    kind: str
    unit: str
    operator: str
    stations: Float[np.ndarray, "n columns"] | None
    observed: Float[np.ndarray, " n"]
    sigma: Float[np.ndarray, " n"]
    predicted: Float[np.ndarray, " n"]

    @property
    def residual(self) -> Float[np.ndarray, " n"]:
        """(observed − predicted)/σ."""
        return (self.observed - self.predicted) / self.sigma

    @property
    def chi2(self) -> float:
        return float(np.sum(self.residual**2))

    @property
    def target(self) -> float:
        """N + √(2N)."""
        return len(self.observed) + (2 * len(self.observed)) ** 0.5

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean((self.observed - self.predicted) ** 2)))


def members(result: Result | JointResult) -> dict[str, Result]:
    """Each model's result by name. A lone model is named after its unit."""
    if isinstance(result, JointResult):
        return {name: result[name] for name in result}
    if not isinstance(result, Result):
        raise InputError(
            f"got a {type(result).__name__}; give what jgeo.invert or jgeo.invert_joint returned"
        )
    names = {unit: name for name, unit in MODEL_UNITS.items()}
    return {names.get(result.labels.model_unit, "model"): result}


def data_sets(result: Result) -> list[DataSet]:
    """The result's data: one set, or those that were stacked, whose sizes are `settings["counts"]`."""
    counts = np.asarray(result.settings.get("counts", [result.count]))
    words = result.labels.kind, result.labels.data_unit, result.labels.operator
    labels = zip(*(word.split("+", len(counts) - 1) for word in words), strict=True)
    stations, columns = result.stations, (result.observed, result.sigma, result.predicted)
    parts = [slice(end - count, end) for count, end in zip(counts, counts.cumsum(), strict=True)]
    return [
        DataSet._make(
            [*label, *(c if c is None else np.asarray(c, float)[part] for c in (stations, *columns))]
        )
        for label, part in zip(labels, parts, strict=True)
    ]
