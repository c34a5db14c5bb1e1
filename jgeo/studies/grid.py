"""The settings of a sweep, and its members: one for each combination, numbered in row-major order."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jgeo.errors import InputError

LARGEST_BATCH = 32


class Axis(NamedTuple):
    """One setting's values, their labels in the Dataset, and whether they are vmapped."""

    values: Any
    labels: np.ndarray
    mapped: bool


class Grid:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        if not isinstance(settings, Mapping) or not settings:
            raise InputError(f"the grid is {settings!r}; give a dict, such as {{'alpha': [0.1, 1, 10]}}")
        self.axes = {name: _axis(name, values) for name, values in settings.items()}
        self.shape = tuple(len(axis.labels) for axis in self.axes.values())
        self.size = math.prod(self.shape)

    def _places(self, members: Any) -> Iterable[tuple[str, Axis, Any]]:
        return zip(self.axes, self.axes.values(), np.unravel_index(members, self.shape), strict=True)

    def mapped(self, members: np.ndarray) -> dict[str, np.ndarray]:
        """The vmapped settings, with one value a member."""
        return {name: axis.values[at] for name, axis, at in self._places(members) if axis.mapped}

    def looped(self, member: int) -> dict[str, Any]:
        return {name: axis.values[at] for name, axis, at in self._places(member) if not axis.mapped}

    def settings(self, member: int) -> dict[str, Any]:
        """All of one member's settings, with plain Python numbers."""
        return self.looped(member) | {name: v.item() for name, v in self.mapped(np.array(member)).items()}

    def describe(self, member: int) -> str:
        return ", ".join(f"{name}={axis.labels[at]}" for name, axis, at in self._places(member))

    def groups(self) -> np.ndarray:
        """The members, with a row for each combination of the looped settings."""
        mapped = [axis.mapped for axis in self.axes.values()]
        ordered = np.arange(self.size).reshape(self.shape).transpose(np.argsort(mapped, kind="stable"))
        return ordered.reshape(-1, math.prod(n for n, m in zip(self.shape, mapped, strict=True) if m))

    def batch_size(self, most: int | None) -> int:
        """Batches of equal size; by default four or more, so that there is something to save and share."""
        width = self.groups().shape[1]
        most = most or min(LARGEST_BATCH, math.ceil(self.size / 4))
        return math.ceil(width / math.ceil(width / most))


def _is_number(value: Any) -> bool:
    if hasattr(value, "dtype") and hasattr(value, "shape"):
        return value.shape == () and getattr(value.dtype, "kind", "O") in "iuf"
    return isinstance(value, Real) and not isinstance(value, bool)


def _label(value: Any) -> str:
    if value is None or isinstance(value, str | tuple | bool) or _is_number(value):
        return str(value)
    return getattr(value, "__name__", type(value).__name__)


def _axis(name: str, given: Any) -> Axis:
    if not isinstance(name, str) or not name.isidentifier() or name == "error":
        raise InputError(f"a setting is called {name!r}; use the name of an argument, other than 'error'")
    if isinstance(given, str | set) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise InputError(f"the setting {name} is {given!r}; give a list of values, or {{label: value}}")
    keys = list(given)
    if not keys:
        raise InputError(f"the setting {name} has no values; give at least one")
    numeric = all(map(_is_number, keys))
    plain = numeric or all(isinstance(key, bool | np.bool_) for key in keys)
    labels = np.array(keys if plain else [_label(key) for key in keys])
    if len(np.unique(labels)) < len(labels):
        raise InputError(
            f"the setting {name} has the labels {labels.tolist()}, which must differ; "
            "drop the repeated value, or give {label: value}"
        )
    if isinstance(given, Mapping):
        return Axis(list(given.values()), labels, False)
    return Axis(labels if numeric else keys, labels, numeric)
