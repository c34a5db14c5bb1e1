import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jgeo
from jgeo import InputError, Mesh, Picks, Survey
from jgeo.geometry.profiles import straight_line
from jgeo.ground import sensors_ground

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = 3.0 * np.arange(16)
DOWN = np.arange(0.0, 19, 2)


def hill(x, y):
    return 300 * np.exp(-((x - 500) ** 2 + (y - 500) ** 2) / 2e5)


def over_hill(xs, ys, above, kind):
    x, y = (c.ravel() for c in np.meshgrid(xs, ys))
    return Survey(np.c_[x, y, hill(x, y) + above], kind=kind)


def picks(shots, receivers):
    pairs = np.mgrid[: len(shots), len(shots) : len(shots) + len(receivers)].reshape(2, -1)
    return Picks(np.r_[shots, receivers], *pairs)


@pytest.mark.parametrize("kind", ["gravity", "magnetic"])
def test_the_ground_follows_stations_on_a_hill_and_not_the_aircraft(kind):
    ticks = np.arange(0.0, 1001, 50)
    flown = over_hill(ticks[::4] + 25, np.arange(0.0, 1001, 5), 80, "magnetic")
    with pytest.warns(UserWarning, match="follow them"):
        mesh = Mesh.around(flown, over_hill(ticks, ticks, 0, kind), cell=50, padding=0)
    np.testing.assert_allclose(mesh.ground[:21, :21], hill(ticks, ticks[:, None]), atol=1e-6)


def test_a_drape_stays_clear_of_the_ground_and_a_wobble_leaves_it_level():
    flown = over_hill(np.arange(0.0, 1001, 200), np.arange(0.0, 1001, 5), 580, "magnetic")
    assert Mesh.around(flown, cell=50).ground.max() == pytest.approx(flown.stations[:, 2].max() - 25)
    flown.stations[:, 2] = 50 + 20 * np.sin(flown.stations[:, 1] / 100)
    mesh = Mesh.around(flown, cell=50)
    assert mesh.ground is None and mesh.origin[2] == 0
    assert np.all(Mesh.around(flown, cell=50, topography=10).ground == 10)


@pytest.mark.parametrize("slope", [0, 0.2])
@pytest.mark.parametrize(
    "shots",
    [
        [[4.5, -5], [16.5, -5], [28.5, -5], [40.5, -5]],
        [[4.5, -1], [16.5, -1.5], [28.5, -1], [-20, -1]],  # shallow, and one far off the end
        [[3, -2], [22.5, 0], [40.5, 0]],  # one under a geophone
        [[20 + 0.1 * z, -z - 4] for z in DOWN],  # a leaning well
        [[55, -z - 8] for z in DOWN],  # a well beyond the spread, whose first sensor is deep
    ],
)
def test_buried_shots_do_not_dent_the_ground(shots, slope):
    tilt = np.array([[1, slope], [0, 1]])
    with pytest.warns(UserWarning, match="buried"):
        ground = sensors_ground(picks(shots @ tilt, np.c_[X, 0 * X] @ tilt))
    np.testing.assert_allclose(ground[:, 1], slope * ground[:, 0], atol=1e-9)


@pytest.mark.parametrize("lean", [0, 0.02, -0.3, 0.9])
@pytest.mark.parametrize("start", [0, 7])
def test_crosshole_sensors_all_lie_in_rock(lean, start):
    wells = picks(np.c_[-lean * DOWN, -DOWN], np.c_[16 + lean * DOWN, -DOWN - start])
    with pytest.warns(UserWarning, match="in wells"):
        assert not Mesh.around(wells, cell=1.0).air.any()


def test_receivers_in_a_well_leave_the_ground_to_the_shots():
    ground = sensors_ground(picks(np.c_[X, X / 10], np.c_[20 + 0.1 * DOWN, -5 - DOWN]))
    np.testing.assert_array_equal(ground, np.c_[X, X / 10])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [np.abs, lambda x: -np.abs(x), lambda x: 4 * np.sin(x / 5), np.positive])
def test_sensors_on_rough_ground_all_mark_it(shape):
    shots, receivers = (np.c_[x, shape(x - 21)] for x in (np.array([-1.5, 10.5, 22.5, 34.5, 46.5]), X))
    assert len(sensors_ground(picks(shots, receivers))) == 21


@pytest.mark.filterwarnings("error")
def test_public_refraction_lines_have_no_buried_sensor(data):
    for path in (data / "refraction").glob("*.sgt"):
        line = jgeo.read_survey(path)
        assert len(sensors_ground(line)) >= len(np.unique(line.stations, axis=0))


@settings(max_examples=25)
@given(st.floats(0, 359), st.integers(0, 99))
def test_a_line_on_the_map_gives_its_distances_and_azimuth(azimuth, seed):
    way, along = np.exp(1j * np.radians(azimuth)), np.linspace(0, 500, 60)
    place = 5e6 + 4e5j + way * (along + 1j * np.random.default_rng(seed).normal(0, 0.5, 60))
    profile = Survey(np.c_[place.imag, place.real, along / 9]).as_profile()
    np.testing.assert_allclose(profile.stations, np.c_[along, along / 9], atol=0.01)
    assert (profile.line.azimuth - azimuth + 180) % 360 - 180 == pytest.approx(0, abs=0.2)


def test_a_corridor_of_lines_or_a_bend_is_no_profile():
    corridor = over_hill([0.0, 100, 200], np.arange(0.0, 10_000, 10), 0, None)
    assert straight_line(corridor.stations) is None
    with pytest.raises(InputError, match="one straight line"):
        Survey(np.c_[X, np.abs(X - 20) / 3, X]).as_profile()


def test_a_small_mesh_on_a_large_dem_gets_its_heights():
    dem = over_hill(*[np.arange(-3000.0, 3000, 20)] * 2, 0, None).stations
    mesh = Mesh.regular((10, 10, 9), 40.0, (300, 300, 320)).with_topography(dem)
    np.testing.assert_allclose(mesh.ground, hill(mesh.centres[0], mesh.centres[1][:, None]))
