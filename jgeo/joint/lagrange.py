"""The coupled form of Gallardo and Meju (2003), damped as by Demirci et al. (2018)."""

import equinox as eqx
from jaxtyping import Array, Bool

from jgeo.joint.newton import coupled_step, regularised_shares
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.system import System


class Lagrange(Scheme):
    """Minimises the misfits and regularisers subject to τ = 0, with damped Lagrange multipliers.

    With H the normal matrix, n its right-hand side and B = ∂τ/∂m, each iteration is

        m' = H⁻¹n − H⁻¹Bᵀ (B H⁻¹Bᵀ + α_B I)⁻¹ (B H⁻¹n − B m + τ).

    Eliminating the multipliers gives the same iterate from one solve with H + BᵀB/α_B, so no solve is
    nested in another. Steps are taken in full, and each α stays that of the separate inversion. The
    weight is 1/α_B; it is heated and cooled as in `Sequential`. The solvers give the start only:
    the penalties are the problems' own regularisers.

    Args:
        reduction: the fall of the coupling's RMS that ends heating. By default 2 to 150, the more the
            separate models look alike.
        iterations, inner: the most iterations, and the most CG steps in each.
        tolerance: the accuracy of each solve.
    """

    iterations: int = eqx.field(default=24, static=True, kw_only=True)
    inner: int = eqx.field(default=300, static=True, kw_only=True)
    tolerance: float = eqx.field(default=0.01, static=True, kw_only=True)

    def init(self, system: System) -> JointState:
        return super().init(system).replace(alphas=system.strengths)

    def step(self, system: System, state: JointState, /) -> JointState:
        shares = regularised_shares(system, state.models, state.alphas)
        step, _, inner = coupled_step(
            system, state.models, shares, state.next_weight, forcing=self.tolerance, steps=self.inner
        )
        models = system.moved(state.models, step)
        return self.temper(system, state, state.moved(system, models, system.predict(models), inner))

    def hot(self, system: System, state: JointState) -> Bool[Array, ""]:
        hot = super().hot(system, state)
        return hot if system.weight is None else hot & (state.change.max() < 2)
