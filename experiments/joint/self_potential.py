"""A method that jgeo lacks, self-potential, written as one function and inverted jointly with gravity."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jgeo
from experiments.common import print_table, save_figure
from jgeo.synthetic import add_noise, block, stations_over


def self_potential(
    mesh: jgeo.Mesh, electrodes: np.ndarray, resistivity: float, dip: float
) -> Callable[[Array], Array]:
    """Source current in mA/m² to mV on a uniform half-space, relative to the first electrode.

    Each cell is a line dipole at its centre. The current flows `dip` degrees below the profile's direction.
    """
    distance, elevation = np.meshgrid(*mesh.centres)
    x, z = electrodes[:, 0, None, None] - distance, electrodes[:, 1, None, None] - elevation
    along = x * np.cos(np.radians(dip)) - z * np.sin(np.radians(dip))
    kernel = resistivity / np.pi * mesh.volumes * along / (x**2 + z**2)
    return lambda current: jnp.tensordot(kernel[1:] - kernel[0], current, 2)


def main() -> None:
    mesh = jgeo.Mesh.regular((30, 15), 10.0)
    ore = block(mesh, (110, 170), depth=(20, 60))
    truth = {"density": 1.2 * ore, "current": 0.1 * ore}
    potential = self_potential(mesh, stations_over(mesh, height=0.0), resistivity=100.0, dip=60.0)
    print(jgeo.studies.check_derivatives(potential, truth["current"]))

    gravity, keys = jgeo.Gravity(mesh, stations_over(mesh)), jax.random.split(jax.random.key(0))
    millivolts = add_noise(keys[0], potential(truth["current"]), floor=2.0)
    joint = jgeo.invert_joint({
        "density": jgeo.Problem(gravity, *add_noise(keys[1], gravity(truth["density"]), floor=0.01)),
        "current": jgeo.Problem(potential, *millivolts, mesh=mesh, depth_exponent=4 / 3, bounds=(0, None)),
    })  # fmt: skip

    print(joint)
    print_table([
        {"model": name}
        | {
            f"{label} error": np.linalg.norm(results[name].model - true) / np.linalg.norm(true)
            for label, results in (("separate", joint.separate), ("joint", joint))
        }
        for name, true in truth.items()
    ])  # fmt: skip
    rows: dict[str, Any] = {"true": truth, "separate": joint.separate, "joint": joint}
    save_figure(jgeo.plot.compare(rows, mesh, units={"current": "mA/m²"}, outline=ore), "self_potential")


if __name__ == "__main__":
    main()
