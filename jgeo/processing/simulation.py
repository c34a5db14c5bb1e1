"""A simulated aeromagnetic survey whose every error is known."""

from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, PRNGKeyArray
from numpy.typing import ArrayLike

from jgeo.errors import InputError, require_memory
from jgeo.processing.reference_field import igrf
from jgeo.processing.tracks import finite, positive

SPEED, RATE, TURN = 60.0, 5.0, 60.0  # m/s, readings a second, seconds between lines
CORNER, CRS, START = 450_000 + 7_550_000j, "EPSG:32754", pd.Timestamp("2021-03-01 23:00")


def simulate_flight(
    key: PRNGKeyArray,
    anomaly: Callable[[Float[np.ndarray, "n 3"]], ArrayLike] | None = None,
    *,
    size: float = 6000.0,
    spacing: float = 200.0,
    ties: int = 5,
    diurnal: float = 20.0,
    lag: float = 1.9,
    heading: float = 3.0,
    level: float = 5.0,
    spikes: int = 20,
    noise: float = 0.1,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fly east-west lines and north-south ties over a square in Queensland, 80 m up, from 23:00 UTC.

    Args:
        anomaly: nT at rows of (easting, northing, elevation), in metres from the south-west corner.
            By default, that of twenty random dipoles 250 to 800 m below the aircraft.
        size, spacing: the square's side and the distance between lines, in metres.
        ties: the number of tie lines.
        diurnal, heading: the amplitudes of the drift and of the heading error, in nT.
        lag: how late the readings are recorded, in seconds.
        level, noise: standard deviations of each line's level and of each reading, in nT.
        spikes: how many readings are 10 to 200 nT wrong.

    Returns:
        The lines and the base-station record. The lines have `line`, `time`, `easting`, `northing`,
        `elevation` and the raw `magnetic`, which includes the IGRF; also `true_anomaly` and `true_spike`.
    """
    positive(size=size, spacing=spacing)
    finite(diurnal=diurnal, lag=lag, heading=heading, level=level, noise=noise)
    traverses, samples = int(size / spacing) + 1, int(size / SPEED * RATE) + 1
    if min(ties, spikes) < 0 or samples < 10 or spikes > samples * traverses:
        raise InputError(
            f"size is {size} m, with {ties} ties and {spikes} spikes; give a larger size, and counts"
        )
    require_memory(500.0 * samples * (traverses + ties), "this flight", "give a smaller size")
    random = np.random.default_rng(np.asarray(jax.random.bits(key, (4,), "uint32")))
    anomaly = anomaly or _dipoles(random, size)

    number = np.arange(traverses + ties)[:, None]
    is_tie, backward = number >= traverses, number % 2 == 1
    offset = np.where(is_tie, (number - traverses + 0.5) * size / max(ties, 1), number * spacing)
    phase = random.uniform(0, 2 * np.pi, number.shape)
    elapsed = np.arange(samples) / RATE

    def position(seconds: np.ndarray) -> np.ndarray:
        along = np.where(backward, size - SPEED * seconds, SPEED * seconds)
        across = offset + 0.04 * spacing * np.sin(along / 500 + phase)
        return np.where(is_tie, across + 1j * along, along + 1j * across).ravel()

    def field(place: np.ndarray) -> np.ndarray:
        return np.asarray(anomaly(np.c_[place.real, place.imag, np.full(len(place), 80.0)]))

    def drift(seconds: np.ndarray) -> np.ndarray:
        return diurnal * (np.sin(seconds / 2500 + phase[0]) + 0.15 * np.sin(seconds / 170 + phase[-1]))

    def table(place: np.ndarray) -> pd.DataFrame:
        columns = {"easting": (CORNER + place).real, "northing": (CORNER + place).imag, "elevation": 80.0}
        return pd.DataFrame({"line": (1000 + 10 * number).repeat(samples), "time": time} | columns)

    seconds = (number * (np.ceil(elapsed[-1]) + TURN) + elapsed).ravel()
    time = START + pd.to_timedelta(np.rint(1000 * seconds), unit="ms")
    here, sensed = position(elapsed), position(elapsed - lag)
    azimuth = np.pi / 2 * ~is_tie + np.pi * backward
    shift = heading * np.sin(azimuth + 0.5) + level * random.normal(size=number.shape)
    spike = np.zeros(len(here))
    spike[random.choice(len(here), spikes, False)] = random.uniform(10, 200, spikes) * random.choice(
        [-1, 1], spikes
    )
    errors = drift(seconds) + shift.repeat(samples) + spike + noise * random.normal(size=len(here))
    raw = igrf(table(sensed), crs=CRS).strength + field(sensed) + errors
    lines = table(here).assign(magnetic=raw, true_anomaly=field(here), true_spike=spike)
    lines.attrs["crs"] = CRS

    clock = np.arange(-300, seconds[-1] + 300, 5.0)
    record = 51_000 + drift(clock) + noise / 5 * random.normal(size=len(clock))
    return lines, pd.DataFrame({"time": START + pd.to_timedelta(clock, unit="s"), "magnetic": record})


def _dipoles(random: np.random.Generator, size: float) -> Callable[[np.ndarray], np.ndarray]:
    sources = np.c_[random.uniform(0, size, (20, 2)), 80 - random.uniform(250, 800, 20)]
    moments = random.uniform(20, 120, 20) * (80 - sources[:, 2]) ** 3
    direction = np.array([0.07, 0.6, 0.797])  # the field there points north and up

    def anomaly(points: np.ndarray) -> np.ndarray:
        total = np.zeros(len(points))
        for source, moment in zip(sources, moments, strict=True):
            squared = np.sum((points - source) ** 2, axis=1)
            total += moment * (3 * ((points - source) @ direction) ** 2 - squared) / squared**2.5
        return total

    return anomaly
