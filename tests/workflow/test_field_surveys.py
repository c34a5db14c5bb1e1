"""Surveys as they come from the field, up to the problems that they make."""

import numpy as np
import pandas as pd
import pytest

import jgeo
from jgeo import InputError, Mesh, Workflow
from jgeo.cli import main

X, Y = (c.ravel() for c in np.meshgrid(*[100.0 * np.arange(8)] * 2))
ANOMALY = 5 / (1 + ((X - 350) ** 2 + (Y - 350) ** 2) / 4e4) ** 1.5
GROUND = 620 + 0.1 * X
FIELD = (60, 5, 5e4)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table("dem.csv", elevation=GROUND)


def table(name="a.csv", x=X, y=Y, **columns):
    pd.DataFrame({"easting": x, "northing": y, **columns}).to_csv(name, index=False)
    return name


def work(**options):
    return Workflow(**{"cell": 200, "field": FIELD if "magnetic" in options else None} | options)


@pytest.mark.parametrize(("regional", "trend"), [(-160, 0), (-160, None), (0.1 * X - 30, 1), (0.1 * X, 0)])
def test_default_sigma_does_not_grow_with_a_regional(regional, trend):
    plain, shifted = (
        work(gravity=table(z=1.0, bouguer=ANOMALY + each), trend=trend).surveys["gravity"].sigma
        for each in (0, regional)
    )
    assert shifted.max() == pytest.approx(plain.max(), rel=0.15)


def test_a_sigma_that_hides_the_anomaly_and_an_unsolved_base_level_are_said():
    path = table(z=1.0, bouguer=ANOMALY - 160)
    with pytest.warns(UserWarning, match="already fits"):
        work(gravity=path, trend=0, sigma={"gravity": (0, 2)})
    with pytest.warns(UserWarning, match="base level near -159.*trend=0"):
        work(gravity=path)


@pytest.mark.parametrize(
    ("kind", "values", "trend", "command"),
    [
        ("gravity", 979_000 + ANOMALY, 0, "jgeo reduce"),
        ("gravity", 979 + ANOMALY / 1e3, None, "jgeo reduce"),
        ("gravity", 9.79 + ANOMALY / 1e5, None, "jgeo reduce"),
        ("gravity", 3100 + ANOMALY, None, "jgeo reduce"),
        ("magnetic", 51_000 + ANOMALY, None, "jgeo process --igrf"),
    ],
)
def test_the_whole_field_is_refused(kind, values, trend, command):
    with pytest.raises(InputError, match=command):
        work(**{kind: table(z=1.0, values=values)}, trend=trend)


@pytest.mark.parametrize(
    ("kind", "columns", "taken"),
    [
        ("magnetic", "tmi despiked anomaly levelled", "levelled"),
        ("magnetic", "magnetic levelled lag_corrected", "lag_corrected"),
        ("magnetic", "tmi anomaly", "anomaly"),
        ("gravity", "gravity free_air bouguer", "bouguer"),
        ("gravity", "gravity free_air bouguer complete_bouguer", "complete_bouguer"),
        ("gravity", "gravity levelled", "levelled"),
    ],
)
def test_the_newest_column_is_taken_and_named(kind, columns, taken):
    values = {name: ANOMALY + n for n, name in enumerate(columns.split())}
    with pytest.warns(UserWarning, match=f"most corrected column, '{taken}'"):
        survey = jgeo.read_survey(table(z=1.0, **values), kind=kind)
    np.testing.assert_allclose(survey.values, values[taken])


def test_a_corrected_column_stays_with_its_own_kind():
    tmi = np.random.default_rng(0).normal(size=64)
    path = table(z=1.0, gravity=ANOMALY, tmi=tmi, tmi_sd=3.0, levelled=tmi + 1)
    np.testing.assert_allclose(jgeo.read_survey(path, kind="gravity").values, ANOMALY)
    magnetic = jgeo.read_survey(path, kind="magnetic")
    np.testing.assert_allclose([magnetic.values, magnetic.sigma], [tmi + 1, np.full(64, 3)])


