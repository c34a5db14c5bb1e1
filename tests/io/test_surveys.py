import numpy as np
import pyproj
import pytest
import xarray as xr

from jgeo import InputError, Survey
from jgeo.io import read_survey, read_topography, write_grid, write_survey, write_topography

DEGREES = "141.001,-21.002,5,1\n141.013,-21.021,6,2\n"
POINTS = [[500, 700, 10.5], [600, 700, 12], [500, 900, 14]]


def test_units_in_headers_are_converted(file):
    survey = read_survey(file("x_km,y_km,Height (ft),Gravity (µm/s²),sd\n1.5,2,100,30,5\n"))
    np.testing.assert_allclose(
        np.r_[survey.stations[0], survey.values, survey.sigma], [1500, 2000, 30.48, 3, 0.5]
    )


def test_sigma_belongs_to_the_readings(file):
    path = file("x,y,z,z_error,gravity,mag,mag_sd (%),grav_err\n500,0,0,9,1,-200,2,0.25\n")
    assert read_survey(path, kind="magnetic").sigma == [4]
    assert read_survey(path, kind="gravity").sigma == [0.25]
    with pytest.raises(InputError, match="choose one as kind"):
        read_survey(path)


def test_columns_can_be_given(file):
    columns = {"easting": "b", "northing": "A", "values": "d"}
    survey = read_survey(file("a,b,c,d\n100,200,3,4\n"), kind="gzz", columns=columns, elevation=80)
    assert (survey.stations.tolist(), survey.values.tolist(), survey.kind) == ([[200, 100, 80]], [4], "gzz")


@pytest.mark.parametrize("header", ["distance,elevation", "X,Z"])
def test_a_profile_of_stations_alone(file, header):
    survey = read_survey(file(f"{header}\n0,1\n10,2\n"), kind="gravity")
    assert (survey.stations.tolist(), survey.values) == ([[0, 1], [10, 2]], None)


@pytest.mark.parametrize(("last", "ndim"), [("600,800", 2), ("900,100", 3)])
def test_distance_beside_map_positions_is_a_profile_if_straight(file, last, ndim):
    path = file(f"distance,x,y,z\n0,0,0,1\n500,300,400,1\n1000,{last},1\n")
    assert read_survey(path).stations.shape[1] == ndim


def test_degrees_are_projected_alike_in_two_files(file):
    first = read_survey(file("lon,lat,z,gravity\n" + DEGREES))
    second = read_survey(file("lon,lat,z,mag\n144.5,-21,0,1\n"), crs=first.crs)
    assert first.crs == second.crs == "EPSG:32754"
    np.testing.assert_allclose(second.stations[0, :2], pyproj.Proj("EPSG:32754")(144.5, -21))


@pytest.mark.parametrize("header", ["x,y,z,gravity\n", "easting,northing,elevation,gravity\n", "2\n"])
def test_degrees_are_not_taken_for_metres(file, header):
    path = file(header + DEGREES)
    with pytest.raises(InputError, match="look like degrees"):
        read_survey(path)
    assert read_survey(path, crs="EPSG:4326").stations[0, 0] == pytest.approx(500_104, abs=1)
    assert read_survey(path, crs="local").stations[0, 0] == 141.001


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("lat,lon,z,g\n" + DEGREES, {}, "swapped columns"),
        ("x (deg),y (deg),z,g\n" + DEGREES, {}, "no unit of easting"),
        ("x,y,depth,g\n500,0,1,1\n", {}, "positive upward"),
        ("x,y,z,value (nT)\n500,0,1,1\n", {"kind": "gravity"}, "no unit of gravity"),
        ("x,y,z,g\n500,0,1,1\n", {"unit": "furlong"}, "furlong"),
        ("x,y,z,g\n500,0,1,1\n", {"columns": {"values": "ba"}}, "no column 'ba'"),
        ("x,y,z,g\n500,0,1,1\n", {"kind": "seismic"}, "choose from"),
    ],
)
def test_refusals(file, text, options, message):
    with pytest.raises(InputError, match=message):
        read_survey(file(text), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,mag\n500,0,1\n", "put at 0 m"),
        ("x,y,z,tmi\n500,0,1,51000\n", "whole field"),
        ("x,y,z,station,ch7\n500,0,1,2,3\n", "took column 'ch7'"),
        ("x,y,z,tmi,rmf\n500,0,1,2,3\n", "took column 'rmf' as magnetic, not 'tmi'"),
    ],
)
def test_a_doubtful_choice_is_said(file, text, message):
    with pytest.warns(UserWarning, match=message):
        read_survey(file(text), kind="magnetic")


