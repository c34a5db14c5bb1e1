"""A whole random study: a mesh, a geology, and noisy surveys of it."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.problem import Problem
from jgeo.physics import Gravity, Magnetic
from jgeo.survey import Field, Survey
from jgeo.synthetic import surveys
from jgeo.synthetic.geologies import KINDS, Geology, Seed, generator_of, sampled
from jgeo.synthetic.site import refined

VOLUME, PROFILE = Mesh.regular((24, 24, 12), 50.0), Mesh.regular((64, 20), 50.0)


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """A geology, and its gravity and magnetic surveys. A profile runs north."""

    mesh: Mesh
    geology: Geology
    gravity: Survey
    magnetic: Survey

    def problems(self, bounded: bool = True, **options: Any) -> dict[str, Problem]:
        """The arguments of `invert_joint`. Susceptibility is `bounded` at zero; operators get `options`."""
        g, t = self.gravity, self.magnetic
        magnetic = Magnetic(self.mesh, t.stations, t.field, **options)  # type: ignore[arg-type]
        return {
            "density": Problem(Gravity(self.mesh, g.stations, **options), g.values, g.sigma),
            "susceptibility": Problem(magnetic, t.values, t.sigma, bounds=(0 if bounded else None, None)),
        }

    def error(self, name: str, model: Any) -> float:
        """‖model − true‖/‖true‖ over the rock cells, for "density" or "susceptibility"."""
        true = self.geology.models[name]
        return float(np.linalg.norm((np.asarray(model) - true)[self.mesh.rock]) / np.linalg.norm(true))


def case(
    seed: Seed,
    survey: str = "grid",
    kinds: Sequence[str] | str = KINDS,
    *,
    mesh: Mesh | None = None,
    terrain: bool = False,
    field: Field | None = None,
    noise: float | None = None,
    **options: Any,
) -> Case:
    """A random geology under random surveys.

    The data come from cells of half the size, and σ allows for the detail that the mesh cannot hold.

    Args:
        survey: a level "grid", draped flight "lines", scattered "ground" stations, or a "profile".
        kinds, options: as for `geology`.
        mesh: by default 24×24×12 cells of 50 m, or 64×20 under a profile. A 2D mesh takes any survey.
        terrain: put the mesh under random hills.
        field: by default that of a random place on Earth.
        noise: σ as a share of each data set's peak, roughly. By default from 0.003 to 0.04.
    """
    if noise is not None and not 0 < noise < np.inf:
        raise InputError(f"noise is {noise}; give a positive share of the data's peak, such as 0.02")
    if survey == "profile" and mesh is not None and mesh.ndim == 3:
        raise InputError(f"a profile needs a 2D mesh, not {mesh}")
    rocks, layout = generator_of(seed).spawn(2)
    mesh = mesh or (PROFILE if survey == "profile" else VOLUME)
    mesh = surveys.with_hills(layout, mesh) if terrain else mesh
    places = surveys.stations(layout, mesh, "grid" if survey == "profile" else survey)
    field = surveys.field(layout) if field is None else Field(*field)
    level = noise or float(np.exp(layout.uniform(np.log(0.003), np.log(0.04))))
    detailed = sampled(rocks, mesh, kinds, samples=2, **options)
    fine, truth = refined(mesh, 2), detailed.coarsened(2)
    operators = Gravity(fine, places), Magnetic(fine, places, field)
    measured: list[Survey] = []
    for name, operator in zip(truth.models, operators, strict=True):
        clean = np.asarray(operator(detailed.models[name].astype(float)))
        sigma = surveys.sigma(layout, clean, level)
        values = clean + sigma * layout.normal(size=len(clean))
        unresolved = clean - np.asarray(operator(np.kron(truth.models[name], np.ones((2,) * mesh.ndim))))
        sigma = np.sqrt(sigma**2 + np.mean(unresolved**2))
        measured.append(Survey(places, values, sigma, operator.kind, field if measured else None))
    return Case(mesh, truth, *measured)
