"""The prior of a few uniform bodies with sharp edges."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jgeo.errors import InputError, warn
from jgeo.joint.invert import solvers_of
from jgeo.joint.members import members
from jgeo.joint.result import JointResult
from jgeo.objective.checks import traced
from jgeo.objective.problem import Problem
from jgeo.priors.bodies.beliefs import Beliefs
from jgeo.priors.bodies.doubts import second_opinion
from jgeo.priors.bodies.draws import WORK, draws, searches
from jgeo.priors.bodies.fit import Fitter
from jgeo.priors.bodies.moves import Moves
from jgeo.priors.bodies.outline import Grid
from jgeo.priors.bodies.posterior import Posterior, fitter_for
from jgeo.priors.bodies.remainder import blurred, remainder
from jgeo.priors.bodies.seeds import Seeds
from jgeo.priors.prior import Prior
from jgeo.priors.smooth import Smooth
from jgeo.priors.together import together
from jgeo.solvers.invert import solve
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver
from jgeo.synthetic.geologies import generator_of

Problems = Mapping[str, Problem]
DRAWS = 24


class Bodies(Prior):
    """A few uniform bodies with sharp edges, in ground that otherwise varies little.

    It searches for blocks, pods, pipes, dykes and sills, and keeps as many as the evidence supports. Every
    model shares their outlines, but has its own contrast for each, which may be zero. The result is the
    mean of the likely sets of bodies, so edges are as sharp as the data make them. An ordinary inversion
    then fits what is left. The search is no JAX program: it does not run under `jit`, `vmap` or `grad`.

    `fields["bodies"]` holds the bodies' own contrasts, and `settings` their count and the share of the
    anomaly that they explain.

    Args:
        effort: scales the time spent on searching, which at 1 is at most about ten seconds.
        key: for the search's random choices. By default a fixed one.
    """

    name: ClassVar[str] = "bodies"

    effort: float = eqx.field(default=1.0, static=True, kw_only=True)
    key: PRNGKeyArray | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.effort, int | float) or not 0 < self.effort < np.inf:
            raise InputError(f"effort is {self.effort!r}; give a positive number, such as 1")

    def invert(self, problem: Problem, solver: Solver | None, progress: bool) -> Result:
        return self._invert({"": problem}, {"": solver}, progress)[1][0]

    def invert_joint(self, problems: Problems, **options: Any) -> JointResult:
        solvers, progress = options.pop("solvers", None), options.pop("progress", False)
        if alone := options.get("coupling", True) is None:
            del options["coupling"]
        if options:
            raise InputError(
                f"the prior {self.name!r} ties the models by their bodies' outlines, and takes no "
                f"{next(iter(options))}; leave that out, or choose the prior 'smooth'"
            )
        named = solvers_of(problems, solvers)
        if alone:
            results = [self._invert({name: p}, named, progress)[1][0] for name, p in problems.items()]
            return together(problems, results, results, scheme=type(self).__name__, coupling="none")
        stages = self._invert(problems, named, progress)
        return together(problems, *stages, scheme=type(self).__name__, coupling="shared outlines")

    def draws(
        self, problems: Problems, result: Result | JointResult, key: PRNGKeyArray, count: int
    ) -> dict[str, np.ndarray]:
        """Likely sets of bodies, each with the smooth remainder, which is taken as unsure by its own size."""
        random, named, found = generator_of(key), members(result), {}
        apart = isinstance(result, JointResult) and result.coupling == "none"
        for group in [{name: p} for name, p in problems.items()] if apart else [problems]:
            smooth = [Smooth().invert(problem, None, False) for problem in group.values()]
            posterior = self._posterior(group, smooth, False, count)
            painted = np.array(list(posterior.painted(posterior.fitter.contrasts))[:count])
            for index, (name, problem) in enumerate(group.items()):
                bodies = (
                    posterior.of(index, painted.swapaxes(0, 1)).swapaxes(0, 1).reshape(-1, *problem.shape)
                )
                model, rock = np.asarray(named[name].model), problem.mesh.rock
                rest = model - np.asarray(problem.reference) - np.asarray(named[name].fields["bodies"])
                noise = np.array([blurred(n, rock.ndim, 2) for n in random.standard_normal(bodies.shape)])
                change = bodies - np.asarray(named[name].fields["bodies"]) + rest * noise / noise.std()
                found[name] = np.clip(
                    model + change * rock, np.asarray(problem.lower), np.asarray(problem.upper)
                )
        return found

    def _invert(
        self, problems: Problems, solvers: Mapping[str, Solver | None], progress: bool
    ) -> tuple[list[Result], list[Result]]:
        """Each problem's smooth inversion, and its result under this prior."""
        self._check(problems)
        smooth = [Smooth().invert(p, solvers.get(name), progress) for name, p in problems.items()]
        if any(result.status == "invalid" for result in smooth):
            return smooth, smooth
        posterior, results = self._posterior(problems, smooth, progress, DRAWS), []
        for index, (name, problem) in enumerate(problems.items()):
            mean, variance = (posterior.of(index, m).reshape(problem.shape) for m in posterior.moments)
            rest = remainder(problem, smooth[index], mean, variance, posterior.best.clutter[index])
            result = solve(rest, solvers.get(name), f"{name} remainder".strip() if progress else None)
            if smooth[index].fitted and not result.fitted:  # what is left lies away from the bodies
                anywhere = rest.replace(weights=np.broadcast_to(problem.weights, problem.shape))
                result = min(result, solve(anywhere, solvers.get(name)), key=lambda r: float(r.chi2))
            results.append(_described(result, problem, mean, posterior, index))
        return smooth, self._judged(problems, posterior, results)

    def _check(self, problems: Problems) -> None:
        if traced(list(problems.values()), self.key):
            raise InputError(
                f"the prior {self.name!r} searches among sets of bodies, which jit, vmap and grad cannot "
                "trace; call it outside them, or choose the prior 'smooth'"
            )
        if any(problem.parametrisation is not None for problem in problems.values()):
            raise InputError(
                f"the prior {self.name!r} draws bodies on cells; leave out the problem's parameters"
            )

    def _beliefs(self, problems: Problems, free: Beliefs) -> Beliefs:
        """What is expected of a body, given what is expected of one of any rock."""
        return free

    def _judged(self, problems: Problems, posterior: Posterior, results: list[Result]) -> list[Result]:
        """The results, with whatever else this prior has to say of them."""
        if not posterior.best.bodies:
            warn("the data show no distinct body, so the model is a smooth one")
        return results

    def _posterior(
        self, problems: Problems, smooth: Sequence[Result], progress: bool, count: int
    ) -> Posterior:
        from threadpoolctl import threadpool_limits
        from tqdm.auto import tqdm

        random, mesh = generator_of(0 if self.key is None else self.key), smooth[0].mesh
        with (
            threadpool_limits(1, "blas"),  # the matrices are too small to share out
            tqdm(total=1, desc="bodies", disable=not progress, leave=False, bar_format="{l_bar}{bar}") as bar,
        ):
            free = fitter_for(list(problems.values()), [np.asarray(r.model) for r in smooth], random)
            fitter = Fitter(free.sketch, self._beliefs(problems, free.beliefs))
            moves, rival = Moves(fitter, Seeds(fitter.sketch, fitter.beliefs.grid), random), None
            fits = searches(moves, self.effort, lambda done: bar.update(done - bar.n))
            if len(fits) == 1 and fitter.work >= self.effort * WORK:
                warn(
                    f"the search for bodies ran out of time with {len(fits[0].bodies)} found, and the rest "
                    f"is fitted smoothly; for more, give prior=jgeo.{type(self).__name__}(effort=...) "
                    f"an effort above {self.effort:g}, or invert a smaller area"
                )
            if fitter.beliefs.rocks is not None:
                rival, again = second_opinion(moves, fits[0], free.beliefs, self.effort * WORK / 8)
                fits = sorted([*fits, again], key=lambda fit: fit.score)
            likely = [fit.bodies for fit in draws(fitter, fits, count, random)]
        grid = fitter.beliefs.grid
        return Posterior(fitter, fits[0], likely, grid if grid.size == mesh.size else Grid.of(mesh), rival)


def _described(
    result: Result, problem: Problem, mean: np.ndarray, posterior: Posterior, index: int
) -> Result:
    """`result` with the bodies' own model, their count, and the share of the anomaly that they explain."""
    anomaly, count = np.sum(posterior.fitter.sketch.data[index] ** 2), len(posterior.best.bodies)
    explained = max(0.0, 1 - np.sum(posterior.best.residual[index] ** 2) / anomaly) if anomaly else 0.0
    bodies = f"{count} bodies explain" if count != 1 else "1 body explains"
    note = f"{bodies} {explained:.1%} of the squared anomaly; the rest is noise or is fitted smoothly"
    dtype = problem.data.dtype
    settings = {"bodies": np.int32(count), "explained": dtype.type(explained)}
    return dataclasses.replace(
        result,
        settings=result.settings | jax.device_put(settings),
        fields=result.fields | {"bodies": jax.device_put((mean * problem.mesh.rock).astype(dtype))},
        notes=(*result.notes, ("bodies", note)),
    )
