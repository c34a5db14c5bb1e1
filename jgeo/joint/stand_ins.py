"""Problems that differ only in their numbers, so that one compiled solver serves them all."""

import equinox as eqx
import jax

from jgeo.objective.checks import traced
from jgeo.objective.problem import Problem
from jgeo.physics.operator import altered
from jgeo.physics.potential.operators import Gravity, Magnetic
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.solver import Solver


def stand_ins(problems: tuple[Problem, ...], solvers: tuple[Solver, ...]) -> tuple[Problem, ...]:
    """The same problems without labels, and all bounded if one is; or `problems`, if that gains nothing.

    Gravity and magnetics at the same stations are then one program, which saves a fifth of a first run.
    Infinite bounds make no difference to `GaussNewton`, as they would to an interior method.
    """
    built_in = all(type(p.forward) in (Gravity, Magnetic) for p in problems)
    if traced(problems, solvers) or not built_in or any(type(s) is not GaussNewton for s in solvers):
        return problems
    bounded = any(p.bounded for p in problems)
    plain = tuple(altered(p, forward=p.forward.unlabelled(), bounded=bounded) for p in problems)  # type: ignore[attr-defined]
    first, *others = (
        jax.tree.map(lambda x: (x.shape, x.dtype) if eqx.is_array(x) else x, pair)
        for pair in zip(plain, solvers, strict=True)
    )
    return plain if others and eqx.tree_equal(first, *others) else problems
