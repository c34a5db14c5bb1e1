"""Anomalies and the terrain's effect, against Harmonica and closed forms."""

import harmonica
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from choclo.prism import gravity_u
from hypothesis import given, settings
from hypothesis import strategies as st

from jgeo import InputError
from jgeo.processing import ProcessingWarning, reduce_gravity, terrain_effect
from jgeo.processing.gravity import dem

SLAB = 0.0419359  # mGal/m at 1 g/cm³
AXIS = np.arange(-3000, 3001, 100.0)


def normal(latitude, height):
    """Somigliana's formula for WGS 84, and its series in height."""
    s = np.sin(np.radians(latitude)) ** 2
    surface = 978032.53359 * (1 + 0.00193185265241 * s) / np.sqrt(1 - 0.00669437999013 * s)
    f, m, h = 1 / 298.257223563, 0.00344978650684, height / 6378137
    return surface * (1 - 2 * (1 + f + m - 2 * f * s) * h + 3 * h**2)


def hill(x, y):
    return 400 * np.exp(-(x**2 + y**2) / 8e5)


def grid(heights, east=AXIS, north=AXIS):
    return xr.DataArray(heights, {"northing": north, "easting": east})


def survey(count=150):
    east, north = np.random.default_rng(0).choice(AXIS[15:-15], (2, count))
    return pd.DataFrame(
        {"easting": east, "northing": north, "latitude": 45.0, "elevation": hill(east, north)}
    )


def test_free_air_and_bouguer():
    table = pd.DataFrame({"latitude": [0, -26.3, 60, 90, 31], "elevation": [0, 900, 500, 100, -400.0]})
    table["gravity"] = normal(table.latitude, table.elevation) + 12
    result = reduce_gravity(table, density=2.4).table
    np.testing.assert_allclose(result.free_air, 12, atol=0.01)
    np.testing.assert_allclose(result.bouguer, 12 - 2.4 * SLAB * table.elevation, atol=0.01)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_terrain_agrees_with_harmonicas_prisms(seed):
    rng = np.random.default_rng(seed)
    east, north = (5e5 + rng.uniform(10, 90) * np.arange(rng.integers(30, 70)) for _ in range(2))
    heights = 200 + 5 * rng.normal(size=(len(north), len(east))).cumsum(0).cumsum(1) / 3
    heights[:, len(east) // 2 :] += 300  # a cliff
    row, column = rng.integers(0, heights.shape, (6, 2)).T
    stations = np.c_[east[column] + 3, north[row] - 2, heights[row, column] + rng.uniform(-5, 50, 6)]
    layer = harmonica.prism_layer((east, north), heights, 0, {"density": 2670 * np.sign(heights)})
    prisms, density = layer.prism_layer._to_prisms(), layer.density.values.ravel()
    expected = [
        -1e5 * sum(map(gravity_u, *np.tile(at, (len(prisms), 1)).T, *prisms.T, density)) for at in stations
    ]
    np.testing.assert_allclose(
        terrain_effect(stations, grid(heights, east, north), beyond=0), expected, atol=0.01
    )


def test_a_plateau_goes_on_beyond_its_grid():
    effect = terrain_effect([(2900, 0, 800), (0, 0, 2000)], grid(np.full((61, 61), 800.0)), 2.0)
    np.testing.assert_allclose(effect, 2 * SLAB * 800, atol=0.01)


@pytest.mark.parametrize("most", [10**6, 10])
def test_a_turned_grid_is_resampled(most, monkeypatch):
    monkeypatch.setattr(dem, "MOST_TRIANGULATED", most)
    x, y = (a.ravel() for a in np.meshgrid(*[np.arange(-3000, 3001, 60.0)] * 2))
    stations, turned = [(0, 0, 450), (700, 300, 250)], (x + 1j * y) * np.exp(0.1j)
    with pytest.warns(ProcessingWarning, match="has no elevation"):
        effect = terrain_effect(stations, np.c_[turned.real, turned.imag, hill(x, y)])
    np.testing.assert_allclose(effect, terrain_effect(stations, np.c_[x, y, hill(x, y)]), atol=0.1)


def test_the_density_is_found_under_a_regional_trend_and_the_hill_disappears():
    table, ground = survey(), grid(hill(*np.meshgrid(AXIS, AXIS)))
    geology = 0.002 * table.easting + np.random.default_rng(1).normal(0, 0.05, len(table))
    rock = terrain_effect(table[["easting", "northing", "elevation"]].to_numpy(), ground, 2.3)
    table["gravity"] = normal(45, table.elevation) + rock + geology
    result = reduce_gravity(table, topography=ground, density="auto")
    assert abs(result.density - 2.3) < 3 * result.estimate_error < 0.05
    np.testing.assert_allclose(result.table.complete_bouguer, geology, atol=0.15)
    assert "level ground at 0 m" in str(result)


def test_the_sea_is_replaced_by_rock():
    table = survey(10).assign(elevation=0.0, gravity=normal(45, 0))
    with pytest.warns(ProcessingWarning, match="1,000 m above the topography"):
        result = reduce_gravity(table, topography=grid(np.full((61, 61), -1000.0)))
    np.testing.assert_allclose(result.table.complete_bouguer, (2.67 - 1.03) * SLAB * 1000, atol=0.01)


def test_stations_off_the_topography_and_dummies_are_left_empty():
    table = survey(10).assign(gravity=980_600.0)
    table.loc[0, "easting"], table.loc[1, "gravity"] = 9000, 0
    with pytest.warns(ProcessingWarning) as caught:
        result = reduce_gravity(table, topography=grid(hill(*np.meshgrid(AXIS, AXIS)))).table
    assert len(caught) == 2
    assert list(result.index[result.complete_bouguer.isna()]) == [0, 1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"gravity": -120.0}, {}, "An anomaly needs no reducing"),
        ({}, {"density": 2670}, "give g/cm³"),
        ({"elevation": 5.0}, {"density": "auto"}, "too level"),
        ({"latitude": 145.0}, {}, "within ±90"),
        ({"easting": 5e5}, {"topography": grid(np.ones((61, 61)))}, "no station lies on the topography"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(InputError, match=message):
        reduce_gravity(survey().assign(**{"gravity": 980_600.0} | change), **options)
