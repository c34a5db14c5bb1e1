"""All the problems and the coupling in one objective."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jgeo.errors import InputError
from jgeo.joint.newton import blockwise, coupled_step, regularised_shares
from jgeo.joint.scheme import HEATING, JointState, Scheme
from jgeo.joint.system import Each, Models, System
from jgeo.objective.penalty import root
from jgeo.solvers.cg import forcing_for
from jgeo.solvers.implicit import Conditions, response
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.regularised import Regularised
from jgeo.solvers.rule import TargetMisfit

PATIENCE = 4  # iterations in which α may win a lost fit back, before the weight is lowered


class Memory(NamedTuple):
    """The next α's, whether the automatic weight is settled, and the coupling before the last heating."""

    alphas: Each
    settled: Array
    before: Scalar


class Penalised(Scheme):
    """Minimises Σ emphasis·(χ² + α·penalty) + weight·coupling, by Gauss-Newton or an Optax optimiser.

    The regularisers keep acting, so a compact one keeps the models compact, and the result is a true
    minimum with an implicit derivative. The solvers give the start only. An α that a number or another
    rule set stays; the others go on following `TargetMisfit`. A weight that the user gives is kept even
    if the fit is lost.

    Args:
        optimiser: such as `optax.lbfgs()` or `optax.adam(0.02)`, in place of Gauss-Newton. It works on
            depth-weighted models of unit size, and starts afresh at each iteration.
        reduction: the fall of the coupling's RMS that ends heating. By default 2 to 150, the more the
            separate models look alike.
        iterations, inner: the most iterations, and the most CG or optimiser steps in each.
        tolerance: the relative error of the models at which to stop. Use 1e-6 or less for exact derivatives.
    """

    optimiser: Any = eqx.field(default=None, static=True)
    iterations: int = eqx.field(default=40, static=True, kw_only=True)
    inner: int = eqx.field(default=150, static=True, kw_only=True)
    tolerance: float = eqx.field(default=0.03, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not (self.optimiser is None or hasattr(self.optimiser, "update")):
            raise InputError(f"the optimiser is {self.optimiser!r}; give one such as optax.lbfgs(), or None")

    def init(self, system: System) -> JointState:
        state = super().init(system)
        memory = Memory(system.strengths, jnp.asarray(False), 2 * state.coupling)
        return state.replace(alphas=system.strengths, memory=memory)

    def step(self, system: System, state: JointState, /) -> JointState:
        alphas, settled, before = state.memory
        improve = self._newton if self.optimiser is None else self._descend
        models, gain, inner = improve(system, state.models, alphas, state.next_weight)
        new = state.moved(system, models, system.predict(models), inner)
        change = _alpha_change(system, models, new.chi2, alphas)

        fitted = jnp.all(new.chi2 <= system.ceilings)
        if system.weight is None:
            setbacks = jnp.where(fitted, 0, state.setbacks + 1)
            cool = setbacks >= PATIENCE
            settled |= cool | (fitted & (self.hot(system, new) | (new.coupling > 0.9 * before)))
            heat = fitted & ~settled
        else:
            setbacks, cool, settled = state.setbacks, jnp.asarray(False), self.hot(system, new)
            heat = ~settled
        weight = self.capped(system, new.weight * jnp.where(heat, HEATING, jnp.where(cool, 1 / HEATING, 1)))

        solved = gain <= 4 * self.tolerance**2 * system.trust.sum()
        still = jnp.all(
            (jnp.abs(change) <= 4 * self.tolerance) & ((new.chi2 <= system.ceilings) | (change > -1e-3))
        )
        return new.replace(
            alphas=alphas,
            next_weight=weight,
            setbacks=setbacks * ~cool,
            memory=Memory(alphas * jnp.exp(change), settled, jnp.where(heat, new.coupling, before)),
            done=settled & ~cool & solved & still & (fitted | (system.weight is not None)),
        )

    def _newton(
        self, system: System, models: Models, alphas: Each, weight: Scalar
    ) -> tuple[Models, Scalar, Any]:
        shares = regularised_shares(system, models, alphas)
        forcing = forcing_for(self.tolerance)
        step, gain, inner = coupled_step(system, models, shares, weight, forcing=forcing, steps=self.inner)

        def trial(length: Scalar) -> tuple[Scalar, Models]:
            candidate = system.moved(models, length * step)
            return system.objective(candidate, models, alphas, weight), candidate

        new = backtrack(trial, system.objective(models, models, alphas, weight), models)
        return new, gain * jnp.any(new != models), inner

    def _descend(
        self, system: System, models: Models, alphas: Each, weight: Scalar
    ) -> tuple[Models, Scalar, Any]:
        import optax

        def objective_at(candidate: Models) -> Scalar:
            return system.objective(candidate, models, alphas, weight)

        value, slope = jax.value_and_grad(objective_at)(models)
        weights = jnp.stack([jnp.broadcast_to(p.weights, p.shape) for p in system.problems])
        size = jax.vmap(lambda u: root(jnp.mean(u**2)))(weights * system.start)
        unit = system.free(models, slope) * system.spread(size) / weights
        optimiser = optax.with_extra_args_support(self.optimiser)

        def objective(
            x: Models,
        ) -> Scalar:  # a cell that crosses a bound rests there until the next iteration
            return objective_at(system.moved(models, unit * x))

        def advance(carry: Any, _: None) -> tuple[Any, None]:
            x, memory, best, lowest = carry
            value, slope = jax.value_and_grad(objective)(x)
            best, lowest = jnp.where(value < lowest, x, best), jnp.minimum(value, lowest)
            update, memory = optimiser.update(slope, memory, x, value=value, grad=slope, value_fn=objective)
            return (x + update, memory, best, lowest), None

        first = -1e-6 * jnp.sign(slope)  # off the bounds, where the clipped objective has no slope
        carry = first, optimiser.init(first), jnp.zeros_like(models), value
        (*_, best, lowest), _ = jax.lax.scan(advance, carry, length=self.inner)
        return system.moved(models, unit * best), value - lowest, self.inner

    def implicit(self, system: System, /) -> bool:
        return self.optimiser is None and all(p.regulariser.quadratic for p in system.problems)

    def tangent(self, system: System, change: Any, state: JointState, /) -> JointState:
        """An automatic weight is a whole number of heatings, so it has no derivative."""

        def weight(s: System) -> Scalar:
            return state.weight if s.weight is None else s.weight

        conditions = Conditions(
            slope=lambda m, a, s: jax.grad(s.objective)(m, state.models, a, weight(s)) / 2,
            rule=lambda m, a, s: _alpha_change(s, m, s.chi2(s.predict(m)), a),
            free=system.free,
            held=lambda s: jnp.stack([p.held(m) for p, m in zip(s.problems, state.models, strict=True)]),
            precondition=blockwise(
                [s.inverse for s in regularised_shares(system, state.models, state.alphas)]
            ),
        )
        point = state.models, state.alphas, system
        moves = response(conditions, *point, change[1], self.tolerance, self.inner * self.iterations)

        def outputs(m: Models, a: Each, s: System) -> JointState:
            return state.replace(next_weight=weight(s), alphas=a).moved(s, m, s.predict(m), 0)

        return eqx.filter_jvp(outputs, point, (*moves, change[1]))[1]


def _alpha_change(system: System, models: Models, chi2: Each, alphas: Each) -> Each:
    """The change of each ln α: by the default rule, or else back to the separate inversion's α."""

    def change(index: int) -> Scalar:
        problem, solver, alpha = system.problems[index], system.solvers[index], alphas[index]
        if isinstance(solver, Regularised) and not isinstance(solver.alpha, TargetMisfit):
            return jnp.log(system.alphas[index] / alpha)
        cost = alpha * problem.penalty(models[index])
        return TargetMisfit().adjust(problem, chi2[index], cost, jnp.full_like(cost, 0.8))

    return jnp.stack([change(index) for index in range(len(models))])
