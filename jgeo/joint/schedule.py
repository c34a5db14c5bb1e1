"""How the coupling weight rises, falls and stops."""

import equinox as eqx
import numpy as np

from jgeo.objective.checks import require


def _number(default: float) -> float:
    return eqx.field(default=default, converter=lambda x: float(x) if type(x) is int else x, kw_only=True)


class Schedule(eqx.Module):
    """Heating, cooling and stopping of the coupling weight. Every number may be traced.

    Args:
        first: the first weight.
        heating: the factor on it after an iteration that succeeds.
        gentle: the factor instead, after one whose fit had to be restored.
        cooling: the divisor after one that fails, which is then repeated.
        setbacks: how many end the run: coolings, and heatings that leave over `slow` of the coupling.
        slow: it counts only once the coupling is under `begun` of its first value.
        least_reduction, most_reduction: the fall of the coupling's RMS at which heating ends, for models
            that look unlike and alike. Forcing one structure on different rocks fits the data, but spoils
            the models.
        growth: the factor by which smooth models may swell before that counts as a failure.
        patience: for `Penalised`, the iterations in which α may win a lost fit back before it cools.
    """

    first: float = _number(1.0)
    heating: float = _number(4.0)
    gentle: float = _number(1.5)
    cooling: float = _number(8.0)
    setbacks: float = _number(2.0)
    slow: float = _number(0.7)
    begun: float = _number(0.25)
    least_reduction: float = _number(2.0)
    most_reduction: float = _number(150.0)
    growth: float = _number(1.03)
    patience: float = _number(4.0)

    def __check_init__(self) -> None:
        for name in ("first", "setbacks", "slow", "begun", "growth", "patience"):
            require(name, getattr(self, name), lambda x: x > 0, "it must be positive")
        for name in ("heating", "gentle", "cooling", "least_reduction", "most_reduction"):
            require(
                name, getattr(self, name), lambda x: np.isfinite(x) & (x >= 1), "give a factor, 1 or more"
            )
