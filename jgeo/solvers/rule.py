"""What a rule for the regularisation strength α is, and the default one."""

import abc
import math
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Scalar, ScalarLike

from jgeo.objective.checks import held_constant
from jgeo.objective.penalty import expand, ratio, total
from jgeo.objective.problem import Problem
from jgeo.solvers.precondition import regulariser_inverse

LARGEST_FALL, LARGEST_RISE = 2.3, 1.4  # of ln α in one iteration


class Rule(eqx.Module):
    """Chooses α in χ² + α·penalty: once, before the first iteration, and perhaps anew after each.

    A subclass defines `first`, and `adjust` if α is to move.
    """

    follows_target: ClassVar[bool] = False  # whether α may move anywhere, so long as the data are just fitted

    @abc.abstractmethod
    def first(self, problem: Problem) -> Scalar:
        """α for the first iteration."""

    def adjust(self, problem: Problem, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        """The change of ln α, given χ², cost = α·penalty, and an estimate of dχ²/d(ln α) over the cost."""
        return jnp.zeros_like(chi2)

    def condition(self, problem: Problem, alpha: Scalar, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        """What is zero once α is chosen. The implicit derivative keeps it so."""
        return self.adjust(problem, chi2, cost, slope)


class Fixed(Rule):
    """A number that was given."""

    alpha: ScalarLike

    def first(self, problem: Problem) -> Scalar:
        return jnp.asarray(self.alpha)

    def condition(self, problem: Problem, alpha: Scalar, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        return jnp.log(ratio(self.alpha, alpha, 1.0)).astype(alpha.dtype)


def as_rule(alpha: Rule | ScalarLike) -> Rule:
    return alpha if isinstance(alpha, Rule) else Fixed(alpha)


class TargetMisfit(Rule):
    """The default: lower α until the data are fitted, and no further than it pays.

    The χ² of the noise itself scatters about N by s = √(2N). Aiming at exactly N therefore fits noise in
    an unlucky draw and loses signal in a lucky one. This rule solves

        χ² = N − m + 0.35·s·(m + s) / (α·penalty),   m = min(2s, N/5).

    α·penalty counts, roughly, the degrees of freedom that the data determine. When they are many, χ² ends
    near N − m. When they are few, the last term stops α before the model starts on the noise. Above the
    problem's target α can only fall, until that gains nothing more.
    """

    follows_target: ClassVar[bool] = True

    def first(self, problem: Problem) -> Scalar:
        """A hundredth of the α at which the best-determined part of the model would be halved."""
        problem = held_constant(problem)
        model = problem.first_model()
        data, penalty = problem.linearise(model), expand(problem.penalty_parts(model), model)
        free = problem.free(model)
        direction = free * regulariser_inverse(problem, penalty)(free * data.pull(data.residual))
        direction = ratio(direction, jnp.abs(direction).max())
        stiffness = jnp.vdot(direction, penalty.curvature(direction))
        return 0.01 * ratio(total([data.push(direction)]), stiffness, 1.0)

    def adjust(self, problem: Problem, chi2: Scalar, cost: Scalar, slope: Scalar) -> Scalar:
        count = len(problem.data)
        s = math.sqrt(2 * count)
        margin = min(2 * s, count / 5)
        unit = problem.target / (count + s)  # 1, unless the user moved the target
        chi2, cost = chi2 / unit + 1e-6, cost / unit + 1e-6
        rate = jnp.minimum(slope * cost / chi2, 2)  # d ln χ² / d ln α, which is never above 2

        allowance = 0.35 * s * (margin + s) / cost
        goal = count - margin + allowance
        to_goal = jnp.log(goal / chi2) / (rate + allowance / goal * jnp.maximum(1 - slope, 0.3))
        to_target = jnp.log((count + 0.8 * s) / chi2) / rate
        to_futility = jnp.minimum(jnp.log(0.25 * s * chi2 / count / cost), 0)
        return jnp.clip(
            jnp.maximum(jnp.minimum(to_goal, to_target), to_futility), -LARGEST_FALL, LARGEST_RISE
        )
