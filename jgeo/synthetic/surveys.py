"""Random terrain, stations, inducing fields and noise levels."""

import math

import numpy as np
from jaxtyping import Float

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.survey import Field
from jgeo.synthetic.site import Site

LAYOUTS = ("grid", "lines", "ground")


def with_hills(rng: np.random.Generator, mesh: Mesh) -> Mesh:
    """`mesh` under hills that take up to a quarter of its depth, in whole cells."""
    site = Site.of(rng, mesh, 1)
    hills = site.waves(site.reach * site.spread(0.6, 1.5), 0).astype(float)
    relief = site.between(0.1, 0.25) * site.depth * site.cell
    ground = mesh.origin[-1] - relief * (hills.max() - hills) / max(np.ptp(hills), 1e-9)
    return Mesh(mesh.widths, mesh.origin, Mesh(mesh.widths, mesh.origin, ground).surface)


def stations(rng: np.random.Generator, mesh: Mesh, layout: str) -> Float[np.ndarray, "n dim"]:
    """Stations over the mesh's core. Their number depends on the mesh and the layout alone.

    "grid" is level, with a station a column. "lines" are draped, three cells apart, with a station every
    half cell. "ground" is scattered, with a station for every two columns.
    """
    if layout not in LAYOUTS:
        raise InputError(f"survey is {layout!r}; choose one of {', '.join(LAYOUTS)}")
    site = Site.of(rng, mesh, 1)
    lengths = np.array(site.extent[: mesh.ndim - 1])
    if layout == "ground":
        count = max(2, round(math.prod(lengths) / 2))
        places, height = rng.random((count, len(lengths))) * lengths, site.spread(0.05, 0.3)
    else:
        steps = [1.0, 1.0] if layout == "grid" else [0.5, 3.0]
        if layout == "lines" and not site.profile and lengths[0] == lengths[1] and site.chance(0.5):
            steps.reverse()
        counts = [max(1, round(length / step)) for length, step in zip(lengths, steps, strict=False)]
        axes = [(np.arange(n) + 0.5) * length / n for n, length in zip(counts, lengths, strict=True)]
        places = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
        height = site.spread(0.1, 1.0) if layout == "grid" else site.spread(0.5, 1.6)
        if layout == "lines":
            places = np.clip(places + rng.normal(size=places.shape) * 0.1, 0.01, lengths - 0.01)
    places = places * site.cell + site.corner[: len(lengths)]
    columns = [np.searchsorted(e, p, "right") - 1 for e, p in zip(mesh.edges, places.T, strict=False)]
    ground = mesh.surface.max() if layout == "grid" else mesh.surface[tuple(reversed(columns))]
    drift = 1 + 0.15 * np.sin(places @ rng.normal(size=len(lengths)) / (3 * site.cell)) * (layout == "lines")
    return np.column_stack([places, ground + height * site.cell * drift])


def field(rng: np.random.Generator) -> Field:
    """The field of a dipole Earth at a random place, with a declination of up to 30°."""
    latitude = math.asin(rng.uniform(-1, 1))
    strength = 30000 * math.sqrt(1 + 3 * math.sin(latitude) ** 2)
    return Field(math.degrees(math.atan(2 * math.tan(latitude))), rng.uniform(-30, 30), strength)


def sigma(rng: np.random.Generator, clean: np.ndarray, level: float) -> np.ndarray:
    """σ that is `level` times the data's peak, or half that and a share of each value."""
    floor = level * np.abs(clean).max(axis=-1, keepdims=True)
    return floor + 0 * clean if rng.random() < 0.5 else floor / 2 + level * np.abs(clean)
