"""Whether the data contradict the rocks' values: a second search, with bodies of any rock."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jgeo.priors.bodies.beliefs import Beliefs
from jgeo.priors.bodies.fit import Body, Fit, Fitter
from jgeo.priors.bodies.mixture import Vector
from jgeo.priors.bodies.moves import Moves
from jgeo.priors.bodies.search import search

DECISIVE = 6.0  # the gain in −2 log evidence that counts against the listed values
FREEDOM = 4.5  # what a free contrast usually costs in evidence, beside one that is listed rightly
APART, FAR = 0.35, 0.9  # distances from the nearest listed rock, over a body's own contrasts


class Rival(NamedTuple):
    """The best bodies of any rock."""

    fitter: Fitter
    fit: Fit


def second_opinion(moves: Moves, best: Fit, free: Beliefs, work: float) -> tuple[Rival, Fit]:
    """Bodies whose contrasts are let go, and the best bodies of known rocks that those lead back to."""
    fitter, released = moves.fitter, Fitter(moves.fitter.sketch, free)

    def restated(bodies: Sequence[Body], old: Beliefs, new: Beliefs) -> list[Body]:
        return [replace(b, numbers=new.numbers(b.shape, old.contrast(b.numbers))) for b in bodies]

    fit = search(replace(moves, fitter=released), work, restated(best.bodies, fitter.beliefs, free))
    if not fit.bodies or fit.score > best.score + FREEDOM * len(free.scales) * len(fit.bodies):
        return Rival(released, fit), best
    start = map(moves.of_a_rock, restated(fit.bodies, free, fitter.beliefs), released.stiffness(fit))
    return Rival(released, fit), search(moves, work, list(start))


def objection(rival: Rival, best: Fit, rocks: np.ndarray) -> Vector | None:
    """The contrasts of a strong body that is none of the `rocks`, if the data call for one."""
    fitter, fit = rival
    if not fit.bodies:
        return None
    contrasts, strengths = fitter.contrasts(fit.bodies), fitter.strengths(fit)
    misses = np.sum(fitter.stiffness(fit)[:, None] * (contrasts[:, None] - rocks) ** 2, axis=-1).min(1)
    distances = np.sqrt(misses / (strengths + 1e-30)) * (strengths >= 0.05 * strengths.max())
    gain = best.score - fit.score + FREEDOM * contrasts.size * (distances.max() > FAR)
    return contrasts[distances.argmax()] if gain > DECISIVE and distances.max() > APART else None
