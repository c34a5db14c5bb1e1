import jax.numpy as jnp
import numpy as np
import pytest

import jgeo
from tests import profile
from tests.profile import BODY, MESH, STATIONS

N = len(STATIONS)


def spoiled(value, index=3, length=N):
    array = np.ones(length)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": spoiled(np.nan)}, r"data\[3\] is nan"),
        ({"sigma": spoiled(0.0)}, r"sigma\[3\] is 0"),
        ({"sigma": -1.0}, "sigma is -1"),
        ({"sigma": None}, "sigma is None"),
        ({"sigma": np.ones(N + 1)}, "sigma has shape"),
        ({"data": np.ones(N - 1)}, f"there are {N - 1} observations"),
        ({"bounds": (1.0, 0.0)}, "above the upper"),
        ({"bounds": (np.nan, None)}, "lower bound is nan"),
        ({"bounds": 0.0}, r"\(lower, upper\)"),
        ({"reference": np.zeros(MESH.shape[::-1])}, "reference has shape"),
        ({"start": np.zeros(MESH.shape[1])}, "start has shape"),
        ({"known": 2 + 0 * BODY, "bounds": (0, 1)}, "outside the bounds"),
        ({"weighting": "distance"}, "weighting is 'distance'"),
        ({"weighting": 0 * BODY}, "weights must be positive"),
        ({"trend": 7}, "trend is 7"),
        ({"regulariser": "smooth"}, "regulariser is"),
        ({"mesh": jgeo.Mesh.regular((2, 2), 1.0)}, "leave mesh out"),
        ({"forward": lambda m: m.sum(0)}, "give mesh="),
    ],
)
def test_bad_input_is_named(changes, cause):
    arguments = {"forward": profile.operator("gravity"), "data": np.ones(N), "sigma": 1.0} | changes
    with pytest.raises(jgeo.InputError, match=cause):
        jgeo.Problem(**arguments)


def test_a_job_too_large_is_refused_with_its_estimate():
    with pytest.raises(jgeo.InputError, match=r"200,000\.0 GB"):
        jgeo.Problem(jnp.ravel, np.ones(3), 1.0, mesh=jgeo.Mesh.regular((10_000,) * 3, 1.0))


def test_depth_counts_from_the_stations_and_follows_the_ground():
    flat = profile.problem("gravity", depth_exponent=3.0)
    np.testing.assert_allclose(flat.weights.ravel(), ((15 + 20 * np.arange(7)) / 15) ** -1.5)

    hill = MESH.with_topography([[0, 0], [139, 0], [141, -40], [280, -40]])
    stations = jgeo.synthetic.stations_over(hill, height=5.0)
    weights = jgeo.Problem(jgeo.Gravity(hill, stations), np.ones(14), 1.0, depth_exponent=3.0).weights
    np.testing.assert_allclose(weights[:, 0], flat.weights.ravel())
    np.testing.assert_allclose(weights[2:, -1], flat.weights.ravel()[:-2])


def test_sensitivity_weights_are_the_root_of_the_column_norms():
    p = profile.problem("magnetic", weighting="sensitivity")
    norms = np.linalg.norm(profile.matrix(p.forward) / np.asarray(p.sigma)[:, None], axis=0)
    np.testing.assert_allclose(p.weights.ravel(), np.sqrt(norms / norms.max()))


@pytest.mark.parametrize("order", [0, 2])
def test_the_trend_is_the_weighted_least_squares_polynomial(order):
    p = profile.problem("gravity", trend=order)
    field = np.asarray(p.forward(0.3 * BODY))
    polynomial = np.polynomial.Polynomial.fit(STATIONS[:, 0], p.data - field, order, w=1 / p.sigma)
    np.testing.assert_allclose(p.predict(0.3 * BODY), field + polynomial(STATIONS[:, 0]), atol=1e-10)


def test_a_plane_through_stations_on_one_line_is_a_line():
    mesh, x = jgeo.Mesh.regular((4, 4, 2), 10.0), np.linspace(5, 35, 9)
    gravity = jgeo.Gravity(mesh, np.c_[x, x, np.ones(9)])
    predicted = jgeo.Problem(gravity, x**2, 1.0, trend=1).predict(np.zeros(mesh.shape))
    np.testing.assert_allclose(predicted, np.polyval(np.polyfit(x, x**2, 1), x))
