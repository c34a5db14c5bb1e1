"""The pull of the Moon and the Sun, by Longman's formulas of 1959."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from jgeo.errors import InputError

ELASTIC = 1.16  # the yielding Earth's tide over a rigid one's
MOON, SUN = 4.9028e12, 1.32712e20  # GM in m³/s²
EPOCH = pd.Timestamp("1899-12-31 12:00", tz="UTC")
LUNAR_ECCENTRICITY, MONTHS = 0.0549, 0.074804  # the second is the Sun's mean motion over the Moon's
LUNAR_TILT, OBLIQUITY = np.radians([5.145, 23.452])


def earth_tide(
    time: ArrayLike, longitude: ArrayLike, latitude: ArrayLike, elevation: ArrayLike = 0.0
) -> Float[np.ndarray, " n"]:
    """The tide correction in mGal, to be added to a reading. Ocean loading is left out.

    Args:
        time: dates with times, in UTC unless they carry a zone.
        longitude, latitude, elevation: degrees east and north, and metres; one each, or one a time.
    """
    given = pd.Series(time if np.ndim(time) else [time])
    if given.dtype.kind in "fiumb":
        raise InputError("the tide needs dates with the times; give them as 2024-05-17 09:30:00, in UTC")
    if np.any(np.abs(np.asarray(latitude)) > 90):
        raise InputError("a latitude lies beyond ±90°; give the longitude first")
    try:
        days = ((pd.to_datetime(given, utc=True) - EPOCH) / pd.Timedelta(days=1)).to_numpy(np.float64)
    except ValueError as error:
        raise InputError(f"the times are not all like 2024-05-17 09:30:00: {error}") from error

    def mean_longitude(*degrees: float) -> np.ndarray:
        return np.radians(polyval(days / 36525, degrees))

    moon = mean_longitude(270.434164, 481267.8831, -0.001133)
    perigee = mean_longitude(334.329556, 4069.034033, -0.010325)
    node = mean_longitude(259.183275, -1934.142008, 0.002078)
    sun = mean_longitude(279.696678, 36000.768925, 0.000303)
    perihelion = mean_longitude(281.220833, 1.719175, 0.000453)
    meridian = 2 * np.pi * (days % 1) + np.radians(longitude) + sun  # its right ascension
    north = np.radians(latitude)
    radius = 6_378_270 / np.sqrt(1 + 0.006738 * np.sin(north) ** 2) + np.asarray(elevation)

    def cos_zenith(along_orbit: np.ndarray, tilt: np.ndarray, meridian: np.ndarray) -> np.ndarray:
        """Both angles count from where the orbit, at `tilt` to the equator, rises through it."""
        up = np.sin(along_orbit)
        level = np.cos(along_orbit) * np.cos(meridian) + np.cos(tilt) * up * np.sin(meridian)
        return np.sin(north) * np.sin(tilt) * up + np.cos(north) * level

    e, m = LUNAR_ECCENTRICITY, MONTHS
    phases = np.array([moon - perigee, 2 * (moon - perigee), moon - 2 * sun + perigee, 2 * (moon - sun)])
    ahead = np.array([2 * e, 5 / 4 * e**2, 15 / 4 * m * e, 11 / 8 * m**2]) @ np.sin(phases)
    swing = np.array([e, e**2, 15 / 8 * m * e, m**2]) @ np.cos(phases)
    nearness = (1 + swing / (1 - e**2)) / 3.84402e8
    tilt = np.arccos(
        np.cos(OBLIQUITY) * np.cos(LUNAR_TILT) - np.sin(OBLIQUITY) * np.sin(LUNAR_TILT) * np.cos(node)
    )
    crossing = np.arcsin(np.sin(LUNAR_TILT) * np.sin(node) / np.sin(tilt))
    to_node = np.arctan2(
        np.sin(OBLIQUITY) * np.sin(node) / np.sin(tilt),
        np.cos(node) * np.cos(crossing) + np.sin(node) * np.sin(crossing) * np.cos(OBLIQUITY),
    )
    c = cos_zenith(moon - node + to_node + ahead, tilt, meridian - crossing)
    lunar = MOON * radius * nearness**3 * (3 * c**2 - 1 + 1.5 * radius * nearness * (5 * c**3 - 3 * c))

    e = 0.01675104 - 0.0000418 * days / 36525
    nearness = (1 + e * np.cos(sun - perihelion) / (1 - e**2)) / 1.496e11
    c = cos_zenith(sun + 2 * e * np.sin(sun - perihelion), OBLIQUITY, meridian)
    solar = SUN * radius * nearness**3 * (3 * c**2 - 1)
    return 1e5 * ELASTIC * (lunar + solar)