@pytest.mark.parametrize(("latitude", "span", "regular"), [(-21, 1, True), (0, 1, True), (60, 3, False)])
def test_a_grid_in_degrees_stays_regular_only_where_distances_hold(tmp_path, latitude, span, regular):
    lon, lat = 140 + np.linspace(0, span, 6), latitude + np.linspace(0, span, 5)
    write_grid(xr.DataArray(np.ones((5, 6)), [("latitude", lat), ("longitude", lon)]), tmp_path / "g.nc")
    x, y, _ = read_survey(tmp_path / "g.nc", elevation=0).stations.T
    assert (len(np.unique(x)) == 6 and len(np.unique(y)) == 5) == regular
    lon, lat = (c.ravel() for c in np.meshgrid(lon, lat))
    i, j = np.triu_indices(30, 1)
    true = pyproj.Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2]
    np.testing.assert_allclose(np.hypot(x[i] - x[j], y[i] - y[j]), true, rtol=0.01)


def test_a_few_stations_close_together_are_still_metres(file):
    path = file("easting,northing,elevation\n50,50,0\n50.000000001,50,0\n")
    assert read_survey(path).stations[1, 0] == 50.000000001


def test_a_grid_is_flattened_without_its_holes(tmp_path):
    grid = xr.DataArray([[1, np.nan], [3, 4]], [("northing", [0, 50]), ("easting", [0, 100])], name="z")
    write_grid(grid.assign_coords(upward=80.0).assign_attrs(units="nT"), tmp_path / "g.nc")
    with pytest.warns(UserWarning, match="dropped 1 of 4"):
        survey = read_survey(tmp_path / "g.nc")
    assert survey.stations.tolist() == [[0, 0, 80], [0, 50, 80], [100, 50, 80]]
    assert (survey.values.tolist(), survey.kind) == ([1, 3, 4], "magnetic")


def test_queensland_gravity_is_not_converted_in_silence(data):
    path, table = data / "queensland/QLDWestGravity.nc", read_survey(data / "queensland/gravity.csv")
    with pytest.warns(UserWarning, match="'Degree', which is no unit of gravity"):
        read_survey(path, kind="gravity", elevation=1)
    survey = read_survey(path, kind="gravity", elevation=1, unit="µm/s²")
    np.testing.assert_allclose(survey.values, table.values, atol=6e-4)
    np.testing.assert_allclose(survey.stations - survey.stations[0], table.stations - [0, 0, 1], atol=100)


@pytest.mark.parametrize("name", ["a.csv", "a.obs"])
def test_a_survey_survives_writing(tmp_path, name):
    survey = Survey(POINTS, [0.1, -2 / 3, 3], 0.5, "gzz")
    write_survey(tmp_path / name, survey)
    np.testing.assert_equal(vars(read_survey(tmp_path / name)), vars(survey))


@pytest.mark.parametrize("header", ["", "3\n", "! ground\n3 ! points\n", "X Y Z\n", "east north dem\n"])
def test_topography(file, header):
    assert read_topography(file(header + "500 700 10.5\n600 700 12\n500 900 14\n")).tolist() == POINTS


def test_topography_from_a_grid_and_from_flight_lines(file):
    grid = file("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 100\n5 6\n")
    assert read_topography(grid).tolist() == [[50, 50, 5], [150, 50, 6]]
    assert read_topography(file("x,y,alt,DEM\n500,0,300,220\n")).tolist() == [[500, 0, 220]]


@pytest.mark.parametrize("name", ["a.csv", "a.topo"])
@pytest.mark.parametrize("axes", [[0, 1, 2], [0, 2]])
def test_topography_survives_writing(tmp_path, name, axes):
    write_topography(tmp_path / name, points := np.array(POINTS)[:, axes])
    np.testing.assert_array_equal(read_topography(tmp_path / name), points)
