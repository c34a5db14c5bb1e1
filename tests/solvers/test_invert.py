"""`invert` with the default solver and rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, nnls

import jgeo
from experiments.joint import cases
from tests import profile
from tests.profile import BODY, EXACT, MESH, STATIONS


@pytest.mark.parametrize("bounds", [(None, None), (0.0, 0.5)])
def test_the_model_is_scipys_bounded_least_squares_at_the_chosen_alpha(bounds):
    p = profile.problem("gravity", bounds=bounds)
    result = jgeo.invert(p, EXACT)
    reference = lsq_linear(
        *profile.least_squares(p, result.alpha), (float(p.lower), float(p.upper)), "bvls"
    ).x
    np.testing.assert_allclose(result.model.ravel(), reference, atol=1e-7)
    assert result.status == "converged"


@pytest.mark.filterwarnings("ignore::jgeo.OffTargetWarning")
@given(st.integers(0, 1000), st.floats(-6, 6))
def test_any_draw_in_any_unit_is_fitted_without_fitting_its_noise(seed, power):
    data, sigma = (10**power * x for x in profile.survey("magnetic", seed))
    result = jgeo.invert(jgeo.Problem(profile.operator("magnetic"), data, sigma, bounds=(0, None)))
    assert (result.status == "converged") == (result.chi2 <= len(data) + np.sqrt(2 * len(data)))
    assert result.chi2 > 0.5 * len(data)
    assert profile.error(result.model / 10**power) < 0.75
    assert result.model.min() >= 0


def test_the_default_reaches_the_bounded_minimum_to_its_tolerance():
    p = profile.problem("magnetic", bounds=(0, None))
    assert profile.error(jgeo.invert(p).model, jgeo.invert(p, EXACT).model) < jgeo.GaussNewton().tolerance


def test_a_bounded_step_that_fixed_the_wrong_cells_is_not_taken_for_convergence():
    case = cases.two_blocks()  # noise near the target drives α low, where that happens
    for draw in (1, 114):
        problem = case.problems(jax.random.key(draw))["magnetisation"]
        for tolerance, allowed in ((0.03, 0.1), (1e-3, 0.01)):
            result = jgeo.invert(problem, jgeo.GaussNewton(tolerance=tolerance))
            rows, data = profile.least_squares(problem, result.alpha)
            assert profile.error(result.model, nnls(rows, data)[0].reshape(problem.shape)) < allowed


def test_tight_bounds_end_off_target_with_the_best_model():
    p = profile.problem("magnetic", bounds=(0, 0.05))
    with pytest.warns(jgeo.OffTargetWarning, match="off target"):
        result = jgeo.invert(p)
    best = lsq_linear(*profile.least_squares(p, 0.0), (0, 0.05), "bvls")
    assert result.status == "off target"
    assert result.chi2 == pytest.approx(2 * best.cost, rel=0.02)


def test_zero_data_give_a_zero_model():
    result = jgeo.invert(
        jgeo.Problem(profile.operator("magnetic"), 0 * STATIONS[:, 0], 1.0, bounds=(0, None))
    )
    assert (result.status, np.abs(result.model).max()) == ("converged", 0)


def test_one_station_is_fitted():
    gravity = jgeo.Gravity(MESH, STATIONS[20:21])
    result = jgeo.invert(jgeo.Problem(gravity, [0.8], 0.02))
    assert result.status == "converged"
    assert result.predicted[0] == pytest.approx(0.8, abs=0.04)


def test_known_cells_air_and_a_trend_in_float32():
    hill = MESH.with_topography([[0, 0], [150, 0], [280, -45]])
    stations = jgeo.synthetic.stations_over(hill, height=2.0, spacing=5.0)
    gravity = jgeo.Gravity(hill, stations, dtype=np.float32)
    data = (
        np.random.default_rng(0).normal(gravity(BODY) + 50 + 0.01 * stations[:, 0], 0.01).astype(np.float32)
    )
    known = np.full(MESH.shape, np.nan)
    known[:, 6] = BODY[:, 6]
    result = jgeo.invert(jgeo.Problem(gravity, data, 0.012, known=known, trend=1))
    assert (result.status, result.model.dtype) == ("converged", np.float32)
    np.testing.assert_array_equal(result.model[:, 6], BODY[:, 6])
    assert not np.any(np.asarray(result.model)[~hill.rock])
    assert result.settings["trend_rms"] == pytest.approx(51.4, abs=0.5)


def test_a_plain_nonlinear_function_with_a_users_regulariser():
    mesh, truth = jgeo.Mesh.regular((5, 4), 1.0), np.linspace(-1, 1, 20).reshape(4, 5)
    p = jgeo.Problem(
        lambda m: jnp.exp(m).ravel(), np.exp(truth).ravel(), 1e-3, mesh=mesh, regulariser=lambda u: u
    )
    result = jgeo.invert(p)
    assert result.status == "converged"
    np.testing.assert_allclose(result.model, truth, atol=0.02)


def test_vmap_and_jit_match_a_loop_and_mark_the_bad_member():
    draws, sigma = np.stack([profile.survey("gravity", s)[0] for s in range(3)]), profile.survey("gravity")[1]
    draws[2, 0] = np.nan

    def run(data):
        return jgeo.invert(jgeo.Problem(profile.operator("gravity"), data, sigma), EXACT)

    batch = jax.jit(jax.vmap(run))(draws)
    assert batch.status[2] == "invalid"
    for index in range(2):
        alone = run(draws[index])
        assert batch.status[index] == alone.status
        np.testing.assert_allclose(batch.model[index], alone.model, atol=1e-7)


def test_the_implicit_gradient_matches_differences_through_bounds_rule_and_closure():
    data, sigma = profile.survey("magnetic")

    def loss(x):
        magnetic = jgeo.Magnetic(MESH, STATIONS, (x[0], 1.5, 49e3), unknown="magnetisation", method="dense")
        regulariser = jgeo.Smallness() + x[1] * jgeo.Smoothness()
        options = {"mesh": MESH, "bounds": (0, x[2]), "regulariser": regulariser, "depth_exponent": x[3]}
        p = jgeo.Problem(lambda m: magnetic(m), x[4] * data, sigma, **options)
        return jnp.sum((jgeo.invert(p, EXACT).model - BODY) ** 2)

    x, both = np.array([51.0, 2.0, 0.7, 2.0, 1.0]), jax.jit(jax.value_and_grad(loss))
    differences = [(both(x + h)[0] - both(x - h)[0]) / (2 * h.max()) for h in 1e-6 * np.diag(x)]
    np.testing.assert_allclose(both(x)[1], differences, rtol=1e-4)
    assert np.all(np.abs(differences) > 1e-3)


class Stumbling(jgeo.Solver):
    iterations = 3

    def step(self, problem, state):
        return state.moved(problem, state.model * jnp.nan, state.predicted)


def test_a_step_that_is_not_finite_is_not_kept_or_blamed_on_sigma():
    with pytest.warns(jgeo.OffTargetWarning, match="not finite"):
        result = jgeo.invert(profile.problem("gravity"), Stumbling())
    assert (result.status, np.abs(result.model).max()) == ("invalid", 0)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jgeo.GaussNewton(alpha="gcv"), "alpha is 'gcv'"),
        (lambda: jgeo.GaussNewton(alpha=-1), "alpha is -1"),
        (lambda: jgeo.GaussNewton(inner=0), "inner is 0"),
        (lambda: jgeo.Sequential(tolerance=-1), "tolerance is -1"),
        (lambda: jgeo.Sequential(reduction=0.5), "reduction is 0.5"),
        (lambda: jgeo.Penalised("adam"), "optimiser is 'adam'"),
        (lambda: jgeo.Smallness(p=0, epsilon=0), "epsilon is 0"),
        (lambda: jgeo.Smallness(cells=-BODY), r"cells\[1, 5\] is -1"),
        (lambda: jgeo.Smoothness((1, -2)), r"axes\[1\] is -2"),
        (lambda: -1 * jgeo.Smallness(), "weight is -1"),
    ],
)
def test_bad_options_are_named(make, cause):
    with pytest.raises(jgeo.InputError, match=cause):
        make()


def test_progress_is_drawn(capsys):
    jgeo.invert(profile.problem("magnetic", bounds=(0, None)), progress=True)
    assert "inverting" in capsys.readouterr().err
