"""The default prior: smooth ground, whose depth profile and smoothing length follow from the data."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, ScalarLike

from jgeo.errors import InputError
from jgeo.joint.coupling import Coupling, structure
from jgeo.joint.invert import solve_joint, solvers_of
from jgeo.joint.result import JointResult
from jgeo.joint.schedule import Schedule
from jgeo.joint.sequential import Sequential
from jgeo.mesh import Mesh
from jgeo.objective.checks import cast, on_device, require, shaped, traced
from jgeo.objective.differences import Model, cell_length
from jgeo.objective.dip import DipSmoothness
from jgeo.objective.problem import Problem
from jgeo.objective.regularisers import Regulariser, Smallness, Smoothness
from jgeo.physics.operator import Operator
from jgeo.priors.envelope import UNIFORM, envelope_weights, find_envelope
from jgeo.priors.prior import Prior
from jgeo.priors.source_depth import source_depth
from jgeo.solvers.compact import Compact
from jgeo.solvers.data_space import DataSpace
from jgeo.solvers.invert import solve
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver

Settings = dict[str, Any]

ALONG_DIP = 2.0  # times the usual smoothing length
FLOOR = 0.01  # the least that a cell may vary, as a share of the most
# Each model has its own smoothing length, so the two look less alike, and swell more as they are aligned.
# On random geologies, fast heating and an early end save steps, and hardly move the mean error.
SCHEDULE = Schedule(least_reduction=4, most_reduction=30, growth=1.05, heating=8, gentle=5)


class Smooth(Prior):
    """Smooth ground: a Gaussian prior that varies most at a depth chosen from the data.

    The data's spectrum gives the depth to the shallowest sources. That sets the smoothing length, and
    the weights: a cell at depth z may vary as (z/p · exp(1 − z/p))^a, with p the `peak_depth` and a the
    `depth_power`. All four are in the result's `settings`.

    A model of vectors, or one with a dip, is then reweighted by its own size, which the result keeps as
    `fields["envelope"]`. In a joint inversion, models without one narrow it if they look alike.

    It changes only the regulariser and the weighting that a problem left at their defaults, and only for
    gravity or magnetic data. `Compact` and `DataSpace`, which are priors in themselves, keep their weights.
    Under `jit` and `vmap` it chooses alike, by a call to the host; derivatives hold the choice fixed.

    Args:
        source_depth: metres from the ground to the shallowest sources, if known.
        length: the smoothing length in metres.
        dip, strike: draw sheets along these planes. `DipSmoothness`, as the regulariser, only smooths.
    """

    name: ClassVar[str] = "smooth"

    source_depth: ScalarLike | None = eqx.field(default=None, kw_only=True)
    length: ScalarLike | None = eqx.field(default=None, kw_only=True)
    dip: ArrayLike | None = eqx.field(default=None, kw_only=True)
    strike: ArrayLike | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        for name in ("source_depth", "length"):
            if (value := getattr(self, name)) is not None:
                require(name, value, lambda x: np.isfinite(x) & (x > 0), "give a positive number of metres")
        if self.dip is None and self.strike is not None:
            raise InputError("a strike alone gives no plane; give its dip too")

    def invert(self, problem: Problem, solver: Solver | None, progress: bool) -> Result:
        chosen = self._enveloped(problem, solver, self._choose(problem, solver))
        result = solve(self._stated(problem, chosen), solver, "inverting" if progress else None)
        return self._recorded(result, chosen)

    def invert_joint(self, problems: Mapping[str, Problem], **options: Any) -> JointResult:
        named = solvers_of(problems, options.get("solvers"))
        chosen = {name: self._choose(problem, named[name]) for name, problem in problems.items()}
        if not isinstance(options.get("coupling"), Coupling) and any(chosen.values()):
            options.setdefault("scheme", Sequential(schedule=SCHEDULE, opening=1))
        narrowed = [name for name, problem in problems.items() if self._takes_envelope(problem, chosen[name])]
        others = {name: problem for name, problem in problems.items() if name not in narrowed}
        guides, alone = [], {}
        if narrowed and (others or options.get("guides")) and options.get("coupling", True) is not None:
            alone = {name: self.invert(p, named[name], False) for name, p in problems.items()}
            guides = [structure(alone[name].model, p.reference, p.mesh) for name, p in others.items()]
            guides += map(jnp.asarray, options.get("guides", {}).values())
        for name in narrowed:
            chosen[name] = self._enveloped(problems[name], named[name], chosen[name], guides)
        result = solve_joint({name: self._stated(p, chosen[name]) for name, p in problems.items()}, **options)
        separate = alone.values() or map(self._recorded, result.separate_results, chosen.values())
        return dataclasses.replace(
            result,
            results=tuple(map(self._recorded, result.results, chosen.values())),
            separate_results=tuple(separate),
        )

    def restated(self, problem: Problem, result: Result) -> Problem:
        recorded = result.settings | result.fields
        return Smooth(dip=recorded.get("dip"), strike=recorded.get("strike"))._stated(problem, recorded)

    def _choose(self, problem: Problem, solver: Solver | None) -> Settings:
        """The settings that will act on this problem."""
        terms = [index for index, o in enumerate(problem.operators) if _is_potential_field(o)]
        suits = terms and not isinstance(solver, Compact | DataSpace)
        unset = problem.defaults if suits else frozenset()
        if terms and "regulariser" not in unset and (self.dip is not None or self.length is not None):
            raise InputError(
                "the dip or smoothing length would have no effect, as the problem has its own regulariser or "
                "the solver uses none; use the default solver, or put DipSmoothness in the regulariser"
            )
        if not unset:
            return {}
        depth = _measured_depth(problem, terms) if self.source_depth is None else self.source_depth
        chosen = {"source_depth": depth} | settings_for(problem.mesh, depth)
        if self.length is not None:
            chosen["smoothing_length"] = self.length
        elif self.dip is not None:
            chosen["smoothing_length"] *= ALONG_DIP
        idle = {"regulariser": ["smoothing_length"], "weighting": ["peak_depth", "depth_power"]}
        unused = [name for part, names in idle.items() if part not in unset for name in names]
        return {name: cast(x, problem.data.dtype) for name, x in chosen.items() if name not in unused}

    def _takes_envelope(self, problem: Problem, chosen: Settings) -> bool:
        return "peak_depth" in chosen and (self.dip is not None or len(problem.shape) > problem.mesh.ndim)

    def _enveloped(
        self, problem: Problem, solver: Solver | None, chosen: Settings, guides: Sequence[Model] = ()
    ) -> Settings:
        """The settings, with the envelope if the model takes one."""
        if not self._takes_envelope(problem, chosen):
            return chosen
        first = solve(self._stated(problem, chosen), solver).model
        if self.length is None and self.dip is None and "smoothing_length" in chosen:
            chosen = chosen | {"smoothing_length": UNIFORM * chosen["smoothing_length"]}
        return chosen | {"envelope": find_envelope(self._stated(problem, chosen), solver, first, guides)}

    def _stated(self, problem: Problem, chosen: Settings) -> Problem:
        changes: dict[str, Any] = {}
        if "smoothing_length" in chosen:
            cells = chosen["smoothing_length"] / cell_length(problem.mesh)
            changes["regulariser"] = Smallness() + self._smoothness(problem.mesh) * cells**2
        if "peak_depth" in chosen:
            changes["weights"] = profile_weights(problem.mesh, chosen["peak_depth"], chosen["depth_power"])
        if "envelope" in chosen:
            changes["weights"] = envelope_weights(chosen["envelope"], changes["weights"])
        return problem.replace(**changes) if changes else problem

    def _smoothness(self, mesh: Mesh) -> Regulariser:
        if self.dip is None:
            return Smoothness()
        if (self.strike is None) != (mesh.ndim == 2):
            raise InputError(
                "a dip in 3D needs its strike too"
                if mesh.ndim == 3
                else "a profile takes no strike; give the apparent dip, positive towards growing distance"
            )
        return DipSmoothness(self.dip, 0.0 if self.strike is None else self.strike)

    def _recorded(self, result: Result, chosen: Settings) -> Result:
        settings = {name: on_device(x) for name, x in chosen.items()}
        fields = {"envelope": settings.pop("envelope")} if "envelope" in chosen else {}
        for name in ("dip", "strike") if "smoothing_length" in chosen else ():
            if (given := getattr(self, name)) is not None:
                angles = shaped(name, given, result.mesh.shape, result.chi2.dtype)
                if angles.ndim:
                    fields[name] = jnp.broadcast_to(angles, result.mesh.shape)
                else:
                    settings[name] = on_device(angles)
        more: Settings = {"settings": result.settings | settings, "fields": result.fields | fields}
        return self.signed(dataclasses.replace(result, **more))


def settings_for(mesh: Mesh, depth: ScalarLike) -> Settings:
    """The peak depth, depth power and smoothing length for sources whose top is at `depth`.

    These laws give the least model error over the geologies of `jgeo.synthetic`, on meshes of several shapes.
    """
    widest = max(widths.sum() for widths in mesh.widths[:-1])
    base = min(mesh.widths[-1].sum(), 0.6 * widest)  # data see no deeper, however deep the mesh
    share = cast(depth, float) / base
    peak = 1.15 * base * share ** (2 / 3)
    return {"peak_depth": peak, "depth_power": 2.5 * share**0.5, "smoothing_length": 1.5 * peak}


def profile_weights(mesh: Mesh, peak: Any, power: Any) -> Any:
    """Weights, at most 1, that let the model vary most at the depth `peak`."""
    xp = jnp if traced(peak, power) else np
    surface = mesh.origin[-1] if mesh.ground is None else mesh.surface
    depth = np.maximum(surface - mesh.along(-1, mesh.centres[-1]), mesh.widths[-1].min() / 2) / peak
    return FLOOR / (FLOOR + xp.exp(power * (xp.log(depth) + 1 - depth)))


def _is_potential_field(operator: Operator) -> bool:
    return operator.decay in (2, 3, 4) and bool(operator.linear) and operator.positions is not None


def _measured_depth(problem: Problem, terms: list[int]) -> Any:
    """The least `source_depth` that these data terms give."""
    ends, mesh, trend = np.cumsum([0, *problem.counts]), problem.mesh, problem.trend_terms
    decays = [problem.operators[index].decay for index in terms]
    anomaly = problem.data
    if traced(problem.reference) or np.any(np.asarray(problem.reference)):
        anomaly = anomaly - problem.forward(jnp.broadcast_to(problem.reference, problem.shape))
    sloping, dtype = trend is not None and trend.shape[1] > len(terms), problem.data.dtype

    def measure(positions: list[Any], values: Any, sigma: Any) -> np.ndarray:
        rows = [slice(ends[index], ends[index + 1]) for index in terms]
        values, sigma = np.asarray(values), np.asarray(sigma)
        each = zip(positions, rows, decays, strict=True)
        return np.asarray(
            min(source_depth(mesh, p, values[r], sigma[r], d, sloping) for p, r, d in each), dtype
        )

    inputs = [problem.operators[index].positions for index in terms], anomaly, problem.sigma
    if not traced(inputs):
        return measure(*inputs)
    inputs = jax.lax.stop_gradient(inputs)
    return jax.pure_callback(measure, jax.ShapeDtypeStruct((), dtype), *inputs, vmap_method="sequential")
