"""One Gauss-Newton step for all the models at once, with the coupling's Jacobian from autodiff."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jgeo.joint.objective import JointObjective, Unknowns
from jgeo.objective.compiling import has_foreign_code, in_single_precision
from jgeo.objective.penalty import expand
from jgeo.solvers.cg import Linear
from jgeo.solvers.curvature import allows_single_precision, curvature
from jgeo.solvers.line_search import backtrack
from jgeo.solvers.projected import projected_newton
from jgeo.solvers.subproblem import Subproblem, in_precision


class Share(NamedTuple):
    """One problem's share of a joint objective: half its gradient and Hessian, and a preconditioner.

    The preconditioner leaves the coupling out: scaling by the coupling's diagonal slows CG down.
    """

    gradient: Array
    hessian: Linear
    precondition: Linear


class Packing(NamedTuple):
    """All the problems' unknowns as one array, for conjugate gradients."""

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, objective: JointObjective) -> "Packing":
        return cls(objective.names, tuple(objective.problems[name].shape for name in objective.names))

    def pack(self, arrays: Iterable[Array]) -> Array:
        full = [jnp.broadcast_to(array, shape) for array, shape in zip(arrays, self.shapes, strict=True)]
        return jnp.stack(full) if len(set(self.shapes)) == 1 else jnp.concatenate([a.ravel() for a in full])

    def unpack(self, packed: Array) -> Unknowns:
        if len(set(self.shapes)) == 1:
            return dict(zip(self.names, packed, strict=True))
        pieces = jnp.split(packed, np.cumsum([math.prod(shape) for shape in self.shapes])[:-1])
        return {n: piece.reshape(s) for n, piece, s in zip(self.names, pieces, self.shapes, strict=True)}

    def blockwise(self, functions: Sequence[Callable[[Array], Array]]) -> Linear:
        """Apply one function to each problem's part."""
        return lambda v: self.pack(f(x) for f, x in zip(functions, self.unpack(v).values(), strict=True))


def works_in_single(objective: JointObjective, exact: bool) -> bool:
    """Whether the linear solves can take their products in float32."""
    own = all(map(allows_single_precision, objective.problems.values()))
    return own and not exact and not has_foreign_code(objective.coupling)


def regularised_shares(
    objective: JointObjective, unknowns: Unknowns, single: bool = False, damping: Any = 0.0
) -> list[Share]:
    """Each problem's emphasis·(χ² + α·penalty)."""

    def share(name: str) -> Share:
        problem, x, alpha = objective.problems[name], unknowns[name], jnp.asarray(objective.alphas[name])
        data, penalty = problem.linearise(x), expand(problem.penalty_parts(x), x)
        hessian, precondition, _ = curvature(problem, x, alpha, damping, single)
        factor = objective.emphasis[name]
        return Share(
            factor * (data.pull(data.residual) + alpha * penalty.slope),
            lambda v: factor.astype(v.dtype) * hessian(v),
            lambda r: precondition(r) / factor.astype(r.dtype),
        )

    return [share(name) for name in objective.names]


def coupled_step(
    objective: JointObjective,
    unknowns: Unknowns,
    shares: Sequence[Share],
    *,
    forcing: Any,
    steps: Any,
    single: bool = False,
    idle: Any = False,
) -> tuple[Unknowns, Scalar, Array]:
    """The step that lowers Σ shares + the objective's coupling within the bounds, its gain, and the CG steps.

    With `single` the shares' products must be in float32. An `idle` member of a batch takes no step.
    """
    packing, problems = Packing.of(objective), [objective.problems[name] for name in objective.names]
    at = packing.pack(unknowns[name] for name in objective.names)
    quick, there = in_single_precision((objective, at)) if single else (objective, at)
    tie = expand(lambda x: quick.coupling_parts(packing.unpack(x)), there)
    own = packing.blockwise([share.hessian for share in shares])
    gradient = packing.pack(share.gradient for share in shares) + objective.weight * tie.slope
    local = Subproblem(
        gradient,
        jax.jit(lambda v: own(v) + quick.weight * tie.curvature(v)),
        packing.blockwise([share.precondition for share in shares]),
        packing.pack(p.lower for p in problems) - at,
        packing.pack(p.upper for p in problems) - at,
        packing.pack(p.free(unknowns[n]) for n, p in zip(objective.names, problems, strict=True))
        & ~jnp.asarray(idle),
        forcing,
        steps,
    )
    step, inner = in_precision(local, there.dtype, projected_newton)
    return packing.unpack(step), -jnp.sum(gradient * step), inner


class Descent(NamedTuple):
    """The unknowns after a step, the gain that it offered, its CG steps, and the share that was taken."""

    unknowns: Unknowns
    gain: Scalar
    inner: Array
    length: Scalar


def descend(
    objective: JointObjective,
    unknowns: Unknowns,
    *,
    forcing: Any,
    steps: Any,
    exact: bool,
    damping: Any = 0.0,
) -> Descent:
    """One Gauss-Newton step on the objective, within the bounds, shortened until it goes downhill."""
    single = works_in_single(objective, exact)
    shares = regularised_shares(objective, unknowns, single, damping)
    step, gain, inner = coupled_step(objective, unknowns, shares, forcing=forcing, steps=steps, single=single)

    def trial(length: Scalar) -> tuple[Scalar, tuple[Unknowns, Scalar]]:
        new = {name: p.moved(unknowns[name], length * step[name]) for name, p in objective.problems.items()}
        return objective(new, unknowns).astype(gain.dtype), (new, length)

    # A coupling that is not convex can leave a direction nearly flat, and the step along it enormous.
    new, length = backtrack(
        trial, objective(unknowns).astype(gain.dtype), (dict(unknowns), 0 * gain), 2.0**-30
    )
    return Descent(new, gain, inner, length)
