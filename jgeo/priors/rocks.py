"""The prior of bodies whose rocks are known."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jgeo.errors import InputError, warn
from jgeo.joint.members import MODEL_UNITS
from jgeo.objective.problem import Problem
from jgeo.priors.bodies import Bodies
from jgeo.priors.bodies.beliefs import Beliefs
from jgeo.priors.bodies.doubts import objection
from jgeo.priors.bodies.posterior import Posterior
from jgeo.priors.units import likeliest_units, with_units
from jgeo.solvers.result import Result

Table = Mapping[str, Sequence[float] | Mapping[str, float]]
Row = tuple[tuple[str, float], ...]

HOSTS = ("host", "host rock", "background", "country rock")
SPREAD, LEAST = 0.03, 0.005  # by default, as shares of a rock's own contrast and of the largest
BEYOND_ROCK = {"density": (25.0, "g/cm³, not kg/m³"), "susceptibility": (20.0, "SI, not in 10⁻⁵ SI")}
UNEXPLAINED = 0.4  # the largest share of a model, by its norm, that may lie outside the bodies
NO_CONTRAST = 2.0  # g/cm³: if every density is above this, they are the rocks' own


class Rocks(Bodies):
    """`Bodies`, each of which is one of these rocks. The result also holds rock units: see `rock_units`.

    Values that the data contradict bring a warning. Not every error shows: a small, deep body has the
    field of a larger one with lower contrasts.

    Args:
        rocks: by name, (density in g/cm³, susceptibility in SI), or values by the models' names. They are
            contrasts, unless a rock called "host" is listed, whose values are then subtracted.
        spreads: standard deviations of the rocks' mean values, in the same form. By default about 3%.
        effort, key: as for `Bodies`.

    Attributes:
        names: the host's, and then the other rocks'.
    """

    name: ClassVar[str] = "rocks"

    names: tuple[str, ...] = eqx.field(static=True)
    _values: tuple[Row, ...] = eqx.field(static=True)
    _spreads: tuple[Row, ...] = eqx.field(static=True)

    def __init__(
        self,
        rocks: Table,
        spreads: Table | None = None,
        *,
        effort: float = 1.0,
        key: PRNGKeyArray | None = None,
    ) -> None:
        values, deviations = _rows("rocks", rocks), _rows("spreads", spreads or {})
        if unknown := [name for name in deviations if name not in values]:
            raise InputError(f"spreads names {unknown[0]!r}, but the rocks are {', '.join(values)}")
        if negative := [name for name, row in deviations.items() if min(row.values(), default=0) < 0]:
            raise InputError(f"{negative[0]!r} has a negative spread; give a standard deviation")
        hosts = [name for name in values if name.lower().replace("_", " ") in HOSTS]
        if len(hosts) > 1:
            raise InputError(f"both {hosts[0]!r} and {hosts[1]!r} name the host; keep one")
        host = next(iter(hosts or [n for n, row in values.items() if row and not any(row.values())]), "host")
        self.names = (host, *(name for name in values if name != host))
        self._values, self._spreads = (
            tuple(tuple(table.get(name, {}).items()) for name in self.names) for table in (values, deviations)
        )
        self.effort, self.key = effort, key
        if len(self.names) < 2:
            raise InputError("no rock is listed but the host; give each body's rock too")
        densities = self.contrasts("density")[1:]
        if "density" not in self.host and np.any(densities > 0) and not np.any(densities < NO_CONTRAST):
            raise InputError(
                f"every density is above {NO_CONTRAST} g/cm³, like a rock's own and unlike a contrast; "
                "list a rock called host, with its density, or with 0 if they are contrasts"
            )

    @property
    def host(self) -> dict[str, float]:
        """The host's values, as far as they were listed."""
        return dict(self._values[0])

    def contrasts(self, name: str) -> Float[np.ndarray, " rocks"]:
        """Each rock's value of this property less the host's, in the order of `names`; NaN if not given."""
        host = self.host.get(name, 0.0)
        return np.array([host, *(dict(row).get(name, np.nan) for row in self._values[1:])]) - host

    def spreads(self, name: str) -> Float[np.ndarray, " rocks"]:
        """The standard deviation of each of `contrasts`."""
        sizes, given = (
            np.abs(self.contrasts(name)),
            np.array([dict(r).get(name, np.nan) for r in self._spreads]),
        )
        own = np.where(np.isnan(given), SPREAD * sizes + LEAST * np.nanmax(sizes), given)
        return np.r_[own[0], np.hypot(own[1:], np.nan_to_num(given[0]))]

    def _check(self, problems: Mapping[str, Problem]) -> None:
        super()._check(problems)
        for name, problem in zip(self._properties(problems), problems.values(), strict=True):
            if problem.shape != problem.mesh.shape:
                raise InputError("known rocks need one number a cell, not a vector; use the prior 'bodies'")
            low, high = (
                np.asarray(b) - np.asarray(problem.reference) for b in (problem.lower, problem.upper)
            )
            for rock, contrast in zip(self.names[1:], self.contrasts(name)[1:], strict=True):
                if np.isnan(contrast):
                    raise InputError(
                        f"the rock {rock!r} has no {name}; give it, as the host's if it is alike"
                    )
                if not low.min() <= contrast <= high.max():
                    raise InputError(
                        f"the {name} of {rock!r} differs from the host's by {contrast:g}, which the bounds "
                        "do not allow; widen them, or correct the value"
                    )
        if not self._seen(problems).size:
            names = " or ".join(self._properties(problems))
            raise InputError(f"no rock differs from the host in {names}; add data that can see them")

    def _properties(self, problems: Mapping[str, Problem]) -> list[str]:
        """The column of the table that holds each problem's values: that of its unit, or of its name."""
        listed = dict.fromkeys(name for row in self._values for name, _ in row)
        by_unit = {unit: name for name, unit in MODEL_UNITS.items()}
        sole = next(iter(listed)) if len(listed) == 1 else ""
        found = [by_unit.get(p.forward.model_unit) or name or sole for name, p in problems.items()]
        if missing := [name or "this model" for name in found if name not in listed]:
            raise InputError(
                f"the rocks have values of {', '.join(listed)}, but none of {missing[0]}; add them"
            )
        return found

    def _seen(self, problems: Mapping[str, Problem]) -> np.ndarray:
        """The indices of the rocks that these data can tell from the host."""
        return np.flatnonzero(np.any([self.contrasts(name) for name in self._properties(problems)], axis=0))

    def _beliefs(self, problems: Mapping[str, Problem], free: Beliefs) -> Beliefs:
        names, seen = self._properties(problems), self._seen(problems)
        return free.of_rocks(
            *(np.transpose(list(map(each, names)))[seen] for each in (self.contrasts, self.spreads))
        )

    def _judged(
        self, problems: Mapping[str, Problem], posterior: Posterior, results: list[Result]
    ) -> list[Result]:
        properties, seen = self._properties(problems), self._seen(problems)
        units = np.r_[0, seen][likeliest_units(posterior, results[0].mesh)]
        remarks = self._contradictions(problems, posterior, results) + self._unresolved(properties)
        if absent := [repr(self.names[index]) for index in seen if index not in units]:
            remarks.append(f"no {' or '.join(absent)} shows: it is absent or small, or its values are wrong")
        for remark in remarks:
            warn(remark)
        first = with_units(results[0], units, self.names, self.contrasts("density"))
        notes = (*first.notes, ("doubts", ". ".join(remarks))) if remarks else first.notes
        return [dataclasses.replace(first, notes=notes), *results[1:]]

    def _contradictions(
        self, problems: Mapping[str, Problem], posterior: Posterior, results: list[Result]
    ) -> list[str]:
        properties, rocks, remarks = self._properties(problems), posterior.fitter.beliefs.rocks, []
        assert posterior.rival and rocks is not None
        if (wanted := objection(posterior.rival, posterior.best, rocks)) is not None:
            each = zip(properties, wanted, strict=True)
            values = ", ".join(f"{name} {x:.2g} {MODEL_UNITS.get(name, '')}".strip() for name, x in each)
            remarks.append(
                f"the rocks' values look wrong: the data favour a body that is none of them, with contrasts "
                f"near {values}; check the values, or compare with the prior 'bodies'"
            )
        for name, problem, result in zip(properties, problems.values(), results, strict=True):
            anomaly = (np.asarray(result.model) - np.asarray(problem.reference)) * problem.mesh.rock
            rest, whole = (
                np.sum(x**2 * problem.mesh.volumes) for x in (anomaly - result.fields["bodies"], anomaly)
            )
            if rest > UNEXPLAINED**2 * whole:
                remarks.append(
                    f"bodies of the listed rocks cannot explain the data: {np.sqrt(rest / whole):.0%} of "
                    f"the {name} model lies outside them, and is in no unit; check the values, add a rock "
                    "or allow a trend"
                )
        return remarks

    def _unresolved(self, properties: list[str]) -> list[str]:
        """A remark on each rock that these properties cannot tell from an earlier one."""
        values, spreads = (
            np.transpose(list(map(each, properties))) for each in (self.contrasts, self.spreads)
        )
        alike = np.tril(np.all(np.abs(values[:, None] - values) <= spreads[:, None] / 2, axis=-1), -1)
        return [
            f"{self.names[i]!r} and {self.names[alike[i].argmax()]!r} are alike in "
            f"{' and '.join(properties)}, so only the sum of their volumes means anything"
            for i in np.flatnonzero(alike.any(1))
        ]


def _rows(argument: str, table: Any) -> dict[str, dict[str, float]]:
    """`table` with each rock's values by name, less those that are NaN."""
    form = "such as {'granite': (-0.1, 0.002)} or {'granite': {'density': -0.1}}"
    if not isinstance(table, Mapping):
        raise InputError(f"{argument} is {table!r}; give a dict {form}, or read a file by jgeo.io.read_rocks")
    rows = {}
    for rock, row in table.items():
        try:
            pairs = row.items() if isinstance(row, Mapping) else zip(BEYOND_ROCK, row, strict=True)
            rows[str(rock)] = {str(name): float(x) for name, x in pairs if not np.isnan(float(x))}
        except (TypeError, ValueError):
            raise InputError(f"{argument}[{rock!r}] is {row!r}; give numbers, {form}") from None
        for name, value in rows[str(rock)].items():
            limit, unit = BEYOND_ROCK.get(name, (np.inf, "the model's unit"))
            if not abs(value) < limit:
                raise InputError(f"{rock!r} has a {name} of {value:g}, which no rock has; give it in {unit}")
    return rows
