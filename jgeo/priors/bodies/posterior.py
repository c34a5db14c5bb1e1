"""From problems to the bodies that may lie under them, and from those to mean models."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jgeo.objective.problem import Problem
from jgeo.priors.bodies.beliefs import USUAL, Beliefs
from jgeo.priors.bodies.doubts import Rival
from jgeo.priors.bodies.fit import Body, Fit, Fitter, paint
from jgeo.priors.bodies.outline import Grid
from jgeo.priors.bodies.sketch import Sketch, sketched

LARGEST = 80_000  # cells to search on; a larger mesh has its columns merged


def fitter_for(
    problems: Sequence[Problem], smooth: Sequence[np.ndarray], random: np.random.Generator
) -> Fitter:
    """A fitter of bodies of any rock, given each problem's `smooth` model."""
    mesh = problems[0].mesh
    stride = math.ceil((mesh.size / LARGEST) ** (1 / (mesh.ndim - 1)))
    sketch = Sketch.of(
        [sketched(p, model, stride, random) for p, model in zip(problems, smooth, strict=True)]
    )
    usual, limits = [], []
    for problem, model in zip(problems, smooth, strict=True):
        reference, lower, upper = (
            np.broadcast_to(x, problem.shape)[..., mesh.rock]
            for x in (problem.reference, problem.lower, problem.upper)
        )
        peak = np.abs(model[..., mesh.rock] - reference).max()
        usual.append(USUAL.get(problem.forward.model_unit, (2.5 * peak or 1.0, 1.0)))
        limits.append([(lower - reference).min(), (upper - reference).max()])
    beliefs = Beliefs.of_any_rock(
        Grid.of(mesh, stride), *(np.array(x)[sketch.owners.argmax(0)] for x in (usual, limits))
    )
    return Fitter(sketch, beliefs)


@dataclass(frozen=True)
class Posterior:
    """The best fit that was found, and equally likely sets of bodies, to be drawn on the mesh's `grid`.

    Where the rocks are known, the `rival` is the best fit without that knowledge.
    """

    fitter: Fitter
    best: Fit
    draws: list[tuple[Body, ...]]
    grid: Grid
    rival: Rival | None

    def painted(
        self, values: Callable[[Sequence[Body]], np.ndarray]
    ) -> Iterator[Float[np.ndarray, "k cells"]]:
        """Each draw as a model in which its bodies have these `values`."""
        return (paint(bodies, values(bodies), self.grid) for bodies in self.draws)

    @cached_property
    def moments(self) -> Float[np.ndarray, "2 properties cells"]:
        """The mean and the variance of the contrasts.

        A draw counts inversely to its squared norm, which gives the mean of least relative error.
        """
        coarse = self.fitter.beliefs.grid
        volumes = coarse.table[3:].prod(0)
        norms = np.array(
            [paint(b, self.fitter.contrasts(b), coarse) ** 2 @ volumes for b in self.draws], float
        )
        weights = 1 / (norms + 0.3 * norms.mean(0) + 1e-30)
        sums = np.zeros((2, norms.shape[1], self.grid.size))
        for weight, model in zip(weights / weights.sum(0), self.painted(self.fitter.contrasts), strict=True):
            sums += weight[:, None] * [model, model**2]
        return np.array([sums[0], (sums[1] - sums[0] ** 2).clip(0)])

    def of(self, index: int, values: Float[np.ndarray, "properties cells"]) -> Float[np.ndarray, "own cells"]:
        """The properties that belong to one problem."""
        return values[self.fitter.sketch.owners[index] > 0]