def test_commands_pass_on_their_columns_positions_and_crs():
    x, y = (c.ravel() for c in np.meshgrid(10.0 * np.arange(60), 200.0 * np.arange(4)))
    table(x=x + 6e5, y=y + 7.6e6, z=300.0, tmi=50_000 + x / 9, line=y.astype(int), drift=7.0)
    steps = "--diurnal drift --datum 0 --parallax 0 30"
    assert main(f"process a.csv --crs EPSG:28354 {steps} --out b.csv".split()) == 0
    assert main(f"process b.csv {steps} --out c.csv".split()) == 0  # again, which must not count twice
    assert main(["process", "c.csv", "--igrf", "2020-01-01", "--out", "d.csv", "--grid", "d.tif"]) == 0
    survey, written = jgeo.read_survey("d.csv"), pd.read_csv("d.csv")
    assert survey.crs == jgeo.io.read_grid("d.tif").crs == "EPSG:28354"
    np.testing.assert_allclose(written.diurnal_corrected, written.tmi - 7)
    np.testing.assert_array_equal([survey.values, survey.stations[:, 2]], [written.anomaly, written.z - 30])


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"radalt": 45.0}, {"topography": "dem.csv"}),
        ({"Height (ft AGL)": 45 / 0.3048}, {"topography": "dem.csv"}),
        ({"h": 45.0}, {"topography": "dem.csv", "columns": {"clearance": "h"}}),
        ({}, {"topography": "dem.csv", "clearance": {"magnetic": 45}}),
        ({"radar_alt": 45.0, "DEM": GROUND}, {}),
        ({"height": 45.0, "DTM": GROUND}, {}),
        ({"gps_alt": GROUND + 45, "radalt": 45.0}, {}),
        ({"agl": 45.0}, {"gravity": "stations.csv"}),
    ],
)
def test_a_height_above_the_ground_is_added_to_it(columns, options):
    table("stations.csv", z=GROUND, gravity=ANOMALY)
    done = work(magnetic=table(tmi=ANOMALY, **columns), cell=100, **options)
    np.testing.assert_allclose(done.surveys["magnetic"].stations[:, 2], GROUND + 45)
    np.testing.assert_allclose(done.mesh.ground[4:12, 4:12].ravel(), GROUND)


def test_a_height_above_the_ground_is_never_used_as_an_elevation():
    with pytest.raises(InputError, match="clearance"):
        work(magnetic=table(tmi=ANOMALY, altitude=45.0), topography="dem.csv")
    with pytest.raises(InputError, match=r"survey\.over"):
        Mesh.around(jgeo.read_survey(table(tmi=ANOMALY, radalt=45.0)))


def test_a_given_mesh_stays_level_under_a_drape():
    mesh = Mesh.regular((8, 8, 3), 100.0, (-50, -50, 0))
    assert work(magnetic=table(z=30 + X / 20, tmi=ANOMALY), mesh=mesh, cell=None).mesh == mesh


def test_a_line_on_the_map_is_a_profile_with_its_azimuth_and_ground():
    along = 25.0 * np.arange(24)
    x, y = 50 + 0.8 * along, 100 + 0.6 * along
    path = table(x=x, y=y, radalt=10.0, tmi=50 / (1 + (along / 90 - 3) ** 2))
    done = work(magnetic=path, topography="dem.csv", cell=25)
    stations = np.c_[along, 635 + 0.08 * along]
    np.testing.assert_allclose(done.surveys["magnetic"].stations, stations, atol=1e-6)
    model = np.random.default_rng(0).random(done.mesh.shape)
    right = jgeo.Magnetic(done.mesh, stations, FIELD, azimuth=np.degrees(np.arctan2(0.8, 0.6)))(model)
    np.testing.assert_allclose(done.problems["susceptibility"].predict(model), right, rtol=1e-6)
    volume = Mesh.regular((8, 8, 3), 100.0, (-50, -50, 0))
    assert work(magnetic=path, mesh=volume, cell=None).surveys["magnetic"].stations.shape[1] == 3

    table(x=x, y=y, distance=1000 - along, z=1.0, tmi=ANOMALY[:24])
    assert jgeo.read_survey(path).line.azimuth == pytest.approx(233.13, abs=0.01)


def test_picks_on_the_map_are_a_profile():
    along, (shots, receivers) = 4.0 * np.arange(8), np.triu_indices(8, 1)
    stations = np.c_[4e5 + 0.6 * along, 5e6 - 0.8 * along, 0 * along + 350]
    picks = jgeo.Picks(stations, shots, receivers, (along[receivers] - along[shots]) / 800, 1e-3)
    with pytest.warns(UserWarning, match="profile: azimuth 143.1"):
        assert jgeo.tomography(picks).mesh.ndim == 2


@pytest.mark.parametrize("azimuth", [0, 35])
def test_lines_without_their_column_are_gridded_by_their_gaps(azimuth):
    random = np.random.default_rng(0)
    across, along = (c.ravel() for c in np.meshgrid(200.0 * np.arange(6), 5.0 * np.arange(200)))
    place = (along + 1j * (across + random.normal(0, 1, 1200))) * np.exp(1j * np.radians(azimuth))
    lines = pd.DataFrame({"easting": place.imag, "northing": place.real, "magnetic": across / 9})
    labelled, bare = map(
        jgeo.processing.grid_lines, (lines.assign(line=across), lines.sample(frac=1, random_state=0))
    )
    assert np.diff(bare.easting)[0] == pytest.approx(50, rel=0.05)
    assert np.isnan(bare.values).mean() == pytest.approx(np.isnan(labelled.values).mean(), abs=0.03)
