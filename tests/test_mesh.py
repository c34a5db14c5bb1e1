import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jgeo
from jgeo import InputError, Mesh


def grid(nx=30, ny=20, spacing=(100.0, 120.0), corner=(5e5, 7e6), height=50.0):
    x, y = np.meshgrid(corner[0] + spacing[0] * np.arange(nx), corner[1] + spacing[1] * np.arange(ny))
    return np.c_[x.ravel(), y.ravel(), np.full(x.size, height)]


def test_arrays_run_top_down_and_arguments_in_coordinate_order():
    mesh = Mesh([[1, 2, 3], [10, 20], [5, 15, 25, 35]], origin=(100, 200, 50))
    assert mesh.shape == (4, 2, 3)
    assert mesh.edges[2].tolist() == [50, 45, 30, 5, -30]
    assert mesh.centres[0].tolist() == [100.5, 102, 104.5]
    assert mesh.volumes[1, 1, 2] == 15 * 20 * 3


def test_equal_meshes_hash_alike_and_topography_tells_them_apart():
    a, b = Mesh.regular((3, 2), 10.0), Mesh([[10, 10, 10], [10, 10]])
    assert (a, hash(a)) == (b, hash(b))
    assert a != a.with_topography([[0, 0], [30, -12]])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, 2]],), "2 or 3 axes"),
        (([[1, -2], [1]],), "positive"),
        (([[1], [1]], (0, 0, 0)), "origin"),
        (([[1], [1]], None, [-5.0]), "below every cell"),
        (([[1], [1]], None, [0.0, 0.0]), "ground must hold"),
    ],
)
def test_a_bad_mesh_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Mesh(*arguments)


def test_a_grid_gets_its_own_spacing_and_the_exact_fft():
    stations = grid()
    mesh = Mesh.around(stations)
    assert (mesh.widths[0][0], mesh.widths[1][0], mesh.origin[2]) == (100, 120, 0)
    assert jgeo.Gravity(mesh, stations).method == "fft"


def test_lines_get_a_quarter_of_their_spacing():
    stations = grid(600, 30, (10.0, 200.0))
    assert Mesh.around(stations).widths[0][0] == pytest.approx(50, rel=0.15)


@given(st.integers(0, 1000), st.integers(1, 60), st.sampled_from([2, 3]), st.floats(0, 400))
def test_a_default_mesh_lies_under_any_stations(seed, count, ndim, relief):
    random = np.random.default_rng(seed)
    stations = np.c_[random.uniform(3e5, 3.02e5, (count, ndim - 1)), 900 + relief * random.random(count)]
    mesh = Mesh.around(stations, depth=700.0)
    assert mesh.widths[-1].sum() == pytest.approx(700)
    assert mesh.origin[-1] < stations[:, -1].min()
    for axis, edges in enumerate(mesh.edges[:-1]):
        assert edges[0] < stations[:, axis].min() <= stations[:, axis].max() < edges[-1]


def test_wells_lie_in_level_rock():
    sensors = np.array([[x, -z] for x in (0.0, 60.0) for z in range(0, 101, 10)])
    mesh = Mesh.around(jgeo.Picks(sensors, np.array([0]), np.array([21])), cell=5.0)
    assert not mesh.ground.any()
    assert mesh.edges[-1][-1] < -100


def test_topography_from_points_a_grid_or_the_stations_is_the_same_plane():
    stations = grid(height=0.0)
    stations[:, 2] = 1000 + 0.2 * (stations[:, 0] - 5e5)
    heights = xr.DataArray(
        stations[:, 2].reshape(20, 30),
        coords={"northing": stations[::30, 1], "easting": stations[:30, 0]},
    )
    meshes = [Mesh.around(stations, padding=0, topography=t) for t in ("stations", stations, heights[::-1])]
    plane = 1000 + 0.2 * (meshes[0].centres[0] - 5e5)
    for mesh in meshes:
        np.testing.assert_allclose(mesh.ground, np.broadcast_to(plane, (20, 30)))
        np.testing.assert_array_equal(mesh.active, mesh.centres[2][:, None, None] <= mesh.ground)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cell": 0.01}, "GB of memory"),
        ({"cell": -1.0}, "cell is -1"),
        ({"cell": (1.0, 2.0, 3.0)}, "cell is"),
        ({"topography": [[140.0, -20.0, 5.0]]}, "same coordinates"),
        ({"topography": "srtm"}, "'stations'"),
    ],
)
def test_a_bad_design_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        Mesh.around(grid(), **options)
