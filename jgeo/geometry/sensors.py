"""Which seismic sensors stand on the ground, and which lie below it: buried shots, and those in wells."""

import numpy as np
from jaxtyping import Bool, Float

from jgeo.geometry.surfaces import Points, heights_at, neighbours

Mask = Bool[np.ndarray, " n"]

STEEPEST = 2.0  # the ground's slope: a sensor that lies under another more steeply is buried
DENT = 0.3  # a lone point's depth under the surface around it, over its distance from that surface's points


def on_ground(points: Points, shot: Mask, receiver: Mask) -> Mask:
    """Which of these distinct points mark the ground. None does, if all are in wells.

    A point that is neither a shot nor a receiver is known to be on the ground.
    """
    known = ~shot & ~receiver
    if _crosshole(points[shot & ~receiver], points[receiver & ~shot]) and not (shot & receiver).any():
        return known
    cover, beneath = _stacking(points)
    ground = known | ~cover
    heads = ground & ~known & (beneath >= 2)  # a well's highest sensor need not be at its collar
    if not (ground & ~heads).any():
        return known
    ground[heads] = _depth(points[heads], points[ground & ~heads]) <= DENT
    if known.sum() >= 2:
        within = ground & ~known & _within(points, points[known])
        if within.any() and (known & _within(points, points[within])).sum() >= within.sum() / 2:
            ground[within] = _depth(points[within], points[known]) <= DENT  # the ground is well known there

    lone, spread = ground & shot & ~receiver, ground & (receiver | known)
    if lone.any() and spread.sum() >= 2:
        depth = _depth(points[lone], points[spread])
        if lone.sum() >= 2 and (depth < -DENT).all():  # shots over buried receivers
            return known | lone
        drilled = np.sum(depth > DENT) + (cover & shot & ~receiver).sum() > (shot & ~receiver).sum() / 2
        ground[lone] = depth <= (0 if drilled else DENT)
    return ground


def _stacking(points: Points) -> tuple[Mask, np.ndarray]:
    """Whether each point lies steeply under another, and how many lie nearly straight under it."""
    from scipy.spatial.distance import cdist

    cover, beneath = [], []
    for part in np.array_split(points, len(points) // 500 + 1):
        rise, run = points[:, -1] - part[:, -1:], cdist(part[:, :-1], points[:, :-1])
        cover.append((rise > STEEPEST * run + 1e-9).any(axis=1))
        beneath.append((-rise > 2 * STEEPEST * run + 1e-9).sum(axis=1))
    return np.concatenate(cover), np.concatenate(beneath)


def _crosshole(shots: Points, receivers: Points) -> bool:
    """Whether shots and receivers each run down a steep path of their own, as in two inclined wells."""
    if min(len(shots), len(receivers)) < 3:
        return False
    extents = [np.ptp(group, axis=0) for group in (shots, receivers)]
    steep = all(extent[-1] > 0.7 * np.linalg.norm(extent[:-1]) for extent in extents)
    beside = min(shots[:, -1].max(), receivers[:, -1].max()) > max(shots[:, -1].min(), receivers[:, -1].min())
    apart = not (_within(shots, receivers).any() or _within(receivers, shots).any())
    return steep and beside and apart


def _within(points: Points, others: Points) -> Mask:
    places, box = points[:, :-1], others[:, :-1]
    return ((places >= box.min(0)) & (places <= box.max(0))).all(axis=1)


def _depth(points: Points, surface: Points) -> Float[np.ndarray, " n"]:
    """Depth under a surface, over the distance to its nearest point.

    Beyond its ends, the surface goes on at its mean slope or at its last, whichever leaves less depth.
    """
    if not len(points):
        return np.zeros(0)
    depth = _under(points, surface)
    for row in np.flatnonzero(~_within(points, surface) & (depth > 0)):
        nearest = np.argsort(np.linalg.norm((surface - points[row])[:, :-1], axis=1))[: 2 * points.shape[1]]
        depth[row] = min(depth[row], *_under(points[[row]], surface[nearest]))
    return depth.round(6) / np.maximum(neighbours(points, surface)[0], 1e-6)


def _under(points: Points, surface: Points) -> Float[np.ndarray, " n"]:
    centre = surface.mean(0)
    points, surface = points - centre, surface - centre
    slope = np.linalg.lstsq(surface[:, :-1], surface[:, -1], rcond=0.05)[0]
    rest = np.c_[surface[:, :-1], surface[:, -1] - surface[:, :-1] @ slope]
    return heights_at(rest, points[:, :-1]) + points[:, :-1] @ slope - points[:, -1]
