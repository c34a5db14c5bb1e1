"""Measurements and where they were taken. These live on the host, in float64."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import ArrayLike, Float, Int, ScalarLike

from jgeo.errors import InputError
from jgeo.geometry import crs as systems
from jgeo.geometry.profiles import Line, straight_line
from jgeo.geometry.surfaces import Points, heights_at

DATA_UNITS = {"gravity": "mGal", "gzz": "E", "magnetic": "nT", "traveltime": "s"}
REDUCED_BY = {"gravity": "`jgeo reduce`", "magnetic": "`jgeo process --igrf`"}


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


def surface_points(topography: Any, crs: str | None = None) -> Points:
    """Points, or an xarray grid of elevations, as points. A grid that states its crs is brought to `crs`."""
    if not hasattr(topography, "dims"):
        return as_points(topography, "topography")
    axes, own = ["easting", "northing"], topography.attrs.get("crs")
    if crs and set(topography.dims) == {"longitude", "latitude"}:
        axes, own = ["longitude", "latitude"], own or systems.WGS84
    if set(topography.dims) != set(axes):
        raise InputError(
            f"the topography grid has dimensions {topography.dims}; it needs easting and northing in m"
        )
    x, y, z = topography.to_series().dropna().reset_index(name="z")[[*axes, "z"]].to_numpy(float).T
    feet = str(topography.attrs.get("units", "")).lower().endswith(("ft", "foot", "feet"))
    z = z * topography.attrs.get("vertical_unit", 0.3048 if feet else 1.0)
    return as_points(np.c_[*(systems.transform(x, y, own, crs) if crs and own else (x, y)), z], "topography")


def is_whole_field(values: Float[np.ndarray, " n"], kind: str | None) -> bool:
    """Whether readings are absolute gravity or a total field. No anomaly is so large throughout."""
    level, low, high = np.nanmedian(values), np.nanmin(values), np.nanmax(values)
    if kind == "gravity":  # in mGal, or in Gal or m/s² that were taken for them
        return bool(level > 900_000 or any(9.75 * unit < low < high < 9.84 * unit for unit in (1, 100)))
    return kind == "magnetic" and bool(level > 15_000)


class _Placed:
    """What surveys and picks share: stations, on a map or along a line of one."""

    stations: Points
    topography: Points | None
    crs: str | None
    line: Line | None
    kind: str | None
    source: str | None

    @property
    def label(self) -> str:
        """What a message calls these data."""
        return self.source or f"the {self.kind or 'unnamed'} survey"

    def _with(self, **changes: Any) -> Self:
        return replace(self, **changes)  # type: ignore[type-var]

    @property
    def places(self) -> Float[np.ndarray, "n 2"] | None:
        """Each station's easting and northing; None on a profile whose line is not known."""
        if self.stations.shape[1] == 3:
            return self.stations[:, :2]
        return None if self.line is None else self.line.places(self.stations[:, 0])

    def to_crs(self, crs: str) -> Self:
        """These data in another projection, in metres. A field's declination is turned with them."""
        if self.crs is None or self.places is None:
            raise InputError(f"the projection of {self} is not known; read it with its crs")
        if not systems.is_projected(crs):
            raise InputError(f"crs is {crs!r}; give a projection such as 'EPSG:32754'")
        old, new = self.crs, systems.in_metres(crs)

        def moved(points: Points | None) -> Points | None:
            if points is None or points.shape[1] == 2:
                return points
            return np.c_[*systems.transform(points[:, 0], points[:, 1], old, new), points[:, 2]]

        x, y = self.places.T
        turn = systems.frame(x, y, old).north - systems.frame(*systems.transform(x, y, old, new), new).north
        changes: dict[str, Any] = {"stations": moved(self.stations), "topography": moved(self.topography)}
        if self.line is not None:
            start = systems.transform(np.array(self.line.easting), np.array(self.line.northing), old, new)
            changes["line"] = Line(float(start[0]), float(start[1]), (self.line.azimuth + turn) % 360)
        if (field := getattr(self, "field", None)) is not None:
            changes["field"] = Field(field[0], field[1] + turn, field[2])
        return self._with(crs=new, **changes)

    def as_profile(self) -> Self:
        """Map stations that follow one straight line, as (distance, elevation) along their `line`."""
        line = straight_line(self.stations)
        if line is None and self.stations.shape[1] == 3:
            raise InputError(f"the stations of {self} do not follow one straight line; invert them as a map")
        return self if line is None else self.along(line)

    def along(self, line: Line) -> Self:
        """Map stations projected onto another profile's `line`, to share its distances."""
        if self.stations.shape[1] == 2:
            return self
        stations = line.flatten(self.stations)
        ground = None if self.topography is None else line.section(self.topography, stations[:, 0])
        return self._with(stations=stations, topography=ground, line=line)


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
class Survey(_Placed):
    """Potential-field readings.

    Attributes:
        stations: rows of (easting, northing, elevation), or (distance, elevation), in metres.
        values: one reading a station (mGal, Eötvös or nT), if there are any.
        sigma: their standard deviations, if known.
        kind: "gravity", "gzz" or "magnetic", if known.
        field: the inducing field of a magnetic survey, if known, with its declination from grid north.
        crs: the stations' projection, if known.
        source: the file that it was read from, if any.
        topography: points on the ground, if the file gives them.
        line: where a profile lies on the map, if known.
        above_ground: the stations' heights count from a ground that `over` has yet to add.
    """

    stations: Float[np.ndarray, "n dim"]
    values: Float[np.ndarray, " n"] | None = None
    sigma: Float[np.ndarray, " n"] | None = None
    kind: str | None = None
    field: Field | None = None
    crs: str | None = None
    source: str | None = None
    topography: Points | None = None
    line: Line | None = None
    above_ground: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "stations", as_points(self.stations))
        _set_columns(self, len(self))
        if isinstance(self.field, tuple | list) and len(self.field) == 3:
            object.__setattr__(self, "field", Field(*self.field))

    def with_field(self, field: Any) -> "Survey":
        """This survey in a field whose declination is from true north, as the IGRF's is.

        Where `crs` is known, the declination is turned to grid north, from which operators count it.
        """
        if np.shape(field) != (3,):
            raise InputError(f"field is {field!r}; give (inclination, declination, strength)")
        inclination, declination, strength = map(float, field)
        if self.crs and (places := self.places) is not None:
            declination += systems.turn_to_grid(systems.frame(places[:, 0], places[:, 1], self.crs), self.crs)
        return replace(self, field=Field(inclination, declination, strength))

    def over(self, topography: Any) -> "Survey":
        """This survey with its heights, taken as above the ground, added to a topography's points or grid."""
        ground = surface_points(topography, self.crs)
        places = self.stations[:, :-1] if ground.shape[1] == 2 else self.places
        if places is None or places.shape[1] != ground.shape[1] - 1:
            raise InputError(f"of {self} and the topography, one is a profile and one a map; give two alike")
        if ((places.min(0) > ground[:, :-1].max(0)) | (places.max(0) < ground[:, :-1].min(0))).any():
            raise InputError(f"the topography lies beside {self}; give both in the same coordinates")
        below = heights_at(ground, places)
        stations = np.c_[self.stations[:, :-1], self.stations[:, -1] + below]
        return replace(self, stations=stations, topography=np.c_[stations[:, :-1], below], above_ground=False)

    def __len__(self) -> int:
        return len(self.stations)

    def __repr__(self) -> str:
        return f"Survey({self.kind or 'unnamed'}, {len(self):,} stations in {self.stations.shape[1]}D)"


@dataclass(frozen=True, eq=False, repr=False)
class Picks(_Placed):
    """First-arrival times between pairs of positions.

    Attributes:
        stations: positions of shots and receivers, as in `Survey`.
        shots, receivers: for each pick, zero-based rows of `stations`.
        values: times in seconds, if there are any.
        sigma: their standard deviations, if known.
        topography: further points on the ground, if any.
        source, crs, line: as in `Survey`.
    """

    stations: Float[np.ndarray, "positions dim"]
    shots: Int[np.ndarray, " n"]
    receivers: Int[np.ndarray, " n"]
    values: Float[np.ndarray, " n"] | None = None
    sigma: Float[np.ndarray, " n"] | None = None
    topography: Float[np.ndarray, "points dim"] | None = None
    source: str | None = None
    crs: str | None = None
    line: Line | None = None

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
