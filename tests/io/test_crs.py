"""A file's own coordinate system, against PROJ and geodesics."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jgeo
from jgeo import InputError, Mesh, Survey
from jgeo.io import read_grid, read_lines, read_survey, read_topography, write_grid, write_survey, write_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GEOD = pyproj.Geod(ellps="WGS84")
NODES = 100.0 * np.arange(5)
SYSTEMS = [
    ("EPSG:2229", -118.2, 34.1),  # US survey feet
    ("EPSG:2229+6360", -118.2, 34.1),  # with heights in them
    ("+proj=utm +zone=54 +south +datum=WGS84 +units=km", 140.5, -21),
    ("+proj=lcc +lat_1=33 +lat_2=45 +lon_0=-96 +datum=NAD83", -118.2, 34.1),
    ("+proj=tmerc +lon_0=9 +ellps=intl +towgs84=-87,-98,-121 +units=ft", 10, 50),
    ("EPSG:3857", 15, 60),
    ("EPSG:3857", 179.999, -17),
    ("EPSG:3031", 100, -88),  # 2.7% short
    ("EPSG:27700", -2.5, 53),  # another datum
    ("EPSG:2053", 28.5, -26),  # westing and southing
    ("EPSG:2065", 15, 50),  # southing, then westing
]


def convert(old, new, x, y):
    return pyproj.Transformer.from_crs(old, new, always_xy=True).transform(x, y)


def grid_at(crs, lon, lat):
    x, y = convert(4326, crs, lon, lat)
    step = NODES / pyproj.CRS(crs).axis_info[0].unit_conversion_factor
    return xr.DataArray(np.full((5, 5), 100.0), [("northing", y + step), ("easting", x + step)], name="tmi")


def as_csv(path, grid, **columns):
    grid.to_dataframe().reset_index().assign(**columns).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("stated", ["argument", "prj", "grid"])
@pytest.mark.parametrize(("crs", "lon", "lat"), SYSTEMS)
def test_stations_are_ground_metres_in_the_right_place(tmp_path, crs, lon, lat, stated):
    grid, path = grid_at(crs, lon, lat), tmp_path / "a.csv"
    as_csv(path, grid)
    if stated != "argument":
        (tmp_path / "a.prj").write_text(pyproj.CRS(crs).to_wkt())
    if stated == "grid":
        write_grid(read_grid(path), path := tmp_path / "b.nc")
    survey = read_survey(path, crs=crs if stated == "argument" else None, elevation=0)
    true = convert(crs, 4326, *(c.ravel() for c in np.meshgrid(grid.easting, grid.northing)))
    found = jgeo.processing.unproject(*survey.places.T, survey.crs)
    assert GEOD.inv(*true, *found)[2].max() < 0.05
    lengths = GEOD.inv(*(np.full(24, c[0]) for c in true), *(c[1:] for c in true))[2]
    (a, b), (c, d) = np.linalg.lstsq(
        survey.places - survey.places[0],
        np.c_[pyproj.Proj(proj="aeqd", lon_0=true[0][0], lat_0=true[1][0])(*true)],
    )[0]
    assert a * d - b * c > 0  # not mirrored
    np.testing.assert_allclose(
        np.linalg.norm(survey.places[1:] - survey.places[0], axis=1), lengths, rtol=0.01
    )


@pytest.mark.parametrize(
    ("crs", "header", "metres"),
    [
        ("EPSG:2229+6360", "z", 30.48006),
        ("EPSG:2229+6360", "z (m)", 100),
        ("EPSG:32611+6357", "z", -100),  # depths
        ("EPSG:32611", "height (ft ASL)", 30.48),
    ],
)
def test_heights_take_the_vertical_unit(tmp_path, crs, header, metres):
    path = as_csv(tmp_path / "a.csv", grid_at(crs, -118.2, 34.1).rename(header))
    np.testing.assert_allclose(read_survey(path, crs=crs).stations[:, 2], metres, rtol=1e-6)
    np.testing.assert_allclose(read_topography(path, crs=crs)[:, 2], metres, rtol=1e-6)


def test_heights_beside_feet_are_not_taken_for_metres_in_silence(tmp_path):
    path = as_csv(tmp_path / "a.csv", grid_at("EPSG:2229", -118.2, 34.1), z=100)
    with pytest.warns(UserWarning, match=r"add \(ft\)"):
        read_survey(path, crs="EPSG:2229")


@pytest.mark.parametrize("regular", [True, False])
def test_degrees_keep_their_datum(tmp_path, regular):
    lon, lat = (c.ravel() for c in np.meshgrid(140.5 + NODES / 1e5, -21 + NODES / 1e5))
    lon = lon + (0 if regular else 1e-4 * np.sin(np.arange(25)))
    pd.DataFrame({"x": lon, "y": lat, "z": 0}).to_csv(tmp_path / "a.csv", index=False)
    survey = read_survey(tmp_path / "a.csv", crs="EPSG:4202")  # AGD66 lies 200 m from WGS 84
    assert (len(np.unique(survey.places[:, 0])) == 5) == regular
    np.testing.assert_allclose(survey.to_crs("EPSG:20254").places.T, convert(4202, 20254, lon, lat), atol=0.1)


@pytest.mark.parametrize("centre", [180, 0])
def test_a_grid_across_the_seam_of_its_longitudes_stays_whole(tmp_path, centre):
    lon = centre + 0.01 * np.arange(-2.5, 3)
    lon = (lon + 180) % 360 - 180 if centre else lon % 360
    grid = xr.DataArray(
        np.tile(np.arange(6.0), (5, 1)), [("latitude", -17 + NODES / 1e4), ("longitude", lon)]
    )
    write_grid(grid, tmp_path / "a.nc")
    assert read_grid(tmp_path / "a.nc").values[0].tolist() == list(range(6))
    for path in (tmp_path / "a.nc", as_csv(tmp_path / "a.csv", grid.rename("values"))):
        survey = read_survey(path, elevation=0)
        np.testing.assert_allclose(survey.places[:, 0], 1064.9 * (survey.values - 2.5), rtol=2e-3)


def test_degrees_beside_metres_name_their_zone_or_expose_their_unit(tmp_path):
    for crs, expected in (("EPSG:32612", "EPSG:32612"), ("EPSG:2229", "EPSG:32611"), ("EPSG:3310", None)):
        table = grid_at(crs, -118.2, 34.1).to_dataframe().reset_index()
        table["lon"], table["lat"] = convert(crs, 4326, table.easting, table.northing)
        table.to_csv(tmp_path / "a.csv", index=False)
        survey = read_survey(tmp_path / "a.csv", elevation=0)
        assert survey.crs == expected
        assert np.linalg.norm(survey.places[1] - survey.places[0]) == pytest.approx(100, rel=0.01)


def test_picks_in_feet(tmp_path):
    rows = "6500000 1850000 0\n6500100 1850000 0\n6500000 1850100 1"
    (tmp_path / "a.sgt").write_text(f"3\n#x y z\n{rows}\n1\n#s g t\n1 2 0.03\n")
    (tmp_path / "a.csv").write_text("sx,sy,sz,rx,ry,rz,t\n6500000,1850000,0,6500100,1850001,0,0.03\n")
    for name in ("a.sgt", "a.csv"):
        picks = read_survey(tmp_path / name, crs="EPSG:2229")
        assert picks.crs and np.ptp(picks.stations[:, 0]) == pytest.approx(30.48, rel=1e-4)


def test_a_tables_crs_is_kept_beside_it_and_never_outlives_it(tmp_path):
    path, stations = tmp_path / "a.csv", [[5e5, 7e6, 0], [5e5, 7.1e6, 0]]
    write_survey(path, Survey(stations, crs="EPSG:28354"))
    write_table(read_lines(path), path)
    assert read_survey(path).crs == "EPSG:28354"
    write_survey(path, Survey(stations))
    assert read_survey(path).crs is None


def test_surveys_in_two_projections_never_share_a_mesh_as_they_are(tmp_path):
    for name, shift in (("gravity", 0), ("tmi", 0.006)):
        axes = [("latitude", -21 + NODES / 1e5), ("longitude", 140.5 + shift + NODES / 1e5)]
        as_csv(tmp_path / f"{name}.csv", xr.DataArray(np.ones((5, 5)), axes, name=name), z=5)
    a, b = (read_survey(tmp_path / f"{name}.csv") for name in ("gravity", "tmi"))
    with pytest.raises(InputError, match=r"by 624 m.*to_crs"):
        Mesh.around(a, b)
    assert np.ptp(Mesh.around(a, b.to_crs(a.crs), cell=10, padding=0).edges[0]) == pytest.approx(1050, abs=11)
    work = jgeo.Workflow(gravity=a, magnetic=b, field=(-50, 6, 5e4), cell=200)
    np.testing.assert_allclose(work.surveys["magnetic"].places - a.places, [[624, 0]] * 25, atol=0.5)


@settings(max_examples=15, deadline=None)
@given(st.floats(-179, 179), st.floats(-88, 88), st.floats(-180, 180))
def test_a_declination_points_the_same_way_on_any_map(lon, lat, declination):
    ahead = GEOD.fwd(lon, lat, declination, 10)
    x, y, crs = jgeo.processing.project([lon, ahead[0]], [lat, ahead[1]])
    survey = Survey(np.c_[x, y, [0, 0]], crs=crs).with_field((60, declination, 5e4))
    for each in (survey, survey.to_crs(f"+proj=stere +lat_0={np.sign(lat or 1) * 90} +datum=WGS84")):
        bearing = np.degrees(np.arctan2(*np.diff(each.places, axis=0)[0]))
        assert (each.field.declination - bearing + 180) % 360 - 180 == pytest.approx(0, abs=0.01)


def test_filters_know_the_grids_north_and_scale():
    places = 100.0 * np.arange(24)
    values = np.exp(-((places - 1200) ** 2 + (places[:, None] - 1100) ** 2) / 1e5)

    def at(crs, x=0, y=0, stretch=1):
        axes = [("northing", y + stretch * places), ("easting", x + stretch * places)]
        return xr.DataArray(values, axes, attrs={"crs": crs} if crs else {})

    turn = pyproj.Proj(32634).get_factors(*convert(32634, 4326, 651_150, 7_701_150)).meridian_convergence
    pole = jgeo.processing.reduce_to_pole
    np.testing.assert_allclose(
        pole(at("EPSG:32634", 65e4, 77e5), (50, 10)), pole(at(None), (50, 10 - turn)), atol=1e-5
    )
    mercator = at("EPSG:3857", *convert(4326, 3857, 15, 60), stretch=2)
    up = jgeo.processing.upward_continue
    np.testing.assert_allclose(up(mercator, 200), up(at(None), 200), atol=2e-3)
    with pytest.raises(InputError, match="true metres"):
        jgeo.processing.euler_deconvolution(mercator, 3)


def test_local_metres_under_a_projections_name_keep_their_declination():
    with pytest.warns(UserWarning, match="not turned"):
        assert Survey([[0, 0, 1]], crs="EPSG:32754").with_field((60, 5, 5e4)).field.declination == 5
