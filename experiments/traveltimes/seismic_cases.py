"""The synthetic sections for traveltimes with gravity. The experiments on them share this module."""

import sys
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike
from scipy.io import loadmat

import jgeo
from experiments.common import data_path

SALT_DENSITY = 2.16


class Section(NamedTuple):
    """True and background velocities, the true density contrast, and which cells are in a body."""

    mesh: jgeo.Mesh
    velocity: np.ndarray
    background: np.ndarray
    density: np.ndarray
    bodies: np.ndarray

    def errors(self, velocity: ArrayLike, density: ArrayLike) -> tuple[float, float]:
        """‖model − true‖ over the norm of the true departure from the background, for each model."""
        anomaly = np.linalg.norm(self.velocity - self.background), np.linalg.norm(self.density)
        misses = np.linalg.norm(velocity - self.velocity), np.linalg.norm(density - self.density)
        return float(misses[0] / anomaly[0]), float(misses[1] / anomaly[1])


def _by_gardner(mesh: jgeo.Mesh, velocity: np.ndarray, background: np.ndarray, bodies: np.ndarray) -> Section:
    density = jgeo.gardner().density
    return Section(mesh, velocity, background, np.asarray(density(velocity) - density(background)), bodies)


def _blocks(*blocks: tuple[tuple[float, float], tuple[float, float], float]) -> Section:
    mesh = jgeo.Mesh.regular((150, 40), 50.0)
    background = np.broadcast_to(1500 - mesh.centres[1][:, None], mesh.shape)
    bodies = np.sum([jgeo.synthetic.block(mesh, x, depth=depth, value=v) for x, depth, v in blocks], axis=0)
    return _by_gardner(mesh, np.where(bodies > 0, bodies, background), background, bodies > 0)


def side_by_side() -> Section:
    return _blocks(((4500, 5500), (350, 1050), 4000), ((2000, 2700), (500, 1000), 4000))


def stacked() -> Section:
    return _blocks(((3500, 4000), (350, 750), 3500), ((3400, 4150), (1000, 1500), 4500))


def salt(*, true_density: bool = False) -> Section:
    """The SEG/EAGE section in 100 m cells, over the straight line in depth that best fits its sediments."""
    mesh = jgeo.Mesh.regular((156, 42), 100.0)
    fine = 0.3048 * loadmat(data_path("salt/vmodel.mat"))["vmodel"].astype(float)
    depth = -mesh.centres[1]
    rows, columns = ((c / 12.192).astype(int) for c in (depth, mesh.centres[0]))
    velocity = fine[np.ix_(np.minimum(rows, len(fine) - 1), columns)]
    bodies = np.isclose(velocity, np.median(velocity[velocity > 4400]), rtol=0.005)
    depths = np.broadcast_to(depth[:, None], mesh.shape)
    background = np.polyval(np.polyfit(depths[~bodies], velocity[~bodies], 1), depths)
    section = _by_gardner(mesh, velocity, background, bodies)
    if not true_density:
        return section
    light = SALT_DENSITY - np.asarray(jgeo.gardner().density(background))
    return section._replace(density=np.where(bodies, light, section.density))


def shot_step() -> int:
    """Every how many stations a shot is fired: the command's argument, or 1. A larger step runs faster."""
    return int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 1


def problems(section: Section, *, noise: bool = True, step: int = 1) -> tuple[jgeo.Problem, jgeo.Problem]:
    """Times with σ 10 ms and gravity with σ 2% of its peak, from a station over every column."""
    mesh, keys = section.mesh, jax.random.split(jax.random.key(0))
    stations = jgeo.synthetic.stations_over(mesh, height=0.0)
    shots, receivers = np.meshgrid(np.arange(step // 2, len(stations), step), np.arange(len(stations)))
    pairs = shots.ravel(), receivers.ravel()
    times = jgeo.Traveltime(mesh, jgeo.Picks(stations, *pairs))(section.velocity)
    gravity = jgeo.Gravity(mesh, jgeo.synthetic.stations_over(mesh))
    anomaly = gravity(section.density)
    sigma = 0.02 * float(np.abs(anomaly).max())
    if noise:
        times = jgeo.synthetic.add_noise(keys[0], times, floor=0.01)[0]
        anomaly = jgeo.synthetic.add_noise(keys[1], anomaly, floor=sigma)[0]
    picks = jgeo.Picks(stations, *pairs, values=np.asarray(times))
    return jgeo.tomography(picks, 0.01, mesh=mesh, reference=section.background), jgeo.Problem(
        gravity, anomaly, sigma
    )


def row(section: Section, velocity: jgeo.Result, density: jgeo.Result) -> dict[str, float]:
    errors = section.errors(velocity.model, density.model)
    return {
        "velocity error": errors[0],
        "density error": errors[1],
        "times χ²/N": float(velocity.chi2) / velocity.count,
        "gravity χ²/N": float(density.chi2) / density.count,
    }
