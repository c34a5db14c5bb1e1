"""The search for the bodies that the data ask for, judged by their evidence."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jgeo.priors.bodies.fit import Body, Fit
from jgeo.priors.bodies.moves import Moves
from jgeo.priors.bodies.outline import HALVES

MOST = 30  # bodies
NEIGHBOURS = 2  # the bodies that give way to a change, beside those that it makes


def search(moves: Moves, work: float, start: Sequence[Body] = ()) -> Fit:
    """The best bodies found from `start`, once `work` is spent or rounds of moves stop gaining."""
    fitter, limit, idle = moves.fitter, moves.fitter.work + work, 0
    best = fit = fitter.improve(start, 20)
    while idle < 2 + len(best.bodies) // 4 and fitter.work < limit:
        before = best.score
        if len(fit.bodies) < MOST:  # one more is kept even at a loss, which the next moves may make good
            trials = [_begun(moves, fit, bodies) for bodies in (moves.birth(fit), moves.split(fit)) if bodies]
            fit = _pursued(moves, *min(trials, key=lambda trial: trial[0].score), fit.score)
        for move in (moves.other_rock, moves.death, moves.merger):
            if fitter.work < limit and (bodies := move(fit)):
                fit = min(fit, _pursued(moves, *_begun(moves, fit, bodies), fit.score), key=lambda f: f.score)
        if len(fit.bodies) > 1 + NEIGHBOURS:
            fit = fitter.improve(fit.bodies, 2)
        best = min(best, fit, key=lambda f: f.score)
        idle = idle + 1 if best.score > before - 2 else 0
    return fitter.improve(best.bodies, 12)


def _begun(moves: Moves, fit: Fit, bodies: list[Body]) -> tuple[Fit, Bool[np.ndarray, "bodies 1"]]:
    """A proposal after its first steps, and which of its bodies move: the new ones and their neighbours."""
    changed = [b for b in (*fit.bodies, *bodies) if (b in fit.bodies) != (b in bodies)]
    gaps = np.array(
        [min(_gap(body, other) for other in changed) if body in fit.bodies else -1 for body in bodies]
    )
    moving = (gaps.argsort().argsort() < np.sum(gaps < 0) + NEIGHBOURS)[:, None]
    return moves.fitter.improve(bodies, 7, moving), moving


def _pursued(moves: Moves, fit: Fit, moving: Bool[np.ndarray, "bodies 1"], rival: float) -> Fit:
    """`fit`, improved for as long as it gains fast enough to overtake the score `rival`."""
    for _ in range(4):
        last, fit = fit, moves.fitter.improve(fit.bodies, 4, moving)
        gain = last.cost - fit.cost
        if gain < 1 or fit.score - 3 * gain > rival:
            break
    return fit


def _gap(a: Body, b: Body) -> float:
    """The distance between two bodies, over their sizes."""
    return float(np.linalg.norm(a.centre - b.centre) / np.exp([a.shape[HALVES], b.shape[HALVES]]).sum())
