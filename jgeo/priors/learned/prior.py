"""The learned prior: a network proposes, and an ordinary inversion has the last word."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jgeo.errors import InputError, warn
from jgeo.joint.invert import solvers_of
from jgeo.joint.members import members
from jgeo.joint.result import JointResult
from jgeo.objective.differences import cell_length
from jgeo.objective.problem import Problem
from jgeo.objective.regularisers import Smallness, Smoothness
from jgeo.priors.learned.draws import draws_about
from jgeo.priors.learned.linear import channel_of
from jgeo.priors.learned.proposal import Proposal, propose
from jgeo.priors.learned.training import train
from jgeo.priors.learned.weights import load_network
from jgeo.priors.prior import Prior
from jgeo.priors.smooth import Smooth
from jgeo.priors.together import together
from jgeo.solvers.invert import solve
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver
from jgeo.synthetic.geologies import generator_of

LITTLE = 0.75  # of the signal: a proposal that explains less is out of its depth
FLOOR = 0.1  # the least that the last inversion lets a cell vary, as a share of the RMS deviation
LENGTH = 0.1  # over which it smooths its changes, as a share of the mesh's depth


class Learned(Prior):
    """Ground like the random geologies on which a network was trained, for gravity and magnetic data.

    The network proposes a mean and a deviation for each cell. An ordinary inversion then fits the data from
    that mean, within the bounds, and changes most where the deviation is large. A result's `fields` hold
    the `proposal`, the `deviation`, and the `lower` and `upper` end of a 90% interval. Its `settings` hold
    the share of the signal that the proposal `explained`. A joint result's `separate` ones are `Smooth`'s.

    Args:
        network: a folder that `Learned.train` wrote. By default the package's own weights.
    """

    name: ClassVar[str] = "learned"
    train: ClassVar[Any] = staticmethod(train)

    network: str | os.PathLike[str] | None = eqx.field(default=None, static=True)

    def invert(self, problem: Problem, solver: Solver | None, progress: bool) -> Result:
        return self._results([problem], [solver], ["inverting" if progress else None])[0]

    def invert_joint(self, problems: Mapping[str, Problem], **options: Any) -> JointResult:
        progress, solvers = options.pop("progress", False), options.pop("solvers", None)
        apart = "coupling" in options and options["coupling"] is None
        if other := [name for name in options if name != "coupling" or not apart]:
            raise InputError(
                f"the learned prior ties the models by itself, and takes no {other[0]}; leave it out"
            )
        tasks, methods = list(problems.values()), list(solvers_of(problems, solvers).values())
        if sorted(map(channel_of, tasks)) != [0, 1]:
            raise InputError(
                f"the learned prior joins one density and one magnetic model, not {tuple(problems)}; "
                "give data that see the same model as terms of one Problem"
            )
        bars = [name if progress else None for name in problems]
        if apart:
            results = [
                self._results([p], [s], [bar])[0] for p, s, bar in zip(tasks, methods, bars, strict=True)
            ]
            return together(problems, results, results, scheme=type(self).__name__, coupling="none")
        results, smooth = (
            self._results(tasks, methods, bars),
            [Smooth().invert(p, None, False) for p in tasks],
        )
        return together(problems, smooth, results, scheme=type(self).__name__, coupling=self.name)

    def restated(self, problem: Problem, result: Result) -> Problem:
        return _around(
            problem,
            result.fields["proposal"],
            result.fields["deviation"],
            float(result.settings["explained"]),
        )

    def draws(
        self, problems: Mapping[str, Problem], result: Result | JointResult, key: PRNGKeyArray, count: int
    ) -> dict[str, Float[np.ndarray, "draws *shape"]]:
        rng = generator_of(key)
        return {name: draws_about(problems[name], r, rng, count) for name, r in members(result).items()}

    def _results(
        self, problems: Sequence[Problem], solvers: Sequence[Solver | None], bars: Sequence[str | None]
    ) -> list[Result]:
        for problem in problems:
            channel_of(problem)
            if "weighting" not in problem.defaults:
                raise InputError(
                    "the learned prior weights the cells itself; leave out weighting and depth_exponent"
                )
        proposals = propose(load_network(self.network, problems[0].mesh.ndim)[0], problems)
        return list(map(self._fitted, problems, proposals, solvers, bars))

    def _fitted(self, problem: Problem, proposal: Proposal, solver: Solver | None, bar: str | None) -> Result:
        result = solve(_around(problem, proposal.mean, proposal.deviation, proposal.explained), solver, bar)
        model = np.asarray(result.model)
        fields = {
            "proposal": proposal.mean,
            "deviation": proposal.deviation * (np.asarray(problem.lower) < np.asarray(problem.upper)),
            "lower": np.clip(np.minimum(proposal.lower, model), problem.lower, problem.upper),
            "upper": np.clip(np.maximum(proposal.upper, model), problem.lower, problem.upper),
        }
        notes = [] if self.network is None else [("network", os.fspath(self.network))]
        if proposal.explained < LITTLE:
            text = (
                f"the network's proposal explains only {proposal.explained:.0%} of the signal, so "
                "this ground is unlike its training and its deviations do not hold; check for a regional "
                "field or remanence, and compare with prior='smooth'"
            )
            warn(f"{problem.forward.kind}: {text}")
            notes.append(("learned", text))
        numbers = {"explained": proposal.explained}
        fields, numbers = jax.device_put(
            jax.tree.map(lambda x: np.asarray(x, model.dtype), (fields, numbers))
        )
        return dataclasses.replace(
            result,
            fields=result.fields | fields,
            settings=result.settings | numbers,
            notes=(*result.notes, *notes),
        )


def _around(problem: Problem, mean: Any, deviation: Any, explained: float) -> Problem:
    """`problem` with the proposal as its reference, and with weights from the deviation."""
    mesh = problem.mesh
    mean, deviation = np.where(mesh.rock, mean, problem.start), np.where(mesh.rock, deviation, 0)
    floor = FLOOR + 10 * (1 - explained) ** 2  # a poor proposal has poor deviations too
    allowed = np.hypot(deviation, floor * np.sqrt(np.mean(deviation[mesh.rock] ** 2)) + 1e-30)
    changes = {"reference": mean, "start": mean, "weights": allowed.min() / allowed}
    if "regulariser" in problem.defaults:
        cells = float(LENGTH * mesh.widths[-1].sum() / cell_length(mesh))
        changes["regulariser"] = Smallness() + Smoothness() * cells**2
    return problem.replace(**changes)
