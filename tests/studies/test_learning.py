import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jgeo
from jgeo.studies import hold_out, learn


def valley(weight, angle, shares):
    slope = jnp.log(weight / 3e-4) - angle / 20
    return 1 + slope**2 + ((angle + 10) / 30) ** 2 + jnp.sum((shares - jnp.array([0.2, 0.7])) ** 2)


@pytest.mark.parametrize("scale", [1e-8, 1e6])
def test_the_minimum_is_found_whatever_the_scales(scale):
    start = {"weight": 1.0, "angle": 30.0, "shares": [0.5, 0.5]}
    bounds = {"angle": (-90, 90), "shares": (0, 1)}
    learned = learn(lambda **s: scale * valley(**s), start, bounds=bounds, evaluations=80, tolerance=1e-9)
    assert learned.converged and learned.loss == pytest.approx(scale)
    assert learned.settings["weight"] == pytest.approx(3e-4 * np.exp(-0.5), rel=1e-3)
    np.testing.assert_allclose(learned.settings["shares"], [0.2, 0.7], atol=1e-3)
    assert learned.history.angle[0] == pytest.approx(30) and "angle 30 → -10" in repr(learned)


@pytest.mark.parametrize("optimiser", [optax.adam(0.2), optax.lbfgs()])
def test_any_optimiser_serves(optimiser):
    learned = learn(lambda a: 1 + (a - 2) ** 2, {"a": 0.5}, optimiser=optimiser, evaluations=60)
    assert learned.settings["a"] == pytest.approx(2, abs=0.03) and learned.history.sizes["evaluation"] <= 60


def test_bounds_hold_and_a_nan_is_stepped_back_from():
    learned = learn(lambda a, b: a + 10 - jnp.sqrt(1.2 - b) - b, {"a": 5.0, "b": 0.1}, bounds={"a": (2, 9)})
    assert learned.history.a.min() > 2 and learned.history.loss.isnull().any()
    assert learned.loss == pytest.approx(12 - 0.5 - 0.95, abs=0.02)


def test_a_loss_without_a_gradient_warns():
    with pytest.warns(RuntimeWarning, match="no gradient"):
        learn(lambda a: jnp.round(a), {"a": 1.2})


@pytest.mark.parametrize(
    ("loss", "options", "message"),
    [
        (lambda a: a, {"bounds": {"a": (1, 2)}}, "strictly between"),
        (lambda a: a, {"bounds": {"b": (0, 2)}}, "bounds names 'b'"),
        (lambda b: b, {}, "by name"),
        (lambda a: a * jnp.ones(2), {}, "one number"),
        (lambda a: jnp.log(-a), {}, "not finite"),
    ],
)
def test_bad_input_is_named(loss, options, message):
    with pytest.raises(jgeo.InputError, match=message):
        learn(loss, {"a": 1.0}, **options)


@pytest.mark.parametrize("trend", [None, 1])
def test_held_out_data_leave_the_problem_and_score_the_model(linear, trend):
    gravity, model, held = linear.problem.forward, linear.result.model, np.arange(20) % 4 == 1
    x, sigma = np.asarray(gravity.positions[:, 0]), np.linspace(0.01, 0.03, 20)
    data = np.asarray(linear.problem.data) + 1e-3 * x
    problem = jgeo.Problem(gravity, data, sigma, trend=trend)

    @jax.jit
    def scores(problem):
        training, misfit = hold_out(problem, held)
        assert training.forward.kind == "gravity" and training.forward.positions.shape == (15, 2)
        return training.chi2(model), misfit(model), training.target

    residual = data - linear.matrix @ np.ravel(model)
    if trend:
        residual -= np.polyval(np.polyfit(x[~held], residual[~held], 1, w=1 / sigma[~held]), x)
    squares = (residual / sigma) ** 2
    np.testing.assert_allclose(scores(problem), [squares[~held].sum(), squares[held].mean(), 15 + 30**0.5])
    with pytest.raises(jgeo.InputError, match="True or False"):
        hold_out(problem, np.flatnonzero(held))
