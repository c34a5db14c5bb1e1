"""The joint objective, as a pure function in the units of χ²."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree, Scalar, ScalarLike

from jgeo.errors import InputError, require_inversion_memory
from jgeo.joint.coupling import AnyCoupling, Coupling, ScaleFree
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.objective.checks import cast, require
from jgeo.objective.compiling import replaced
from jgeo.objective.couplings import cross_gradient
from jgeo.objective.differences import Model
from jgeo.objective.penalty import scaled, total
from jgeo.objective.problem import Problem

Unknowns = dict[str, Array]
Numbers = Mapping[str, ScalarLike] | ScalarLike


class JointObjective(eqx.Module):
    """Σ emphasis·(χ² + α·penalty) + weight·coupling, as a function of the unknowns by name.

    With every emphasis 1, minus half of it is the log posterior. It knows nothing of the bounds.

    Args:
        problems: by name, on one mesh.
        coupling: a `Coupling`; a function `(a, b, mesh)` of each pair of models, each less its reference and
            over its scale; or None.
        alphas, emphasis, scales: one number for all, or one by name.
        weight: on the coupling.
        guides: fixed models, by name.
    """

    problems: dict[str, Problem]
    coupling: Coupling | None
    alphas: dict[str, Scalar]
    emphasis: dict[str, Scalar]
    weight: Scalar
    guides: dict[str, Model]
    names: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        problems: Mapping[str, Problem],
        coupling: AnyCoupling | None = None,
        *,
        alphas: Numbers,
        weight: ScalarLike = 1.0,
        emphasis: Numbers = 1.0,
        scales: Numbers = 1.0,
        guides: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.problems, self.names = dict(problems), tuple(problems)
        fixed = checked_models(problems, guides or {})
        self.guides = {name: jnp.where(self.mesh.active, guide, 0) for name, guide in fixed.items()}
        self.alphas, self.emphasis = self._each("alphas", alphas), self._each("emphasis", emphasis)
        self.weight = cast(weight, self.dtype)
        if not isinstance(coupling, Coupling | None):
            references = {name: problem.reference for name, problem in problems.items()}
            each = self._each("scales", scales, tuple(fixed))
            coupling = ScaleFree(coupling, references, each, self.names, tuple(fixed))  # type: ignore[arg-type]
        self.coupling = coupling

    @classmethod
    def of(
        cls,
        problems: Mapping[str, Problem],
        result: JointResult,
        coupling: AnyCoupling | None = cross_gradient,
        **changes: Any,
    ) -> "JointObjective":
        """The objective with `result.weights`, but for `changes`. Name the coupling: a result holds none."""
        if not isinstance(result, JointResult) or set(result) != set(problems):
            raise InputError("give the problems by name, and what invert_joint returned for them")
        name = coupling_name(coupling)
        if name != result.coupling:
            raise InputError(
                f"the result was coupled by {result.coupling}, not by {name}; give that coupling"
            )
        for key, problem in problems.items():
            if (prior := result[key].labels.prior) and problem.defaults:
                raise InputError(
                    f"the prior {prior!r} chose its own penalty for {key!r}, which the problem lacks; "
                    "invert without a prior, or state the regulariser and the depth exponent in the problem"
                )
        return cls(problems, coupling, guides=result.guides, **result.weights | changes)

    def _each(self, argument: str, values: Numbers, more: tuple[str, ...] = ()) -> dict[str, Scalar]:
        names = self.names + more
        named = values if isinstance(values, Mapping) else dict.fromkeys(names, values)
        if set(named) != set(names):
            raise InputError(f"{argument} names {tuple(named)}; give one number, or one for each of {names}")
        return {name: cast(named[name], self.dtype) for name in names}

    @property
    def mesh(self) -> Mesh:
        return self.problems[self.names[0]].mesh

    @property
    def dtype(self) -> Any:
        return self.problems[self.names[0]].data.dtype

    def __call__(self, unknowns: Mapping[str, PyTree], at: Unknowns | None = None) -> Scalar:
        """The value for each problem's model, or its parameters. `at` fixes any reweighting."""
        return total(self.parts(unknowns, at))

    def parts(self, unknowns: Mapping[str, PyTree], at: Unknowns | None = None) -> list[Array]:
        """The terms: arrays, to be squared and summed, and scalars."""
        flat, parts = self._flattened(unknowns), []
        for name in self.names:
            problem, x = self.problems[name], flat[name]
            penalty = scaled(problem.penalty_parts((at or flat)[name])(x), self.alphas[name])
            parts += scaled([problem.whiten(problem.predict(x)), *penalty], self.emphasis[name])
        return parts + scaled(self.coupling_parts(flat), self.weight)

    def coupling_parts(self, unknowns: Unknowns) -> list[Array]:
        """The coupling's terms, without the weight."""
        return [] if self.coupling is None else self.coupling.parts(self.models(unknowns), self.mesh)

    def models(self, unknowns: Unknowns) -> dict[str, Model]:
        """Each model, and then each guide."""
        return {name: self.problems[name].model_of(unknowns[name]) for name in self.names} | self.guides

    def replace(self, **numbers: Any) -> "JointObjective":
        """A copy with another `weight`, or other `alphas` or `emphasis`."""
        if unknown := set(numbers) - {"weight", "alphas", "emphasis"}:
            raise InputError(f"{unknown.pop()!r} cannot be replaced; weight, alphas and emphasis can")
        return replaced(
            self,
            **{k: cast(v, self.dtype) if k == "weight" else self._each(k, v) for k, v in numbers.items()},
        )

    def _flattened(self, unknowns: Mapping[str, PyTree]) -> Unknowns:
        if not isinstance(unknowns, Mapping) or set(unknowns) != set(self.names):
            raise InputError(f"give a dict with the model, or the parameters, of each of {self.names}")

        def vector(problem: Problem, given: PyTree) -> Array:
            if getattr(given, "shape", None) == problem.shape:
                return jnp.asarray(given)
            if problem.layout is None:
                raise InputError(f"a model has shape {np.shape(given)}; its problem needs {problem.shape}")
            return jnp.asarray(problem.layout.flatten(given, self.dtype))

        return {name: vector(self.problems[name], unknowns[name]) for name in self.names}


