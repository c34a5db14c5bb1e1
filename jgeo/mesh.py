"""The tensor mesh, in 2D and 3D, with its topography."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jgeo.errors import InputError
from jgeo.meshing import design, ground_under
from jgeo.survey import Picks, Survey, surface_points


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False, repr=False, init=False)
class Mesh:
    """Rectangular cells under a profile or a map.

    Arguments run in coordinate order: (easting, northing, vertical), or (distance, vertical).
    Arrays run the other way, `model[layer, row, column]`: top to bottom, south to north, west to east.
    A mesh is static: it passes through `jit` and `vmap` untraced, and keeps float64 coordinates.

    Args:
        widths: the cells' widths along each coordinate in metres, the layers from the top down.
        origin: the top south-west corner. Zero by default.
        ground: elevation of the ground over each column of cells. Cells whose centres lie above it are air.
    """

    widths: tuple[Float[np.ndarray, " _"], ...]
    origin: tuple[float, ...]
    ground: Float[np.ndarray, "*columns"] | None

    def __init__(
        self,
        widths: Sequence[Any],
        origin: Sequence[float] | None = None,
        ground: ArrayLike | None = None,
    ) -> None:
        if len(widths) not in (2, 3):
            raise InputError(f"a mesh has 2 or 3 axes, but widths were given for {len(widths)}")
        object.__setattr__(self, "widths", tuple(_frozen(w) for w in widths))
        for name, w in zip(self.coordinates, self.widths, strict=True):
            if w.ndim != 1 or not w.size or not np.all(np.isfinite(w) & (w > 0)):
                raise InputError(f"the cell widths in {name} are {w}; give a list of positive numbers")
        corner = (0.0,) * self.ndim if origin is None else tuple(map(float, origin))
        if len(corner) != self.ndim or not np.isfinite(corner).all():
            raise InputError(f"origin is {corner}; give {self.ndim} finite numbers: {self.coordinates}")
        object.__setattr__(self, "origin", corner)
        object.__setattr__(self, "ground", None if ground is None else _frozen(ground))
        if self.ground is not None:
            if self.ground.shape != self.shape[1:] or not np.isfinite(self.ground).all():
                raise InputError(f"ground must hold a finite elevation for each of {self.shape[1:]} columns")
            if self.air.min() == self.shape[0]:
                raise InputError(
                    f"the ground, at most {self.ground.max():g} m high, lies below every cell; "
                    "give elevations (up positive), or a deeper mesh"
                )

    @classmethod
    def regular(
        cls, counts: Sequence[int], cell: float | Sequence[float], origin: Sequence[float] | None = None
    ) -> "Mesh":
        """Equal cells: `counts` along each coordinate, of one size or one size a coordinate."""
        sizes = np.broadcast_to(cell, len(counts))
        return cls([np.full(n, size) for n, size in zip(counts, sizes, strict=True)], origin)

    @classmethod
    def around(
        cls,
        *surveys: Survey | Picks | ArrayLike,
        cell: float | Sequence[float] | None = None,
        depth: float | None = None,
        padding: int | None = None,
        growth: float = 1.2,
        topography: ArrayLike | Literal["stations"] | None = None,
    ) -> "Mesh":
        """A mesh under one or more surveys, or arrays of stations.

        Args:
            cell: horizontal cell size in metres, one number or one an axis. By default a grid's own
                spacing, about half that of scattered stations, or a quarter of that of flight lines.
            depth: metres below the lowest ground. By default a quarter of a map's width, a third of
                a profile's.
            padding: cells added on each side. By default 4% of those across, and at least 4.
            growth: each layer's thickness over the one above. The first is about half a cell thick.
            topography: points on the ground, an xarray grid, one elevation, or "stations". By default
                the surveys' own, or else the ground follows a survey that has relief, with a warning.
                Otherwise the top is level: at elevation 0 if the lowest station is within two cells
                above that, or else half a cell under that station.
        """
        return Mesh(*design(surveys, cell, depth, padding, growth, topography))

    def with_topography(self, topography: ArrayLike) -> "Mesh":
        """This mesh with air above the ground, given as points or as an xarray grid."""
        return Mesh(self.widths, self.origin, ground_under(self.edges[:-1], surface_points(topography)))

    @property
    def ndim(self) -> int:
        return len(self.widths)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a model: (layers, rows, columns), or (layers, columns)."""
        return tuple(len(w) for w in reversed(self.widths))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return ("distance", "elevation") if self.ndim == 2 else ("easting", "northing", "elevation")

    @cached_property
    def edges(self) -> tuple[Float[np.ndarray, " _"], ...]:
        """Cell boundaries along each coordinate. Elevations descend."""
        steps = (*self.widths[:-1], -self.widths[-1])
        return tuple(_frozen(o + np.r_[0, np.cumsum(s)]) for o, s in zip(self.origin, steps, strict=True))

    @cached_property
    def centres(self) -> tuple[Float[np.ndarray, " _"], ...]:
        """Cell centres along each coordinate. Elevations descend."""
        return tuple(_frozen((e[1:] + e[:-1]) / 2) for e in self.edges)

    def along(self, axis: int, values: Any) -> Any:
        """Shape `values` along coordinate `axis` (0 is easting, -1 vertical) to broadcast against a model."""
        return values.reshape((-1,) + (1,) * (axis % self.ndim))

    @cached_property
    def air(self) -> Int[np.ndarray, "*columns"]:
        """The number of air cells on top of each column."""
        if self.ground is None:
            return np.zeros(self.shape[1:], np.int32)
        return np.searchsorted(-self.centres[-1], -self.ground).astype(np.int32)

    @property
    def surface(self) -> Float[np.ndarray, "*columns"]:
        """Elevation of the top face of each column's first rock cell."""
        return self.edges[-1][self.air]

    @property
    def rock(self) -> Bool[np.ndarray, "*shape"]:
        """True in rock, false in air."""
        return self.along(-1, np.arange(self.shape[0])) >= self.air

    @property
    def active(self) -> Bool[Array, "*shape"]:
        """`rock` as a JAX array, which costs no memory inside `jit`."""
        if self.ground is None:
            return jnp.ones(self.shape, bool)
        return jax.lax.broadcasted_iota(jnp.int32, self.shape, 0) >= self.air

    @property
    def volumes(self) -> Float[np.ndarray, "*shape"]:
        """Cell volumes in m³; areas in m² on a profile."""
        return reduce(np.multiply.outer, reversed(self.widths))

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        ground = None if self.ground is None else self.ground.tobytes()
        return (*(w.tobytes() for w in self.widths), self.origin, ground)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self._key == other._key

    def __repr__(self) -> str:
        counts = "×".join(str(len(w)) for w in self.widths)
        cell = "×".join(f"{w.min():.4g}" for w in self.widths)
        terrain = "" if self.ground is None else ", with topography"
        return f"Mesh({counts} cells from {cell} m, {self.widths[-1].sum():.5g} m deep{terrain})"


def _frozen(values: Any) -> np.ndarray:
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array
