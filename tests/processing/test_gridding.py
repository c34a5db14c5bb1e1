import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from jgeo import InputError, processing


def waves(x, y):
    return 100 * np.sin(x / 350) * np.cos(y / 420) + 0.05 * y


def test_lines_grid_to_the_field_between_them(lines):
    grid = processing.grid_lines(lines, waves(lines.easting, lines.northing))
    assert np.diff(grid.easting) == pytest.approx(50)
    assert grid.attrs["crs"] == "EPSG:32754"
    assert grid.notnull().all()
    assert abs(grid - waves(grid.easting, grid.northing))[8:-8, 8:-8].max() < 0.5


def test_gaps_are_blanked(lines):
    away = np.hypot(lines.easting - 452_000, lines.northing - 7_552_000) > 600
    row = processing.grid_lines(lines[away]).sel(northing=7_552_000)
    assert row.sel(easting=slice(451_700, 452_300)).isnull().all()
    assert row.sel(easting=slice(None, 451_500)).notnull().all()


def test_scattered_stations_on_a_plane():
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 200))
    grid = processing.grid_lines(pd.DataFrame({"easting": x, "northing": y}), 2 * x - y)
    assert abs(grid - (2 * grid.easting - grid.northing)).max() < 1e-8


def test_impossible_grids_are_refused(lines):
    with pytest.raises(InputError, match="larger cell"):
        processing.grid_lines(lines, cell=0.001)
    with pytest.raises(InputError, match="span an area"):
        processing.grid_lines(lines.assign(northing=0.0))


def test_decimation_keeps_rows_at_the_spacing(lines):
    kept = processing.decimate(lines, 120)
    pd.testing.assert_frame_equal(kept, lines.loc[kept.index])
    assert (kept.groupby("line").size() == 34).all()


def test_a_profile_through_a_descending_grid():
    east, north = xr.DataArray(np.arange(0, 500, 10.0), dims="easting"), np.arange(600, -1, -20.0)
    grid = xr.DataArray(3 * east.values + north[:, None], {"northing": north, "easting": east}, name="g")
    profile = processing.sample_profile(grid, (10, 20), (310, 420), spacing=50)
    np.testing.assert_allclose(profile.distance, np.arange(0, 501, 50))
    np.testing.assert_allclose(profile.g, 50 + 2.6 * profile.distance)
    with pytest.raises(InputError, match="outside"):
        processing.sample_profile(grid, (10, 20), (900, 20))


@given(st.floats(-180, 180), st.floats(-89, 89))
def test_projection_keeps_distances_and_comes_back(lon, lat):
    easting, northing, crs = processing.project([lon, lon], [lat, lat + 0.01])
    assert np.hypot(np.diff(easting), np.diff(northing)) == pytest.approx(1111, rel=0.007)
    back = processing.unproject(easting, northing, crs)
    np.testing.assert_allclose([(back[0][0] - lon + 180) % 360 - 180, back[1][0]], [0, lat], atol=1e-7)


def test_projection_across_the_antimeridian_and_of_bad_input():
    assert np.ptp(processing.project([179.99, -179.99], [0, 0])[0]) == pytest.approx(2228, abs=2)
    with pytest.raises(InputError, match="swapped"):
        processing.project(-21, 140)
    with pytest.raises(InputError, match="not in metres"):
        processing.project(140, -21, "EPSG:4326")
