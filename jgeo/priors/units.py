"""A model of rock units, and each unit's volume and excess mass."""

import dataclasses
import json
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jgeo.errors import InputError
from jgeo.joint.members import members
from jgeo.joint.result import JointResult
from jgeo.mesh import Mesh
from jgeo.priors.bodies.fit import Body
from jgeo.priors.bodies.posterior import Posterior
from jgeo.solvers.result import Result


class RockUnits(NamedTuple):
    """Which rock fills each cell, and how much there is of each.

    Attributes:
        names: the host's, and then the other rocks'.
        model: each cell's index into `names`; −1 in air.
        volumes: of each unit's cells, in m³; on a profile, in m³ for each metre of strike.
        excess_masses: volume times density contrast, in tonnes; NaN for a rock of unknown density.
    """

    names: tuple[str, ...]
    model: Int[np.ndarray, "*shape"]
    volumes: Float[np.ndarray, " units"]
    excess_masses: Float[np.ndarray, " units"]


def rock_units(result: Result | JointResult) -> RockUnits:
    """The rock units of a result that the prior `Rocks` made, fresh or from a file."""
    if (units := units_of(result)) is None:
        raise InputError("this result holds no rock units; invert with prior=jgeo.Rocks(...), or --rocks")
    return units


def units_of(result: Result | JointResult) -> RockUnits | None:
    first = next(iter(members(result).values()))
    if "units" not in first.fields:
        return None
    arrays = first.fields["units"], first.settings["unit_volumes"], first.settings["unit_excess_masses"]
    return RockUnits(tuple(json.loads(dict(first.notes)["units"])), *map(np.asarray, arrays))


def with_units(result: Result, units: np.ndarray, names: Sequence[str], densities: np.ndarray) -> Result:
    mesh = result.mesh
    volumes = np.bincount(units[mesh.rock], mesh.volumes[mesh.rock], len(names))
    amounts = {"unit_volumes": volumes, "unit_excess_masses": volumes * densities + 0.0}
    return dataclasses.replace(
        result,
        fields=result.fields | {"units": jax.device_put(np.where(mesh.rock, units, -1).astype(np.int32))},
        settings=result.settings | jax.device_put(amounts),
        notes=(*result.notes, ("units", json.dumps(names, ensure_ascii=False))),
    )


def likeliest_units(posterior: Posterior, mesh: Mesh) -> Int[np.ndarray, "*shape"]:
    """0 for the host, and the rocks from 1. Each gets its likeliest cells, up to its expected volume.

    Taking each cell's likeliest rock instead would lose every body that is thin or whose place is unsure.
    """
    beliefs = posterior.fitter.beliefs
    each = np.eye(len(beliefs.contrasts.means))

    def rocks(bodies: Sequence[Body]) -> np.ndarray:
        return each[[beliefs.rock(body.numbers) for body in bodies]]

    chances = sum(posterior.painted(rocks), np.zeros((len(each), mesh.size))) * mesh.rock.ravel()
    chances, volumes, units = chances / len(posterior.draws), mesh.volumes.ravel(), np.zeros(mesh.size, int)
    for rock in np.argsort(chances @ volumes):
        cells = np.flatnonzero((units == 0) & (chances[rock] > 0))
        cells = cells[np.argsort(chances[:, cells].max(0) - 2 * chances[rock, cells], kind="stable")]
        units[cells[np.cumsum(volumes[cells]) - volumes[cells] / 2 < chances[rock] @ volumes]] = rock + 1
    return units.reshape(mesh.shape)