def coupling_name(coupling: Any) -> str:
    if coupling is None:
        return "none"
    return (coupling if isinstance(coupling, Coupling) else Coupling(coupling)).name


def checked_models(problems: Mapping[str, Problem], guides: Mapping[str, ArrayLike]) -> dict[str, Any]:
    """Check that all the models lie on one mesh, and return the guides as arrays."""
    if not isinstance(problems, Mapping) or not all(isinstance(p, Problem) for p in problems.values()):
        raise InputError(
            "give the problems as a dict, such as {'density': gravity, 'susceptibility': magnetic}"
        )
    if not problems or len(problems) + len(guides) < 2:
        raise InputError("a joint inversion needs two problems, or one and a guide; for one, use jgeo.invert")
    first_name, first = next(iter(problems.items()))
    mesh, dtype = first.mesh, first.data.dtype
    for name, problem in problems.items():
        if problem.mesh is None:
            raise InputError(
                f"{name!r} has no mesh, which a coupling needs; give it mesh= and a parametrisation"
            )
        if problem.mesh != mesh:
            raise InputError(f"{name!r} is on {problem.mesh}, but {first_name!r} on {mesh}; use one mesh")
        if problem.data.dtype != dtype:
            raise InputError(
                f"{name!r} is {problem.data.dtype}, but {first_name!r} {dtype}; use one precision"
            )
    require_inversion_memory(2 * len(problems) * mesh.size)
    fixed = {name: cast(guide, dtype) for name, guide in guides.items()}
    for name, guide in fixed.items():
        if name in problems:
            raise InputError(f"{name!r} is both a problem and a guide; give the guide another name")
        if guide.shape != mesh.shape:
            raise InputError(f"the guide {name!r} has shape {guide.shape}; the mesh's is {mesh.shape}")
        require(
            f"the guide {name!r}", guide, lambda g: np.isfinite(g) | ~mesh.rock, "it must be finite in rock"
        )
    return fixed
