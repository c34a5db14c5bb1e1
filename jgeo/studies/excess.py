"""The bodies in a density model, and their excess masses."""

import numpy as np
from jaxtyping import Float, Int

from jgeo.mesh import Mesh

MOST_BODIES = 5
FLANK = 0.2  # of the threshold: a smooth body holds much of its mass outside its core


def outlined(
    contrast: Float[np.ndarray, "*shape"], threshold: float, mesh: Mesh
) -> Int[np.ndarray, "*shape"]:
    """The heaviest bodies, numbered from 1, and 0 elsewhere.

    A body is a connected core whose contrast, of either sign, reaches the threshold, with its flanks: the
    cells that are joined to it by a fifth of that contrast, and nearer to it than to another core.
    """
    from scipy import ndimage

    numbers = np.zeros(mesh.shape, np.int32)
    for signed in (contrast * mesh.rock, -contrast * mesh.rock):
        cores, count = ndimage.label((signed >= threshold) & (signed > 0))
        if count:
            hills, _ = ndimage.label(signed > FLANK * threshold)
            nearest = tuple(
                ndimage.distance_transform_edt(cores == 0, return_distances=False, return_indices=True)
            )
            numbers = np.where(hills == hills[nearest], cores[nearest] + numbers.max(), numbers)
    masses = np.bincount(numbers.ravel(), (np.abs(contrast) * mesh.volumes).ravel())[1:]
    heaviest = np.argsort(-masses, kind="stable")[:MOST_BODIES]
    rank = np.zeros(len(masses) + 1, np.int32)
    rank[heaviest + 1] = 1 + np.arange(len(heaviest))
    return rank[numbers]


def masses(contrasts: Float[np.ndarray, "*many"], bodies: np.ndarray, mesh: Mesh) -> Float[np.ndarray, "..."]:
    """Each body's excess mass in tonnes, or t/m on a profile, on a last axis. Contrasts are in g/cm³."""
    volumes = mesh.volumes
    inside = [(bodies == number) & mesh.rock for number in range(1, bodies.max() + 1)]
    return np.stack([contrasts[..., cells] @ volumes[cells] for cells in inside], axis=-1)


def centres(
    contrast: Float[np.ndarray, "*shape"], bodies: np.ndarray, mesh: Mesh
) -> Float[np.ndarray, "n dim"]:
    """Each body's centre of mass, in the mesh's coordinates."""
    weights = (np.abs(contrast) + np.finfo(np.float32).tiny) * mesh.volumes * mesh.rock

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(bodies.ravel(), values.ravel())[1:]

    return np.column_stack(
        [total(weights * mesh.along(*axis)) / total(weights) for axis in enumerate(mesh.centres)]
    )
