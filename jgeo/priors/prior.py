"""What a prior is."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from jgeo.joint.result import JointResult
from jgeo.objective.problem import Problem
from jgeo.solvers.result import Result
from jgeo.solvers.solver import Solver


class Prior(eqx.Module):
    """An assumption about the ground, as a recipe of regularisers, couplings, solvers and schemes.

    A subclass has a `name` and two methods, to which `invert` and `invert_joint` hand their arguments.
    It refuses an argument that it cannot honour.
    """

    name: ClassVar[str] = "custom"

    @abc.abstractmethod
    def invert(self, problem: Problem, solver: Solver | None, progress: bool) -> Result:
        """One data set under this assumption."""

    @abc.abstractmethod
    def invert_joint(self, problems: Mapping[str, Problem], **options: Any) -> JointResult:
        """Several. `options` holds `progress`, and those arguments of `invert_joint` that the user set."""

    def restated(self, problem: Problem, result: Result) -> Problem | None:
        """`problem` with the regulariser, weights and reference that gave `result`; None if there are none.

        Measures of uncertainty and resolution take χ² + α·penalty from it. It reads what was chosen from
        the result, not from the prior, so that a result from a file serves too.
        """
        return None

    def draws(
        self, problems: Mapping[str, Problem], result: Result | JointResult, key: PRNGKeyArray, count: int
    ) -> Mapping[str, Float[ArrayLike, "draws *shape"]] | None:
        """About `count` models from its own posterior, by name; None to sample `restated` instead."""
        return None

    def signed(self, result: Result) -> Result:
        """`result` with this prior's name on it."""
        return dataclasses.replace(result, labels=result.labels._replace(prior=self.name))
