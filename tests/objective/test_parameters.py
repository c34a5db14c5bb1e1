"""Unknowns that are not cells: shapes, logarithms and networks."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

import jgeo
from jgeo.objective.parameters import Layout
from tests import profile
from tests.profile import BODY, MESH

PLACES = np.random.default_rng(0).uniform(-500, 500, (80, 2))
TRUE = {"centre": np.array([60.0, -40.0, -200.0]), "radius": 90.0}
FIRST = {"centre": np.array([0.0, 0.0, -400.0]), "radius": 50}


def sphere(p):
    """mGal over a sphere of 0.5 g/cm³, in closed form."""
    distance = jnp.linalg.norm(jnp.c_[PLACES, np.zeros(80)] - p["centre"], axis=1)
    return 6.6743e-6 * 500 * 4 / 3 * np.pi * p["radius"] ** 3 * -p["centre"][2] / distance**3


DATA = np.random.default_rng(1).normal(sphere(TRUE), 0.005)


def scipys(data, lower=-np.inf):
    def residual(x):
        return sphere({"centre": x[:3], "radius": x[3]}) - data

    return least_squares(
        residual, [60, -40, -140, 90], bounds=([-np.inf, -np.inf, lower, 0], np.inf), xtol=1e-14
    ).x


def flat(p):
    return np.r_[p["centre"], p["radius"]]


def test_a_sphere_needs_no_mesh_and_no_regulariser_and_is_saved_as_arrays(tmp_path):
    result = jgeo.invert(jgeo.Problem(sphere, DATA, 0.005, parameters=FIRST))
    assert (result.status, result.alpha) == ("converged", 0)
    np.testing.assert_allclose(flat(result.parameters), scipys(DATA), atol=0.05)
    jgeo.io.save_result(tmp_path / "a.nc", result)
    again = jgeo.io.load_result(tmp_path / "a.nc")
    np.testing.assert_array_equal(flat(again.parameters), flat(result.parameters))
    assert repr(again) == repr(result)


def test_bounds_have_the_structure_of_the_parameters():
    lower = {"centre": np.array([-np.inf, -np.inf, -150]), "radius": None}
    with pytest.warns(jgeo.OffTargetWarning):
        result = jgeo.invert(jgeo.Problem(sphere, DATA, 0.005, parameters=FIRST, bounds=(lower, None)))
    np.testing.assert_allclose(flat(result.parameters), scipys(DATA, -150), atol=0.2)


def test_parameters_pass_through_jit_vmap_and_grad():
    def radius(scale):
        result = jgeo.invert(jgeo.Problem(sphere, scale * DATA, 0.005, parameters=FIRST))
        return result.parameters["radius"], result

    slopes, batch = jax.jit(jax.vmap(jax.grad(radius, has_aux=True)))(jnp.array([1.0, 0.125]))
    best = scipys(DATA)[3]
    np.testing.assert_allclose(batch.parameters["radius"], [best, best / 2], rtol=1e-5)
    np.testing.assert_allclose(slopes, [best / 3, best / 3 * 4], rtol=1e-4)  # mass goes as the cube


def test_a_logarithm_keeps_the_model_positive_under_the_usual_regulariser():
    problem = profile.problem("magnetic", parametrisation=jnp.exp, parameters=np.full(MESH.shape, -3.0))
    result = jgeo.invert(problem)
    assert result.fitted and result.model.min() > 0
    np.testing.assert_allclose(result.model, np.exp(result.parameters))
    assert profile.error(result.model, jgeo.invert(profile.problem("magnetic", bounds=(0, None))).model) < 0.2


def test_a_network_joins_a_second_method(tmp_path):
    cells = np.stack(np.meshgrid(*MESH.centres), axis=-1).reshape(-1, 2) / 70 + [-2, 1]
    network = eqx.nn.MLP(2, "scalar", 12, 2, jnp.tanh, key=jax.random.key(0))

    def density(net):
        return jax.vmap(net)(cells).reshape(MESH.shape)

    problems = profile.pair() | {
        "density": profile.problem("gravity", parametrisation=density, parameters=network)
    }
    joint = jgeo.invert_joint(problems)
    assert joint.fitted and joint.cross_gradient < joint.history["cross_gradient"][0] / 3
    np.testing.assert_allclose(density(joint["density"].parameters), joint["density"].model, atol=1e-12)
    assert profile.error(joint["density"].model) < profile.error(joint.separate["density"].model)
    jgeo.io.save_result(tmp_path / "a.nc", joint)
    saved = jgeo.io.load_result(tmp_path / "a.nc")["density"].parameters
    np.testing.assert_array_equal(saved["layers.1.weight"], joint["density"].parameters.layers[1].weight)


def test_a_modules_whole_numbers_stay_as_they_are():
    class Steps(eqx.Module):
        levels: jax.Array
        which: jax.Array

    steps = Steps(jnp.zeros(2), jnp.array([0, 0, 1, 1, 1]))
    problem = jgeo.Problem(lambda s: s.levels[s.which], [1.0, 3, 4, 5, 6], 1.0, parameters=steps)
    np.testing.assert_allclose(jgeo.invert(problem).parameters.levels, [2, 5], atol=0.01)


@given(st.lists(st.lists(st.integers(1, 3), max_size=2), min_size=1, max_size=4))
def test_a_layout_gives_back_what_it_flattened(shapes):
    tree = {"name": "mine", "arrays": [np.random.default_rng(0).normal(size=shape) for shape in shapes]}
    layout = Layout.of(tree)
    assert eqx.tree_equal(layout.unflatten(layout.flatten(tree, float)), tree)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jgeo.Problem(sphere, DATA, 1.0, parameters=FIRST, bounds=(0, None)), "structure"),
        (lambda: jgeo.Problem(sphere, DATA, 1.0, parameters={"a": "b"}), "holds no number"),
        (lambda: jgeo.Problem(sphere, DATA, 1.0, parameters=FIRST, start=1.0), "for cells"),
        (lambda: jgeo.Problem(sphere, DATA, 1.0, parameters=FIRST, regulariser=jnp.ravel), "give mesh="),
        (lambda: profile.problem("gravity", parametrisation=jnp.exp), "starting values"),
        (lambda: profile.problem("gravity", parametrisation=jnp.exp, parameters=BODY.T), "the mesh needs"),
        (lambda: jgeo.invert(jgeo.Problem(sphere, DATA, 1.0, parameters=FIRST), jgeo.Compact()), "on cells"),
        (lambda: jgeo.invert(jgeo.Problem(sphere, DATA, 1.0, parameters=FIRST), prior="smooth"), "on cells"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(jgeo.InputError, match=cause):
        make()
