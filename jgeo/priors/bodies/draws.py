"""Draws from the posterior: several searches, and the spread around the best fit of each.

Potential fields cannot tell an ellipsoid from a confocal one of the same mass. That is the widest and the
most curved direction of the posterior, so each body is walked along it. The other directions are drawn by
randomised maximum likelihood.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jgeo.priors.bodies import outline
from jgeo.priors.bodies.fit import Body, Fit, Fitter, Shake
from jgeo.priors.bodies.moves import Moves
from jgeo.priors.bodies.search import search

SEARCHES, WORK = 4, 1e7  # the most at an effort of 1; the work is in cells drawn
RUNG = 0.2  # the step of a walk, in the logarithm of a body's least half-length
UNLIKELY = 12.0  # the rise in −2 log probability at which a walk ends
# Real bodies are no superellipsoids, so evidence overstates what the data know. It is divided by these.
AMONG_SEARCHES, AMONG_RUNGS = 5.0, 1.5


class Ladder(NamedTuple):
    """One body from thin to swollen, the chance of each rung, and which number was stepped."""

    bodies: list[Body]
    chances: Float[np.ndarray, " rungs"]
    axis: int


def searches(moves: Moves, effort: float, report: Callable[[float], object]) -> list[Fit]:
    """The results of independent searches, best first. `report` is told the share that is done."""
    fitter, fits, most = moves.fitter, list[Fit](), max(1, round(SEARCHES * effort))
    limit = fitter.work + WORK * effort
    while len(fits) < most and limit - fitter.work > WORK * effort / 4:
        fits.append(search(moves, limit - fitter.work))
        report(min(1, max(len(fits) / most, fitter.work / limit)))
    return sorted(fits, key=lambda fit: fit.score)


def draws(fitter: Fitter, fits: list[Fit], count: int, random: np.random.Generator) -> Iterator[Fit]:
    """About `count` sets of bodies, all equally likely."""
    scores = np.array([fit.score for fit in fits])
    pairs = np.bincount(_evenly(np.exp((scores.min() - scores) / (2 * AMONG_SEARCHES)), -(-count // 2)))
    for fit, share in zip(fits, pairs, strict=False):
        if share:
            yield from _around(fitter, fit, 2 * share, random) if fit.bodies else [fit] * (2 * share)


def _evenly(odds: Float[np.ndarray, " n"], count: int) -> np.ndarray:
    """`count` indices, each as often as its odds deserve."""
    return np.searchsorted(np.cumsum(odds) / odds.sum(), (np.arange(count) + 0.5) / count)


def _around(fitter: Fitter, fit: Fit, count: int, random: np.random.Generator) -> Iterator[Fit]:
    chosen, moving = [], np.ones((len(fit.bodies), len(fit.bodies[0].numbers)), bool)
    for index in range(len(fit.bodies)):
        walk = _ladder(fitter, fit, index)
        rungs = random.permutation(_evenly(walk.chances, count))
        chosen.append([walk.bodies[rung] for rung in rungs])
        moving[index, walk.axis] = np.ptp(rungs) == 0
    for turn, bodies in enumerate(zip(*chosen, strict=True)):
        if turn % 2 == 0:  # and the next draw takes the opposite shifts, which steadies the mean
            noise = np.sqrt(fitter.sketch.variance(fit.clutter)) * random.standard_normal(fit.residual.shape)
            shifts = np.array([fitter.beliefs.jitter(body.numbers, random) for body in bodies])
        sign = (-1) ** turn
        yield fitter.improve(bodies, 3, moving, Shake(fit.clutter, sign * noise, sign * shifts))


def _ladder(fitter: Fitter, fit: Fit, index: int) -> Ladder:
    """The posterior of one body's thickness, with every other number integrated out."""
    first, beliefs, profile = fit.bodies[index], fitter.beliefs, fitter.beliefs.grid.profile
    axis, rest = outline.thinnest(first.shape, profile), np.ones((len(fit.bodies), len(first.numbers)), bool)
    rest[index, axis] = False

    def settled(body: Body, tries: int = 2) -> tuple[Body, float]:
        there = fitter.assess([*fit.bodies[:index], body, *fit.bodies[index + 1 :]], Shake(fit.clutter))
        step = fitter.step(there, rest & fitter.free(there), 1.0)
        own = step.reshape(rest.shape)[index]
        body = fitter.moved(body, own / max(1, np.abs(own / beliefs.reach).max()))
        if tries and there.cost > fit.cost + 40:  # too far to trust one linearisation
            return settled(body, tries - 1)
        width = np.linalg.slogdet(there.curvature[np.ix_(rest.ravel(), rest.ravel())])[1]
        return body, there.cost + step @ there.slope + width

    rungs = [(first, settled(first)[1])]
    for step in (RUNG, -RUNG):
        for _ in range(8):
            last = rungs[-1][0]
            shape = outline.swollen(last.shape, axis, step, profile)
            contrast = beliefs.contrast(last.numbers) * outline.volume(last.shape) / outline.volume(shape)
            rungs.append(settled(replace(last, numbers=beliefs.numbers(shape, contrast))))
            if rungs[-1][1] > min(cost for _, cost in rungs) + UNLIKELY:
                break
        rungs.reverse()
    bodies, costs = [body for body, _ in rungs], np.array([cost for _, cost in rungs])
    # A body drawn too small spoils a picture more than one drawn too large, in proportion to its volume.
    volumes = np.array([outline.volume(body.shape) for body in bodies])
    return Ladder(bodies, volumes * np.exp((costs.min() - costs) / (2 * AMONG_RUNGS)), axis)
