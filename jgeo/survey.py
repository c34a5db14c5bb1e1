"""Measurements and where they were taken. These live on the host, in float64."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Int, ScalarLike

from jgeo.errors import InputError

DATA_UNITS = {"gravity": "mGal", "gzz": "E", "magnetic": "nT", "traveltime": "s"}


class Field(NamedTuple):
    """The inducing field: inclination (down positive) and declination (east of north) in degrees; nT."""

    inclination: ScalarLike
    declination: ScalarLike
    strength: ScalarLike


def as_points(points: ArrayLike, name: str = "stations") -> Float[np.ndarray, "n dim"]:
    """Check rows of (easting, northing, elevation) or (distance, elevation), and return them in float64."""
    array = np.asarray(points, dtype=np.float64)
    if array.ndim != 2 or array.shape[1] not in (2, 3) or not len(array):
        raise InputError(
            f"{name} has shape {array.shape}; give one row a point: "
            "(easting, northing, elevation), or (distance, elevation) on a profile"
        )
    bad = np.flatnonzero(~np.isfinite(array).all(axis=1))
    if bad.size:
        raise InputError(f"{name}[{bad[0]}] is {array[bad[0]].tolist()}; coordinates must be finite")
    return array


def _set_columns(owner: "Survey | Picks", count: int) -> None:
    for name in ("values", "sigma"):
        if (given := getattr(owner, name)) is not None:
            column = np.asarray(given, dtype=np.float64)
            if column.shape != (count,) and not (name == "sigma" and column.ndim == 0):
                raise InputError(
                    f"{name} has shape {column.shape}; give one for each of the {count} readings"
                )
            object.__setattr__(owner, name, np.broadcast_to(column, count).copy())


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Potential-field readings.

    Attributes:
        stations: rows of (easting, northing, elevation), or (distance, elevation), in metres.
        values: one reading a station (mGal, Eötvös or nT), if there are any.
        sigma: their standard deviations, if known.
        kind: "gravity", "gzz" or "magnetic", if known.
        field: the inducing field of a magnetic survey, if known.
        crs: the projection, where the stations came from longitude and latitude.
        source: the file that it was read from, if any.
    """

    stations: Float[np.ndarray, "n dim"]
    values: Float[np.ndarray, " n"] | None = None
    sigma: Float[np.ndarray, " n"] | None = None
    kind: str | None = None
    field: Field | None = None
    crs: str | None = None
    source: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "stations", as_points(self.stations))
        _set_columns(self, len(self))

    def __len__(self) -> int:
        return len(self.stations)

    def __repr__(self) -> str:
        return f"Survey({self.kind or 'unnamed'}, {len(self):,} stations in {self.stations.shape[1]}D)"


@dataclass(frozen=True, eq=False, repr=False)
class Picks:
    """First-arrival times between pairs of positions.

    Attributes:
        stations: positions of shots and receivers, as in `Survey`.
        shots, receivers: for each pick, zero-based rows of `stations`.
        values: times in seconds, if there are any.
        sigma: their standard deviations, if known.
        topography: further points on the ground, if any.
        source: as in `Survey`.
    """

    stations: Float[np.ndarray, "positions dim"]
    shots: Int[np.ndarray, " n"]
    receivers: Int[np.ndarray, " n"]
    values: Float[np.ndarray, " n"] | None = None
    sigma: Float[np.ndarray, " n"] | None = None
    topography: Float[np.ndarray, "points dim"] | None = None
    source: str | None = None

    kind = "traveltime"

    def __post_init__(self) -> None:
        object.__setattr__(self, "stations", as_points(self.stations))
        for name in ("shots", "receivers"):
            index = np.asarray(getattr(self, name))
            if index.ndim != 1 or index.shape != np.shape(self.shots) or index.dtype.kind not in "iu":
                raise InputError(f"{name} must hold one integer a pick, as many shots as receivers")
            bad = np.flatnonzero((index < 0) | (index >= len(self.stations)))
            if bad.size:
                raise InputError(
                    f"{name}[{bad[0]}] is {index[bad[0]]}; the stations are 0 to {len(self.stations) - 1}"
                )
            object.__setattr__(self, name, index)
        _set_columns(self, len(self))

    def __len__(self) -> int:
        return len(self.shots)

    def __repr__(self) -> str:
        return f"Picks({len(self):,} times, {len(np.unique(self.shots))} shots, {self.stations.shape[1]}D)"
