"""Gravity reductions beside Boule and Harmonica: 3,000 stations on 500×500 cells of rough mountains.

Harmonica sums every prism at every station, so its time is proportional to their number. It is timed on 150
of them, once Numba has compiled, and scaled up; give another number as the argument, up to 3000.
"""

import sys
import time

import numpy as np
import pandas as pd
import xarray as xr

from experiments.common import print_table
from jgeo.processing import reduce_gravity

CELL, SIDE, STATIONS = 50.0, 500, 3000


def mountains(rng: np.random.Generator) -> xr.DataArray:
    """A fractal surface from 300 to 1,800 m."""
    wavenumber = np.hypot(*np.meshgrid(*[np.fft.fftfreq(SIDE)] * 2)).clip(1 / SIDE)
    heights = np.fft.ifft2(np.fft.fft2(rng.normal(size=wavenumber.shape)) * wavenumber**-1.9).real
    axis = CELL * np.arange(SIDE)
    return xr.DataArray(
        300 + 1500 * (heights - heights.min()) / np.ptp(heights), {"northing": axis, "easting": axis}
    )


def main(compared: int = 150) -> None:
    import boule
    import harmonica

    rng = np.random.default_rng(0)
    ground = mountains(rng)
    east, north = rng.uniform(2000, 23_000, (2, STATIONS))
    height = ground.to_numpy()[np.rint(north / CELL).astype(int), np.rint(east / CELL).astype(int)]
    table = pd.DataFrame({"easting": east, "northing": north, "elevation": height})
    table = table.assign(latitude=46 + north / 111_150, gravity=980_500.0)
    start = time.perf_counter()
    ours = reduce_gravity(table, topography=ground, beyond=0.0).table  # type: ignore[arg-type]
    seconds = time.perf_counter() - start

    free_air = table.gravity - boule.WGS84.normal_gravity((None, table.latitude, height))
    slab = harmonica.bouguer_correction(height, 2670)
    density = {"density": np.full(ground.shape, 2670.0)}
    prisms = harmonica.prism_layer((ground.easting, ground.northing), ground, 0, density).prism_layer
    prisms.gravity((east[:1], north[:1], height[:1]), "g_z")
    start = time.perf_counter()
    effect = prisms.gravity((east[:compared], north[:compared], height[:compared]), "g_z")
    peer = (time.perf_counter() - start) * STATIONS / compared

    correction = slab[:compared] - effect
    error = np.abs((ours.complete_bouguer - ours.bouguer)[:compared] - correction).max()
    print("Largest differences, in mGal, and times")
    print_table([{
        "free air": np.abs(ours.free_air - free_air).max(),
        "Bouguer": np.abs(ours.bouguer - (free_air - slab)).max(),
        "terrain": error,
        "terrain's peak": correction.max(),
        "jgeo s": seconds,
        f"Harmonica s, from {compared} stations": peer,
        "times faster": peer / seconds,
    }])  # fmt: skip


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
