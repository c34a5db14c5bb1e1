"""A surface that is known at scattered points, and how far apart such points lie."""

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "n dim"]  # the last coordinate is the elevation
Places = Float[np.ndarray, "*n axes"]  # horizontal coordinates alone


def heights_at(surface: Points, places: Places) -> Float[np.ndarray, "*n"]:
    """The surface's elevation: linear between its points, and the nearest one's beyond them."""
    if surface.shape[1] == 2:
        return np.interp(places[..., 0], *surface[np.argsort(surface[:, 0])].T)
    from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
    from scipy.spatial import QhullError

    surface = _around(surface, places.reshape(-1, 2))
    corner = surface[:, :2].min(0)
    known, wanted = surface[:, :2] - corner, places - corner
    nearest = NearestNDInterpolator(known, surface[:, 2])(wanted)
    try:
        linear = LinearNDInterpolator(known, surface[:, 2])(wanted)
    except QhullError:  # the points lie on one line
        return nearest
    return np.where(np.isnan(linear), nearest, linear)


def _around(surface: Points, places: Places) -> Points:
    """The part of a large surface that matters at these places: triangulating a whole DEM takes minutes."""
    if len(surface) < 50_000:
        return surface
    margin = (
        0.1 * np.ptp(places, axis=0).max() + 10 * np.ptp(surface[:, :2], axis=0).max() / len(surface) ** 0.5
    )
    near = ((surface[:, :2] > places.min(0) - margin) & (surface[:, :2] < places.max(0) + margin)).all(axis=1)
    return surface[near] if near.sum() >= 100 else surface


def neighbours(points: Points, among: Points | None = None) -> tuple[Float[np.ndarray, " n"], Points]:
    """The horizontal distance from each point to the nearest of `among`, or of the others, and that one."""
    from scipy.spatial import KDTree

    others, rank = (points, min(2, len(points))) if among is None else (among, 1)
    distance, index = KDTree(others[:, :-1]).query(points[:, :-1], k=[rank])
    return distance[:, 0], others[index[:, 0]]


def line_gap(places: Places) -> float | None:
    """The distance between the lines along which points on a map crowd; None if they do not.

    Most triangles between such points reach from one line to the next, in whatever order the rows are.
    """
    if places.shape[1] != 2:
        return None
    from scipy.spatial import Delaunay, KDTree, QhullError

    if len(places) > 50_000:
        middle = places[len(places) // 2]
        places = places[np.argpartition(np.abs(places - middle).max(axis=1), 50_000)[:50_000]]
    places = np.unique(places - places.min(0), axis=0)
    try:
        corners = places[Delaunay(places).simplices]
    except QhullError:
        return None
    gap = np.percentile(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1), 70)
    along = np.median(KDTree(places).query(places, k=3)[0][:, 2])
    return float(gap) if gap > 3.5 * along else None
