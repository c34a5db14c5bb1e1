import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares

import jgeo
from jgeo.joint.tied import stage

MESH = jgeo.Mesh.regular((6, 4), 1.0)
MATRIX = np.random.default_rng(0).uniform(size=(60, 24)) ** 4
DATA = MATRIX @ (1 / np.linspace(0.3, 3, 24)) + 0.05 * np.random.default_rng(1).normal(size=60)


def forward(model):
    return MATRIX @ (1 / model.ravel())


def problem(sigma):
    return jgeo.Problem(
        forward, DATA, sigma, mesh=MESH, reference=1.0, bounds=(0.01, 50), regulariser=jgeo.Smallness()
    )


def test_it_finds_the_minimum_that_scipy_does():
    result = jgeo.invert(problem(0.05), jgeo.LevenbergMarquardt(alpha=0.5, tolerance=1e-10, iterations=80))
    expected = least_squares(
        lambda m: np.r_[(forward(m) - DATA) / 0.05, 0.5**0.5 * (m - 1)], np.ones(24), bounds=(0.01, 50)
    )
    np.testing.assert_allclose(result.model.ravel(), expected.x, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::jgeo.OffTargetWarning")
def test_the_model_is_differentiable_by_sigma():
    def mean(sigma):
        solver = jgeo.LevenbergMarquardt(alpha=0.5, tolerance=1e-10, iterations=80)
        return jgeo.invert(problem(sigma), solver).model.mean()

    expected = (mean(0.051) - mean(0.049)) / 0.002
    np.testing.assert_allclose(jax.jit(jax.grad(mean))(0.05), expected, rtol=0.01)


def test_reverse_mode_walks_back_through_a_joint_schemes_few_steps():
    def mean(sigma):
        return stage(problem(sigma), jgeo.LevenbergMarquardt(alpha=50.0, inner=4), None, 3).state.model.mean()

    both = jax.jit(jax.value_and_grad(mean))
    expected = (both(0.05 + 1e-7)[0] - both(0.05 - 1e-7)[0]) / 2e-7
    np.testing.assert_allclose(both(0.05)[1], expected, rtol=1e-4)


def test_it_meets_a_fair_target_and_gives_up_on_an_impossible_one():
    fair = jgeo.invert(problem(0.05), jgeo.LevenbergMarquardt())
    assert fair.status == "converged" and fair.chi2 > 40
    with pytest.warns(jgeo.OffTargetWarning):
        tight = jgeo.invert(problem(0.005), jgeo.LevenbergMarquardt())
    assert tight.status == "off target" and tight.iterations < 25
    assert tight.rms < 0.05 and jnp.all(tight.model < 5)
