"""Against the closed forms of a point mass and a dipole."""

import numpy as np
import pandas as pd
import pytest

import jgeo
from jgeo import InputError, Survey
from jgeo.cli import main
from jgeo.processing import EquivalentSources

PLACES = np.random.default_rng(0).uniform(-1000, 1000, (400, 2))
STATIONS = np.c_[PLACES, 50 + 40 * np.sin(PLACES[:, 0] / 300)]


def dipole(points, inclination, declination):
    dip, bearing = np.radians([inclination, declination])
    offsets = points - (0, 0, -250)
    r = np.linalg.norm(offsets, axis=-1)
    along = offsets @ (np.cos(dip) * np.sin(bearing), np.cos(dip) * np.cos(bearing), -np.sin(dip))
    return 1e9 * (3 * along**2 / r**2 - 1) / r**3


def nodes(grid, elevation):
    return np.stack(np.broadcast_arrays(*np.meshgrid(grid.easting, grid.northing), elevation), axis=-1)


def test_uneven_stations_are_gridded_onto_a_level():
    def mass(points):
        return 7 + 1e6 * (points[..., 2] + 250) / np.linalg.norm(points - (0, 0, -250), axis=-1) ** 3

    noise = np.random.default_rng(1).normal(0, 0.05, len(STATIONS))
    sources = EquivalentSources(Survey(STATIONS, mass(STATIONS) + noise, kind="gravity"), cell=100)
    grid = sources.grid(120.0)
    assert np.sqrt(np.mean((grid.values - mass(nodes(grid, 120))) ** 2)) < 0.015 * np.ptp(grid.values)
    assert 0.04 < sources.error < 0.15
    assert grid.units == "mGal"
    with pytest.raises(InputError, match="among the sources"):
        sources.grid(-100.0)
    with pytest.raises(InputError, match="magnetic sources"):
        sources.grid(pole=True)


def test_the_command_reduces_to_the_pole_at_the_equator(tmp_path):
    table = pd.DataFrame(STATIONS, columns=["easting", "northing", "elevation"])
    table.assign(tmi=dipole(STATIONS, 0, 20)).to_csv(tmp_path / "m.csv", index=False)
    words = f"grid {tmp_path}/m.csv --out {tmp_path}/m.nc --rtp 0 20 --level 100 --cell 100"
    assert main(words.split()) == 0
    grid = jgeo.io.read_grid(tmp_path / "m.nc")
    expected = dipole(nodes(grid, 100), 90, 0)
    assert np.std(grid.values - expected) < 0.1 * expected.std()
