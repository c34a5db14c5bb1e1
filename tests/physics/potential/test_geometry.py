import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jgeo import InputError, Mesh, Survey
from jgeo.physics import Gravity, Magnetic

FIELD = (50.0, 10.0, 50_000.0)
FLAT = Mesh.regular((4, 4, 5), 10.0)
STAIRS = Mesh(FLAT.widths, ground=np.tile([0.0, -3, -12, -22], (4, 1)))  # top faces at 0, 0, -10, -20


def test_on_a_top_face_is_the_limit_from_above_also_after_rounding():
    mesh = Mesh([[10, 10], [0.1, 0.2, 0.7]], origin=(0, 1000.1), ground=[1000.1, 999.8])
    data = Magnetic(mesh, [(13, 999.8), (13, 999.8 + 1e-8)], FIELD)(np.ones(mesh.shape))
    np.testing.assert_allclose(data[0], data[1], rtol=1e-6)


def test_buried_stations_are_lifted_and_those_on_edges_moved_clear():
    stations = [(15, 15, -3), (10, 10, 0), (20, 15, -6), (25, 15, 4)]
    moved = [(15, 15, 0), (10, 10, 0.01), (20.01, 15, -6), (25, 15, 4)]
    with pytest.warns(UserWarning, match="3 of 4 were moved .* up to 3 m"):
        magnetic = Magnetic(STAIRS, stations, FIELD, steps=True)
        gradient = Gravity(STAIRS, stations, component="zz", steps=True)
    gravity = Gravity(STAIRS, stations, steps=True)
    np.testing.assert_allclose(magnetic.positions, moved)
    np.testing.assert_allclose(gradient.positions, moved)
    np.testing.assert_allclose(gravity.positions, stations)
    assert dict(magnetic.notes)["terrain"] == "whole cells (steps)"
    assert dict(magnetic.notes)["stations"].startswith("3 of 4 were moved")
    assert dict(gravity.notes)["stations"].startswith("none was moved; 1 of 4 lie under")


@pytest.mark.filterwarnings("ignore:stations")
@given(st.integers(0, 8), st.integers(0, 8), st.integers(-2, 1), st.booleans())
def test_no_accepted_station_is_in_rock_or_on_an_edge(i, j, k, steps):
    # Outside the rock the tensor is smooth on the scale of the clearance; on faces and edges it is not.
    operator = Magnetic(STAIRS, [(5 * i, 5 * j, 5 * k)], FIELD, steps=steps)
    model = np.random.default_rng(0).random(STAIRS.shape)
    nudged = Magnetic(
        STAIRS, np.asarray(operator.positions) + np.array([1e-7, -1e-7, 1e-7]), FIELD, steps=steps
    )
    np.testing.assert_allclose(operator(model), nudged(model), atol=1.0, equal_nan=False)


@pytest.mark.parametrize(
    ("mesh", "station", "message"),
    [
        (FLAT, (5, 5, -30), r"station 1 at \(5, 5, -30\) is 30 m below .* rather than depths"),
        (STAIRS, (5, 5, -11), "station 1 .* 11 m below"),
        (FLAT, (5, 51, 1), "station 1 .* outside the mesh, whose northing runs from 0 to 40"),
        (FLAT, (5, np.nan, 1), "finite"),
    ],
)
def test_misplaced_stations_are_named(mesh, station, message):
    with pytest.raises(InputError, match=message):
        Gravity(mesh, [(5, 5, 1), station])
    with pytest.raises(InputError, match=message):
        Magnetic(mesh, [(5, 5, 1), station], FIELD)


def test_without_topography_nothing_is_lifted():
    with pytest.raises(InputError, match="1 m below"):
        Magnetic(FLAT, [(5, 5, -1)], FIELD)


def test_stations_must_be_concrete_and_match_the_mesh():
    with pytest.raises(InputError, match="traced"):
        jax.jit(lambda stations: Gravity(FLAT, stations))(np.ones((1, 3)))
    with pytest.raises(InputError, match="2 columns"):
        Gravity(FLAT, [(5, 1)])


def test_a_survey_in_place_of_its_stations_is_named():
    with pytest.raises(InputError, match=r"survey\.stations"):
        Gravity(Mesh.regular((2, 2), 10.0), Survey([[5.0, 1.0]]))
