"""Inverting traveltimes and gravity for one model, through a petrophysical law."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jgeo.errors import InputError
from jgeo.joint.result import JointResult, describe_members
from jgeo.joint.simultaneous import Simultaneous
from jgeo.joint.tied import LawScheme, Tied
from jgeo.objective.checks import require, traced
from jgeo.objective.petrophysics import Law, gardner
from jgeo.objective.problem import Problem
from jgeo.solvers.invert import warn_off_target
from jgeo.solvers.loop import Run, iterate
from jgeo.solvers.result import Result


def invert_with_law(
    seismic: Problem,
    gravity: Problem,
    scheme: LawScheme | None = None,
    *,
    law: Law | None = None,
    progress: bool = False,
) -> JointResult:
    """Find a velocity model that fits the times, and whose density by `law` fits the gravity.

    A law gives absolute density, so the gravity data must be the anomaly over a background: the density of
    the seismic problem's reference. The result's models are "velocity" and "density", the contrast with that
    background. Where no law holds, as in salt, tie the models by structure with `invert_joint` instead.

    Args:
        seismic: a problem for velocity in m/s, such as `tomography` makes.
        gravity: a problem for density contrast in g/cm³, on the same mesh.
        scheme: by default `Simultaneous()`. `Alternating()` is the published loop.
        law: by default `gardner()`.
        progress: draw a bar (outside `jit` only).

    Warns:
        OffTargetWarning: for each data set that was not fitted.
    """
    scheme = Simultaneous() if scheme is None else scheme
    if not isinstance(scheme, LawScheme):
        raise InputError(f"the scheme is {scheme!r}; give jgeo.Simultaneous() or jgeo.Alternating()")
    tied = _checked(seismic, gravity, gardner() if law is None else law)
    run = iterate(scheme, tied, scheme.init(tied), "joint" if progress else None)
    result = _finish(tied, run, scheme.separate(tied, run.steps), type(scheme).__name__)
    for name in result:
        warn_off_target(result[name], name)
    return result


def _checked(seismic: Problem, gravity: Problem, law: Law) -> Tied:
    for name, problem, unit in (("seismic", seismic, "m/s"), ("gravity", gravity, "g/cm³")):
        if not isinstance(problem, Problem):
            raise InputError(f"{name} is a {type(problem).__name__}; give a jgeo.Problem")
        if (found := getattr(problem.forward, "model_unit", unit)) != unit:
            raise InputError(f"the {name} problem's model is in {found}, not {unit}; give (seismic, gravity)")
    if seismic.mesh != gravity.mesh:
        raise InputError(f"seismic is on {seismic.mesh}, but gravity on {gravity.mesh}; use one mesh")
    if seismic.data.dtype != gravity.data.dtype:
        raise InputError(
            f"seismic is {seismic.data.dtype}, but gravity {gravity.data.dtype}; use one precision"
        )
    if not isinstance(law, Law):
        raise InputError(f"law is {law!r}; give jgeo.gardner(), or jgeo.Law(density, velocity)")
    if not traced(seismic.reference, law):
        background = np.broadcast_to(seismic.reference, seismic.shape)[seismic.mesh.rock]
        require("the seismic reference", background, lambda v: v > 0, "give the background's velocity in m/s")
        back = np.asarray(law.velocity(law.density(background)))
        if (bad := ~np.isclose(back, background, rtol=1e-3)).any():
            raise InputError(
                f"the law takes {background[bad][0]:g} m/s to a density and back to {back[bad][0]:g} m/s; "
                "its two functions must be each other's inverse"
            )
    return Tied(seismic, gravity, law)


@eqx.filter_jit
def _finish(tied: Tied, run: Run, separate: tuple[Result, Result], scheme: str) -> JointResult:
    state = run.state
    results = describe_members((tied.seismic, tied.gravity), (scheme, scheme), run)
    return JointResult(
        code=jnp.maximum(results[0].code, results[1].code),
        iterations=run.steps,
        records=run.history,
        results=results,
        separate_results=separate,
        guides={},
        weight=state.diagnostics["weight"],
        trust=jnp.ones_like(state.chi2),
        cross_gradient=state.diagnostics["cross_gradient"],
        likeness=state.diagnostics["likeness"],
        names=("velocity", "density"),
        scheme=scheme,
        coupling="law",
    )
