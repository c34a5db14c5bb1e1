"""Inverting traveltimes and gravity for one model, through a petrophysical law."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jgeo.errors import InputError
from jgeo.joint.result import JointResult, describe_joint, labelled_joint
from jgeo.joint.scheme import Scheme
from jgeo.joint.simultaneous import Simultaneous
from jgeo.joint.tied import Tied, stage
from jgeo.objective.checks import require, traced
from jgeo.objective.compiling import anonymous, compiled, has_foreign_code, replaced, stamp
from jgeo.objective.petrophysics import Law, gardner
from jgeo.objective.problem import Problem
from jgeo.solvers.invert import finish, prepared, warn_off_target
from jgeo.solvers.loop import Run, begin, iterate
from jgeo.solvers.result import Result


def invert_with_law(
    seismic: Problem,
    gravity: Problem,
    scheme: Scheme | None = None,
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
        scheme: by default `Simultaneous()`. `Alternating.as_published()` is the published loop.
        law: by default `gardner()`.
        progress: draw a bar (outside `jit` only).

    Warns:
        OffTargetWarning: for each data set that was not fitted.
    """
    scheme = Simultaneous() if scheme is None else scheme
    if not (isinstance(scheme, Scheme) and scheme.by_law):
        raise InputError(f"the scheme is {scheme!r}; give jgeo.Simultaneous() or jgeo.Alternating()")
    law = gardner() if law is None else law
    _check(seismic, gravity, law)
    method: Any = anonymous(scheme)
    solvers, steps = zip(*scheme.separate(), strict=True)  # type: ignore[attr-defined]
    tasks = [prepared(p, solver, scheme)[0] for p, solver in zip((seismic, gravity), solvers, strict=True)]
    if has_foreign_code(law):
        own = stamp(lambda rule, v: rule.velocity(rule.density(v)), law, seismic.reference)
        tasks[0] = replaced(tasks[0], stamp=(tasks[0].stamp, own))
    tied = Tied(tasks[0], tasks[1], anonymous(law))
    run = iterate(method, tied, _start(method, tied), "joint" if progress else None)

    loops = scheme.iterations if traced(run.steps) else max(int(run.steps), 1)
    each = zip(tasks, anonymous(solvers), steps, strict=True)
    separate = tuple(finish(p, stage(p, solver, None, loops * n)) for p, solver, n in each)
    word, alone = type(scheme).__name__, [type(solver).__name__ for solver in solvers]
    result = _finish(tied, run, separate)
    result = labelled_joint(result, (seismic, gravity), (word, word), alone, scheme=word, coupling="law")
    for name in result:
        warn_off_target(result[name], name)
    return result


def _check(seismic: Problem, gravity: Problem, law: Law) -> None:
    for name, problem, unit in (("seismic", seismic, "m/s"), ("gravity", gravity, "g/cm³")):
        if not isinstance(problem, Problem):
            raise InputError(f"{name} is a {type(problem).__name__}; give a jgeo.Problem")
        if problem.layout is not None:
            raise InputError(
                f"{name} has parameters, but a law ties cells; give both as data terms of one Problem"
            )
        if (found := problem.forward.model_unit or unit) != unit:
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


@compiled
def _start(scheme: Any, tied: Tied) -> Run:
    return begin(scheme, scheme.init(tied))


@compiled
def _finish(tied: Tied, run: Run, separate: tuple[Result, ...]) -> JointResult:
    return describe_joint(tied, run, separate, jnp.ones_like(run.state.chi2))
