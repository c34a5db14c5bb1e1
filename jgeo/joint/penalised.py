"""All the problems and the coupling in one objective."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.errors import InputError
from jgeo.joint.newton import Descent, Packing, descend, regularised_shares
from jgeo.joint.objective import JointObjective, Unknowns
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import Each, System
from jgeo.objective.compiling import replaced
from jgeo.objective.penalty import ratio, root
from jgeo.solvers.curvature import FIRST_DAMPING, next_damping
from jgeo.solvers.implicit import Conditions, response
from jgeo.solvers.loop import Inexact
from jgeo.solvers.regularised import SLACK
from jgeo.solvers.rule import TargetMisfit

SLOPE = 0.8  # of dχ²/d(ln α), over α·penalty
STALLED = 0.9  # heating ends when it leaves more than this share of the coupling


class Memory(NamedTuple):
    """The next α's; whether the weight is settled; the coupling before the last heating; the damping."""

    alphas: Each
    settled: Array
    before: Scalar
    damping: Scalar


class Penalised(Scheme, Inexact):
    """Minimises Σ emphasis·(χ² + α·penalty) + weight·coupling, by Gauss-Newton or an Optax optimiser.

    The regularisers keep acting, so a compact one keeps the models compact, and the result is a true
    minimum with an implicit derivative. The solvers give the start only. An α that a number or another
    rule set stays; the others go on following `TargetMisfit`. A weight that the user gives is kept even
    if the fit is lost.

    Args:
        optimiser: such as `optax.lbfgs()` or `optax.adam(0.02)`, in place of Gauss-Newton. It works on
            depth-weighted models of unit size, and starts afresh at each iteration.
        schedule, reduction: as for `Scheme`. It cools by the factor with which it heats.
        iterations, inner: the most iterations, and the most CG or optimiser steps in each.
        tolerance: the relative error of the models at which to stop.
        exact: as for `GaussNewton`.
    """

    optimiser: Any = None
    iterations: int = eqx.field(default=40, static=True, kw_only=True)
    inner: int = eqx.field(default=150, static=True, kw_only=True)
    tolerance: float = eqx.field(default=0.03, kw_only=True)

    @property
    def needs_cells(self) -> bool:  # type: ignore[override]
        return self.optimiser is not None

    def __check_init__(self) -> None:
        if not (self.optimiser is None or hasattr(self.optimiser, "update")):
            raise InputError(f"the optimiser is {self.optimiser!r}; give one such as optax.lbfgs(), or None")

    def init(self, system: System) -> JointState:
        state = super().init(system)
        damping = FIRST_DAMPING * any(p.layout is not None for p in system.problems) + state.weight
        memory = Memory(system.strengths, jnp.asarray(False), state.weight + 2, damping)
        return state.replace(alphas=system.strengths, memory=memory)

    def step(self, system: System, state: JointState, /) -> JointState:
        alphas, settled, before, damping = state.memory
        objective, plan = system.objective(state.next_weight, alphas), self.schedule
        if self.optimiser is None:
            options = {"forcing": self.forcing, "steps": self.inner, "exact": self.exact, "damping": damping}
            found, gain, inner, length = descend(objective, state.unknowns, **options)
        else:
            found, gain, inner, length = self._optimise(system, objective, state.unknowns)
        gain *= (1 + damping) * ((length > 0) | (damping > 0) | system.physical)
        new = state.moved(system, found, inner=inner)
        change = _alpha_change(system, found, new.chi2, alphas)

        fitted = system.fitted(new.predicted)
        if system.weight is None:
            setbacks = jnp.where(fitted, 0, state.setbacks + 1)
            cool = setbacks >= plan.patience
            settled |= cool | (fitted & (self.hot(system, new) | (new.coupling > STALLED * before)))
            heat = fitted & ~settled
        else:
            setbacks, cool, settled = state.setbacks, jnp.asarray(False), self.hot(system, new)
            heat = ~settled
        weight = self.capped(
            system, new.weight * jnp.where(heat, plan.heating, jnp.where(cool, 1 / plan.heating, 1))
        )

        solved = gain <= SLACK * self.tolerance**2 * (system.emphasis @ system.freedom)
        still = jnp.all(
            (jnp.abs(change) <= SLACK * self.tolerance) & ((new.chi2 <= system.ceilings) | (change > -1e-3))
        )
        return new.replace(
            alphas=alphas,
            next_weight=weight,
            setbacks=setbacks * ~cool,
            memory=Memory(
                alphas * jnp.exp(change),
                settled,
                jnp.where(heat, new.coupling, before),
                next_damping(damping, length),
            ),
            done=settled & ~cool & solved & still & (fitted | (system.weight is not None)),
        )

    def _optimise(self, system: System, objective: JointObjective, unknowns: Unknowns) -> Descent:
        import optax

        packing, scale = Packing.of(objective), system.emphasis @ system.freedom / system.trust.sum()
        value, gradient = jax.value_and_grad(lambda x: objective(x, unknowns) / scale)(unknowns)

        def unit_of(name: str) -> Array:
            problem = objective.problems[name]
            size = root(jnp.mean((problem.weights * system.start[name]) ** 2))
            return problem.free(unknowns[name], gradient[name]) * size / problem.weights

        unit = packing.pack(map(unit_of, system.names))
        optimiser = optax.with_extra_args_support(self.optimiser)

        def place(x: Array) -> Unknowns:  # a cell that crosses a bound rests there until the next iteration
            return system.moved(unknowns, packing.unpack(unit * x))

        def loss(x: Array) -> Scalar:
            return objective(place(x), unknowns) / scale

        def advance(carry: Any, _: None) -> tuple[Any, None]:
            x, memory, best, lowest = carry
            value, slope = jax.value_and_grad(loss)(x)
            best, lowest = jnp.where(value < lowest, x, best), jnp.minimum(value, lowest)
            update, memory = optimiser.update(slope, memory, x, value=value, grad=slope, value_fn=loss)
            return (x + update, memory, best, lowest), None

        # Start off the bounds, where the clipped objective has no gradient.
        first = -1e-6 * jnp.sign(packing.pack(system.ordered(gradient)))
        carry = first, optimiser.init(first), jnp.zeros_like(first), value
        (*_, best, lowest), _ = jax.lax.scan(advance, carry, length=self.inner)
        return Descent(place(best), scale * (value - lowest), jnp.int32(self.inner), jnp.ones_like(value))

    def tightened(self, system: System, /) -> Any:
        tight = super().tightened(system)
        return tight if self.optimiser is None else replaced(tight, inner=self.inner)

    def implicit(self, system: System, /) -> bool:
        single = all(p.regulariser is None or (p.quadratic and p.layout is None) for p in system.problems)
        return self.optimiser is None and single

    def tangent(self, system: System, change: Any, state: JointState, /) -> JointState:
        """An automatic weight is a whole number of heatings, so it has no derivative."""
        packing, found = Packing.of(system.base), state.unknowns
        each = list(zip(system.names, system.problems, strict=True))

        def weight(s: System) -> Scalar:
            return state.weight if s.weight is None else s.weight

        def rule(x: Array, alphas: Each, s: System) -> Each:
            unknowns = packing.unpack(x)
            return _alpha_change(s, unknowns, s.chi2(s.predict(unknowns)), alphas)

        shares = regularised_shares(system.objective(state.weight, state.alphas), found)
        conditions = Conditions(
            slope=lambda x, a, s: (
                jax.grad(lambda y: s.objective(weight(s), a)(packing.unpack(y), found))(x) / 2
            ),
            rule=rule,
            free=lambda x, slope: packing.pack(p.free(found[n], packing.unpack(slope)[n]) for n, p in each),
            held=lambda s: packing.pack(s.base.problems[name].held(found[name]) for name in s.names),
            precondition=packing.blockwise([share.precondition for share in shares]),
        )
        point = packing.pack(system.ordered(found)), state.alphas, system
        moves = response(conditions, *point, change[1], self.inner * self.iterations)

        def outputs(x: Array, alphas: Each, s: System) -> JointState:
            return state.replace(next_weight=weight(s), alphas=alphas).moved(s, packing.unpack(x))

        return eqx.filter_jvp(outputs, point, (*moves, change[1]))[1]


def _alpha_change(system: System, unknowns: Unknowns, chi2: Each, alphas: Each) -> Each:
    """The change of each ln α: by the default rule, or else back to the separate inversion's α."""

    def change(index: int, name: str) -> Scalar:
        problem, alpha = system.problems[index], alphas[index]
        if problem.regulariser is None or not system.solvers[index].seeks_fit:
            return jnp.log(ratio(system.alphas[index], alpha, 1.0))
        cost = alpha * problem.penalty(unknowns[name])
        return TargetMisfit().adjust(problem, chi2[index], cost, jnp.full_like(cost, SLOPE))

    return jnp.stack([change(*each) for each in enumerate(system.names)])
