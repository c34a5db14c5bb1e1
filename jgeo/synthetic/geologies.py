"""Random geologies: bodies of several kinds, and the rocks that fill them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.synthetic import shapes
from jgeo.synthetic.site import Site, coarsened, refined

KINDS = tuple(shapes.KINDS)
Seed = int | np.random.Generator | PRNGKeyArray
Rock = tuple[float, float]


class Body(NamedTuple):
    """A body as it was drawn, before any fault moved it.

    `centre` is in the mesh's coordinates. `strike` is in degrees east of north, and the body dips `dip`
    degrees to the right of it. On a profile, a strike of 0 dips towards growing distance and 180 away.
    """

    kind: str
    centre: tuple[float, ...]
    strike: float
    dip: float


@dataclasses.dataclass(frozen=True, eq=False)
class Geology:
    """Density contrast in g/cm³ and susceptibility in SI, which are zero in the host and in air.

    Attributes:
        bodies: what was drawn, oldest first.
        rocks: each rock's density and susceptibility, by name; None where they vary gradually.
        units: the rock that fills most of each cell, counted from 1 in the order of `rocks`; 0 is the host.
    """

    density: Float[np.ndarray, "*shape"]
    susceptibility: Float[np.ndarray, "*shape"]
    bodies: tuple[Body, ...] = ()
    rocks: dict[str, Rock] | None = None
    units: Int[np.ndarray, "*shape"] | None = None

    @property
    def models(self) -> dict[str, Float[np.ndarray, "*shape"]]:
        return {"density": self.density, "susceptibility": self.susceptibility}

    def coarsened(self, parts: int) -> "Geology":
        """On cells that are `parts` times as large along each axis."""
        units = self.units
        if units is not None and parts > 1:
            shares = [coarsened((units == unit).astype("f4"), parts) for unit in range(units.max() + 1)]
            units = np.argmax(shares, axis=0)
        density, susceptibility = (coarsened(model, parts).astype(float) for model in self.models.values())
        return Geology(density, susceptibility, self.bodies, self.rocks, units)


def geology(
    seed: Seed,
    mesh: Mesh,
    kinds: Sequence[str] | str = KINDS,
    *,
    without: Sequence[str] | str = (),
    bodies: int | None = None,
    shared: bool | None = None,
    samples: int = 2,
) -> Geology:
    """A random geology on any mesh, in 2D or 3D. Neither model is empty.

    Bodies range from two cells to half the mesh across, and lie mostly under its core of smallest cells.
    Density contrasts are about 0.05 to 1 g/cm³ of either sign, and susceptibilities 0.002 to 0.2 SI.

    Args:
        seed: an integer, a NumPy generator or a JAX key.
        kinds, without: the kinds to draw from, and to leave out; see `KINDS`. Faults also cut other bodies.
        bodies: how many. By default one to five, and more on a mesh that is far wider than deep.
        shared: whether every body shows in both models, or some in only one. By default either.
        samples: points along each axis of a cell, whose mean the cell holds. 1 gives whole cells.
    """
    return sampled(seed, mesh, kinds, without, bodies, shared, samples).coarsened(samples)


def sampled(
    seed: Seed,
    mesh: Mesh,
    kinds: Sequence[str] | str = KINDS,
    without: Sequence[str] | str = (),
    bodies: int | None = None,
    shared: bool | None = None,
    samples: int = 2,
) -> Geology:
    """`geology` at each of its sample points."""
    chosen = _chosen(kinds, without)
    for name, count in (("bodies", bodies), ("samples", samples)):
        if count is not None and (not isinstance(count, int | np.integer) or count < 1):
            raise InputError(f"{name} is {count!r}; give a whole number, 1 or more")
    if shared is False and bodies == 1:
        raise InputError("one body cannot be unshared, as a model would be empty; give bodies=2 or more")
    site = Site.of(generator_of(seed), mesh, samples)
    rock = refined(mesh, samples).rock
    for _ in range(200):
        drawn = _draw(site, rock, chosen, bodies, shared)
        if all(np.abs(model).max() > 1e-3 for model in drawn.models.values()):
            return drawn
    raise InputError(f"no body of the kinds {chosen} fits into {mesh}; give a mesh of more cells")


def generator_of(seed: Seed) -> np.random.Generator:
    if isinstance(seed, jax.Array) and (seed.ndim or jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)):
        return np.random.default_rng(np.asarray(jax.random.key_data(seed)))
    if isinstance(seed, np.random.Generator):
        return seed
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}; give an integer from 0 up, a NumPy generator or a JAX key")
    return np.random.default_rng(seed)


def _chosen(kinds: Sequence[str] | str, without: Sequence[str] | str) -> list[str]:
    kinds, without = ([names] if isinstance(names, str) else list(names) for names in (kinds, without))
    for name in kinds + without:
        if name not in KINDS:
            raise InputError(f"{name!r} is no kind of geology; choose from {', '.join(KINDS)}")
    if not (chosen := [name for name in kinds if name not in without]):
        raise InputError(f"no kind of geology is left to draw; keep at least one of {', '.join(KINDS)}")
    return chosen


def _cast(site: Site, kinds: list[str], count: int | None, least: int) -> list[str]:
    """The kind of each body: of one kind, or of a few. Those that span the mesh come first."""
    odds = np.array([shapes.KINDS[name].frequency for name in kinds])
    mixed = min(len(kinds), site.rng.choice([1, 2, 3], p=[0.55, 0.33, 0.12]))
    themes = site.rng.choice(kinds, mixed, replace=False, p=odds / odds.sum())
    cast = []
    for name in map(str, themes):
        most = -(-shapes.KINDS[name].most // len(themes))
        groups = site.groups ** site.between(0.3, 1.0) if most > 1 else 1.0
        cast += [name] * round(site.rng.integers(1, most + 1) * groups)
    count = count or max(len(cast), least)
    return sorted((cast * count)[:count], key=lambda name: shapes.KINDS[name].most > 1)


def _rocks(site: Site, cast: list[str], shared: bool) -> list[Rock]:
    """A rock for each body. They differ by a small factor, or not at all."""
    density, susceptibility = site.spread(0.1, 0.7), site.spread(0.004, 0.1)
    variety, alike = site.rng.choice([0.0, 0.25, 0.5], p=[0.2, 0.45, 0.35]), site.chance(0.4)
    sign = site.rng.random()
    rocks = []
    for name in cast:
        a, b = np.exp(variety * site.rng.normal(size=2) * (1.0, 1.3))
        light = (sign if alike else site.rng.random()) < shapes.KINDS[name].light
        rocks.append([min(density * a, 1.2) * (-1 if light else 1), susceptibility * b])
    if not shared:
        first = int(site.rng.integers(2))
        for turn, index in enumerate(site.rng.permutation(len(rocks))):
            if site.chance((1.0, 0.75, 0.5)[min(turn, 2)]):
                rocks[index][(first + turn) % 2] = 0.0
    return [(float(a), float(b)) for a, b in rocks]


def _zoned(site: Site, rock: Rock, shared: bool) -> Rock:
    """Another rock of the same body."""
    density = rock[0] * site.spread(0.25, 2.0) * (-1 if site.chance(0.2) else 1)
    susceptibility = rock[1] * site.spread(0.2, 5.0) * (shared or site.chance(0.7))
    return float(np.clip(density, -1.2, 1.2)), susceptibility


def _draw(site: Site, rock: np.ndarray, kinds: list[str], count: int | None, shared: bool | None) -> Geology:
    shared = (count == 1 or site.chance(0.65)) if shared is None else shared
    cast = _cast(site, kinds, count, 1 if shared else 2)
    if site.chance(0.4 if cast[0] == "pod" else 0.15):
        site = dataclasses.replace(site, sunk=site.between(0.1, 0.3))
    models, units = np.zeros((2, *rock.shape), "f4"), np.zeros(rock.shape, np.int16)
    table: dict[Rock, str] = {}
    bodies, sharp = [], True
    textured = "graded" in kinds and site.chance(0.12)
    for name, filling in zip(cast, _rocks(site, cast, shared), strict=True):
        cut = "fault" in kinds and site.chance(0.45 if name == "fold" else 0.1)
        shape = _clear(site, name, units, cut)
        x, y, z = (
            c + site.cell * p * s for c, p, s in zip(site.corner, shape.centre, (1, 1, -1), strict=True)
        )
        bodies.append(Body(name, (x, z) if site.profile else (x, y, z), shape.strike, shape.dip))
        for index, zone in enumerate(shape.zones):
            values = _zoned(site, filling, shared) if index else filling
            if zone.dtype == bool:
                table.setdefault(values, f"{name} {len(table) + 1}")
                np.copyto(units, list(table).index(values) + 1, where=zone & rock)
                for model, value in zip(models, values, strict=True):
                    np.copyto(model, value, where=zone)
            else:
                sharp = False
                for model, value in zip(models, values, strict=True):
                    model += value * zone
    if textured:
        for model in models:
            model *= np.exp(site.between(0.1, 0.4) * site.waves(site.reach * site.spread(0.2, 1.0)))
    if textured and site.chance(0.5):  # the host varies too
        length = site.reach * site.spread(0.15, 0.7)
        host = site.waves(length, site.spread(0.5, 3), 16)
        level = site.spread(0.02, 0.2) * np.abs(models).reshape(2, -1).max(1)
        models[0] += level[0] * host
        models[1] += level[1] * np.maximum(host + site.waves(length, 1, 8), 0)
    models *= rock
    if textured or not sharp:
        return Geology(models[0], models[1], tuple(bodies))
    present = np.bincount(units.ravel(), minlength=len(table) + 1)[1:] > 0
    rocks = {name: values for (values, name), kept in zip(table.items(), present, strict=True) if kept}
    return Geology(models[0], models[1], tuple(bodies), rocks, np.r_[0, np.cumsum(present)][units])


def _clear(site: Site, name: str, units: np.ndarray, cut: bool) -> shapes.Shape:
    """A body that overlaps the others little, if a few tries find one."""
    for _ in range(3):
        state = site.rng.bit_generator.state
        shape = shapes.KINDS[name].draw(site)
        if cut:
            moved = site.faulted(shape.centre)
            later, site.rng.bit_generator.state = site.rng.bit_generator.state, state
            shape = shapes.KINDS[name].draw(moved)  # the same body again
            site.rng.bit_generator.state = later
        inside = np.broadcast_to(shape.zones[0] > 0.5, units.shape)
        if np.count_nonzero(units[inside]) < 0.1 * np.count_nonzero(inside):
            break
    return shape
