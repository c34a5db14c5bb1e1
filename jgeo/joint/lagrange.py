"""The coupled form of Gallardo and Meju (2003), damped as by Demirci et al. (2018)."""

from typing import ClassVar

import equinox as eqx
from jaxtyping import Array, Bool

from jgeo.joint.newton import coupled_step, regularised_shares, works_in_single
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import System
from jgeo.solvers.loop import Inexact, count_field


class Lagrange(Scheme, Inexact):
    """Minimises the misfits and regularisers subject to τ = 0, with damped Lagrange multipliers.

    With H the normal matrix, n its right-hand side and B = ∂τ/∂m, each iteration is

        m' = H⁻¹n − H⁻¹Bᵀ (B H⁻¹Bᵀ + α_B I)⁻¹ (B H⁻¹n − B m + τ).

    Eliminating the multipliers gives the same iterate from one solve with H + BᵀB/α_B, so no solve is
    nested in another. Steps are taken in full, and each α stays that of the separate inversion. The
    weight is 1/α_B; it is heated and cooled as in `Sequential`. The solvers give the start only:
    the penalties are the problems' own regularisers.

    Args:
        schedule, reduction: as for `Scheme`.
        iterations, inner: the most iterations, and the most CG steps in each.
        tolerance: the accuracy of each solve.
    """

    iterations: int = eqx.field(default=24, static=True, kw_only=True)
    inner: int = count_field(300)
    tolerance: float = eqx.field(default=0.01, kw_only=True)
    needs_cells: ClassVar[bool] = True

    def init(self, system: System) -> JointState:
        return super().init(system).replace(alphas=system.strengths)

    def step(self, system: System, state: JointState, /) -> JointState:
        objective = system.objective(state.next_weight, state.alphas)
        single = works_in_single(objective, self.exact)
        shares = regularised_shares(objective, state.unknowns, single)
        options = {"forcing": self.forcing / 3, "steps": self.inner, "single": single}
        steps, _, inner = coupled_step(objective, state.unknowns, shares, **options)
        return self.temper(
            system, state, state.moved(system, system.moved(state.unknowns, steps), inner=inner)
        )

    def hot(self, system: System, state: JointState) -> Bool[Array, ""]:
        hot = super().hot(system, state)
        return hot if system.weight is None else hot & (state.change.max() < 2)
