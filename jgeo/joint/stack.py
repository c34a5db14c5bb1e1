"""Several data sets that see one model, such as gravity and its gradient, as one problem."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jgeo.joint.members import data_sets, members
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.objective.problem import Problem
from jgeo.physics.operator import Operator
from jgeo.solvers.result import STATUSES, Result

MOST_RETRIES = 3


class Stack(Operator):
    """The data of several operators, end to end. Their labels are joined by "+"."""

    operators: tuple[Operator, ...]
    positions: Float[Array, "n columns"]
    mesh: Mesh = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    data_unit: str = eqx.field(static=True)
    model_unit: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    linear: bool = eqx.field(static=True)
    decay: float = eqx.field(static=True)

    def __init__(self, operators: Sequence[Operator]) -> None:
        self.operators = tuple(operators)
        self.positions = jax.device_put(np.concatenate([o.positions for o in operators]))
        self.mesh, self.model_unit = operators[0].mesh, operators[0].model_unit
        self.kind = "+".join(o.kind for o in operators)
        self.data_unit = "+".join(o.data_unit for o in operators)
        self.method = "+".join(o.method for o in operators)
        self.linear = all(o.linear for o in operators)
        self.decay = sum(o.decay for o in operators) / len(operators)

    def __call__(self, model: Float[Array, "*shape"]) -> Float[Array, " n"]:
        return jnp.concatenate([operator(model) for operator in self.operators])


def stacked(parts: Sequence[Problem], **options: Any) -> Problem:
    """One problem with the parts' operators, data and separate trends. `options` go to `Problem`."""
    operator = Stack([part.forward for part in parts])  # type: ignore[misc]
    data, sigma = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "sigma"))
    problem = Problem(operator, data, sigma, **options)
    if all(part.trend_terms is None for part in parts):
        return problem
    from scipy.linalg import block_diag

    terms = block_diag(
        *(np.zeros((len(p.data), 0)) if p.trend_terms is None else p.trend_terms for p in parts)
    )
    return eqx.tree_at(lambda p: p.trend_terms, problem, jax.device_put(terms), is_leaf=lambda x: x is None)


def fit_every_part(
    invert: Callable[[Mapping[str, Problem]], Result | JointResult], problems: Mapping[str, Problem]
) -> Result | JointResult:
    """`invert(problems)`, in which a stack counts as fitted only if each of its parts is.

    A solver sees one χ² for a stack, so a part may miss its own target while the sum meets it.
    The stack's target is then lowered, and the inversion repeated.
    """
    result = _with_counts(invert(problems), problems)
    for _ in range(MOST_RETRIES):
        excess = {name: _excess(member) for name, member in members(result).items()}
        if max(excess.values()) == 1 or not result.fitted:
            break
        tighter = dict(problems)
        for name, member in members(result).items():
            if excess[name] > 1:
                target = jax.device_put(np.asarray(member.chi2) / excess[name])
                tighter[name] = eqx.tree_at(lambda p: p.target, problems[name], target)
        retry = _with_counts(invert(tighter), tighter)
        if not retry.fitted:
            break
        result, problems = retry, tighter
    return _each(result, lambda _, member: _judged(member))


def _excess(result: Result) -> float:
    """The largest χ²/N among a stack's parts that miss their targets; 1 if none does."""
    parts = data_sets(result) if "counts" in result.settings else []
    return max((part.chi2 / len(part.observed) for part in parts if part.chi2 > part.target), default=1)


def _judged(result: Result) -> Result:
    code = max(int(result.code), STATUSES.index("off target") if _excess(result) > 1 else 0)
    return dataclasses.replace(result, code=jax.device_put(np.int32(code)))


def _with_counts(result: Result | JointResult, problems: Mapping[str, Problem]) -> Result | JointResult:
    def counted(name: str, member: Result) -> Result:
        if not isinstance(stack := problems[name].forward, Stack):
            return member
        counts = jax.device_put(np.array([len(o.positions) for o in stack.operators], np.int32))
        return dataclasses.replace(member, settings=member.settings | {"counts": counts})

    return _each(result, counted)


def _each(result: Result | JointResult, change: Callable[[str, Result], Result]) -> Result | JointResult:
    results = tuple(change(name, member) for name, member in members(result).items())
    if not isinstance(result, JointResult):
        return results[0]
    return dataclasses.replace(
        result,
        results=results,
        separate_results=tuple(change(name, member) for name, member in result.separate.items()),
        code=max((member.code for member in results), key=int),
    )
