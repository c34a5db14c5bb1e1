"""From observed gravity to free-air, Bouguer and terrain-corrected anomalies."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import scipy
from jaxtyping import ArrayLike, Float

from jgeo.errors import InputError, warn
from jgeo.processing.gravity.dem import Dem
from jgeo.processing.gravity.topography import CRUST, SLAB, unit_effect
from jgeo.processing.tracks import Channel, ProcessingWarning, finite, numbers
from jgeo.survey import surface_points

SEA = 1.03  # g/cm³
LARGEST_ANOMALY = 1500.0  # mGal
ROCKS = 0.5, 5.0  # g/cm³, ice and peat included
NEIGHBOURS = 4


@dataclass(frozen=True)
class Reduction:
    """Gravity anomalies, and what they rest on. Printing it lists that.

    Attributes:
        table: the input's rows, with `free_air`, `bouguer` and, given a topography, `complete_bouguer`.
        density: of the reduction, in g/cm³.
        estimate, estimate_error: the density that leaves no trace of the stations' heights, and its standard
            error. NaN where the stations cannot tell.
        notes: what was assumed and found, by subject.
    """

    table: pd.DataFrame
    density: float
    estimate: float
    estimate_error: float
    notes: dict[str, str]

    def __str__(self) -> str:
        return "\n".join(f"{subject}: {text}" for subject, text in self.notes.items())


def reduce_gravity(
    table: pd.DataFrame,
    channel: Channel = "gravity",
    *,
    density: float | Literal["auto"] = CRUST,
    topography: ArrayLike | None = None,
    beyond: float | None = None,
    relative_to: int | None = None,
) -> Reduction:
    """Remove normal gravity, and then the attraction of the rock above sea level. Anomalies are in mGal.

    Args:
        table: `latitude` and `elevation`; for the terrain and the estimate, `easting` and `northing` too.
        channel: observed gravity in mGal.
        density: of that rock in g/cm³, or "auto" for the estimate.
        topography, beyond: as for `terrain_effect`. Ground below 0 is under the sea, unless a station is.
        relative_to: for gravity with no absolute level, the row (from 0) whose free-air anomaly is made 0.
    """
    finite(beyond=beyond)
    if density != "auto" and (isinstance(density, str) or not ROCKS[0] <= density <= ROCKS[1]):
        raise InputError(f"density is {density!r}; give g/cm³, such as {CRUST}, or 'auto'")
    if beyond is not None and topography is None:
        raise InputError("beyond is the elevation around a topography; give topography=F too")
    elevation = numbers(table, "elevation")
    notes = {
        "normal gravity": "WGS 84, at each station's elevation; with heights above the ellipsoid, and not "
        "above sea level, free_air is the gravity disturbance"
    }
    free_air = _free_air(numbers(table, channel), numbers(table, "latitude"), elevation, relative_to, notes)
    points = None
    if topography is not None or {"easting", "northing"} <= set(table):
        points = np.c_[numbers(table, "easting"), numbers(table, "northing"), elevation]

    rock, water = SLAB * elevation, np.zeros(len(table))
    notes["terrain"] = "none was given, so bouguer takes the ground as a level slab at each station"
    if topography is not None and points is not None:
        rock, water = _terrain(
            points, Dem.of(surface_points(topography, table.attrs.get("crs"))), beyond, notes
        )
    estimate, error = (np.nan, np.nan) if points is None else _estimate(points, free_air - water, rock)
    found = f"the stations give {estimate:.2f} ± {error:.2f}"
    if np.isnan(estimate):
        found = "the stations are too few, or too level, to give one"
    if density == "auto" and not (error < 0.25 and ROCKS[0] <= estimate <= ROCKS[1]):
        raise InputError(f"density is 'auto', but {found}; give a density in g/cm³")
    used = estimate if density == "auto" else float(density)
    notes["density"] = f"{used:.3g} g/cm³ was used; {found}"

    added = {"free_air": free_air, "bouguer": free_air - used * SLAB * elevation}
    if topography is not None:
        added["complete_bouguer"] = free_air - water - used * rock
    return Reduction(table.assign(**added), used, estimate, error, notes)


def _free_air(
    gravity: np.ndarray, latitude: np.ndarray, elevation: np.ndarray, zero: int | None, notes: dict[str, str]
) -> np.ndarray:
    import boule

    if np.any(np.abs(latitude) > 90):
        raise InputError(f"a latitude is {latitude[np.abs(latitude) > 90][0]:g}; give degrees within ±90")
    with warnings.catch_warnings():  # its formula holds a little way into the ellipsoid too
        warnings.filterwarnings("ignore", "Formulas used are valid")
        anomaly = gravity - boule.WGS84.normal_gravity((None, latitude, elevation))
    known = np.isfinite(anomaly)
    if not known.any():
        raise InputError("no row has gravity, a latitude and an elevation; check those columns")
    if not known.all():
        lacking = f"{np.sum(~known):,} of {len(known):,} rows lack gravity, a latitude or an elevation"
        warn(f"{lacking}, and have no anomaly", ProcessingWarning)
    if zero is not None:
        if not (0 <= zero < len(known) and known[zero]):
            raise InputError(f"relative_to is {zero}; give the number, from 0, of a row that has an anomaly")
        anomaly -= anomaly[zero]
        notes["level"] = f"gravity is relative, so free_air was set to 0 in data row {zero + 1}"
    wild = np.abs(anomaly) > LARGEST_ANOMALY
    if wild.sum() > known.sum() / 2:
        raise InputError(
            f"gravity is about {np.median(gravity[known]):,.0f} mGal, far from the Earth's 980,000. "
            "An anomaly needs no reducing. Else give the gravity's unit='um/s2'; for a meter's readings, "
            "base=STATION; for relative gravity, relative=True"
        )
    if wild.any():
        first = f"the first in data row {wild.argmax() + 1}"
        message = (
            f"{wild.sum():,} anomalies exceed {LARGEST_ANOMALY:,.0f} mGal, {first}; they were left empty"
        )
        warn(message, ProcessingWarning)
    return np.where(wild, np.nan, anomaly)


def _terrain(
    points: np.ndarray, dem: Dem, beyond: float | None, notes: dict[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """The attraction of the rock at 1 g/cm³, and that of the sea."""
    placed = np.isfinite(points).all(axis=1)
    inside = placed & (dem.margin(points) >= 0)
    if not inside.any():
        raise InputError(
            f"no station lies on the topography, which covers eastings {dem.east[0]:,.0f} to "
            f"{dem.east[-1]:,.0f} and northings {dem.north[0]:,.0f} to {dem.north[-1]:,.0f} m; "
            "give both in one crs"
        )
    if not inside.all():
        message = f"{np.sum(~inside):,} stations do not lie on the topography, and have no complete_bouguer"
        warn(message, ProcessingWarning)
    points, rock, water = points[inside], np.full(len(inside), np.nan), np.zeros(len(inside))
    rock[inside] = unit_effect(points, dem, beyond)
    if dem.heights.min() < 0:
        notes["sea"] = "none: there are stations below 0 m, so the ground there was taken to be dry"
        if points[:, 2].min() >= -1:
            filled = dem._replace(heights=dem.heights.clip(0))
            water[inside] = SEA * (unit_effect(points, filled, beyond and max(beyond, 0)) - rock[inside])
            notes["sea"] = f"ground below 0 m was taken to lie under water of {SEA} g/cm³"

    margin, level = dem.margin(points), dem.rim.mean() if beyond is None else beyond
    notes["terrain"] = (
        f"flat-topped cells of {np.diff(dem.east)[0]:.4g}×{np.diff(dem.north)[0]:.4g} m on a flat Earth, "
        f"to at least {margin.min():,.0f} m from each station; beyond them, level ground at {level:,.0f} m"
    )
    uneven = dem.rim.std() if beyond is None else 0.0
    if (exposed := SLAB * CRUST * uneven**2 / (2 * np.hypot(margin, uneven) + 1e-9) > 0.5).any():
        warn(
            f"{exposed.sum():,} stations are so near the topography's uneven rim that ground beyond it "
            "may be worth 0.5 mGal or more; give a wider topography",
            ProcessingWarning,
        )
    above = points[:, 2] - dem.under(points)
    low, middle, high = np.quantile(above, [0.05, 0.5, 0.95])
    notes["heights"] = (
        f"nine stations in ten lie {low:+.1f} to {high:+.1f} m above their cell of the topography"
    )
    if abs(middle) > max(5, (high - low) / 2):
        warn(
            f"the stations lie about {middle:+,.0f} m above the topography. Unless they were flown or at "
            "sea, the two have different height datums, and complete_bouguer is wrong",
            ProcessingWarning,
        )
    return rock, water


def _estimate(
    points: np.ndarray, free_air: Float[np.ndarray, " n"], rock: Float[np.ndarray, " n"]
) -> tuple[float, float]:
    """Parasnis's regression of the anomaly on the rock's attraction, and its standard error.

    It takes differences between neighbours, beside a plane, so that regional fields count for little.
    """
    rows = np.c_[points[:, :2], rock, free_air]
    rows = pd.DataFrame(rows).dropna().groupby([0, 1], as_index=False).mean().to_numpy()
    if len(rows) < 8:
        return np.nan, np.nan
    distance, near = scipy.spatial.KDTree(rows[:, :2]).query(rows[:, :2], range(2, NEIGHBOURS + 2))
    scale = np.maximum(distance, np.median(distance))[..., None]  # geology differs more over a longer step
    steps = ((rows[near] - rows[:, None]) / scale).reshape(-1, 4)
    x, y = (steps[:, 2:] - steps[:, :2] @ np.linalg.lstsq(steps[:, :2], steps[:, 2:])[0]).T
    if np.sqrt(np.mean(x * x)) < 1e-5 * SLAB:
        return np.nan, np.nan
    slope = x @ y / (x @ x)
    # Steps that share a station share its error.
    pull = x * (y - slope * x)
    by_station = pull.reshape(near.shape).sum(axis=1) + np.bincount(near.ravel(), pull, len(rows))
    return float(slope), float(np.linalg.norm(by_station) / (x @ x))
