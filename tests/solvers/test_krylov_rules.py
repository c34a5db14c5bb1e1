"""The rules for α against their dense forms, which come from one SVD."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jgeo
from jgeo.solvers.ncp import path, whiteness
from jgeo.synthetic import block, stations_over

MESH = jgeo.Mesh.regular((12, 6), 10.0)
GRAVITY = jgeo.Gravity(MESH, stations_over(MESH, 2.0, spacing=1.5), method="dense")
CLEAN = np.asarray(GRAVITY(block(MESH, (40, 70), depth=(10, 40))))
COUNT, SIGMA = len(CLEAN), 0.02 * CLEAN.max()
ALPHAS = np.geomspace(1e-3, 1e5, 4001)


def drawn(seed):
    data = CLEAN + SIGMA * np.random.default_rng(seed).standard_normal(COUNT)
    return jgeo.Problem(GRAVITY, data, SIGMA, reference=0.1, start=0.3)


@eqx.filter_jit
def matrices(problem):
    at = problem.first_model()
    return jax.jacobian(GRAVITY)(at).reshape(COUNT, -1) / SIGMA, jax.hessian(problem.penalty)(at) / 2


def dense_choices(problem):
    jacobian, penalty = map(np.asarray, matrices(problem))
    factor = np.linalg.cholesky(penalty.reshape(MESH.size, -1))
    u, s, _ = np.linalg.svd(np.linalg.solve(factor, jacobian.T).T, full_matrices=False)
    b = np.asarray(problem.data) / SIGMA - 0.1 * jacobian.sum(axis=1)
    filters = s**2 / (s**2 + ALPHAS[:, None])
    residuals = b - (filters * (b @ u)) @ u.T
    chi2 = np.sum(residuals**2, axis=1)

    x, y = np.log(chi2), np.log(np.sum((s / (s**2 + ALPHAS[:, None]) * (b @ u)) ** 2, axis=1))
    dx, dy = np.gradient(x), np.gradient(y)
    bend = (dx * np.gradient(dy) - dy * np.gradient(dx)) / np.hypot(dx, dy) ** 3
    power = np.cumsum(np.abs(np.fft.rfft(residuals)[:, 1:]) ** 2, axis=1)
    half = COUNT // 2
    white = np.abs(power / power[:, -1:] - np.arange(1, half + 1) / half).max(axis=1) <= 1.36 / half**0.5
    return {
        jgeo.GCV: ALPHAS[np.argmin(chi2 / (COUNT - filters.sum(axis=1)) ** 2)],
        jgeo.LCurve: ALPHAS[np.argmax(bend[2:-2]) + 2],
        jgeo.NCP: ALPHAS[white].max(),
        jgeo.Discrepancy: ALPHAS[chi2 <= COUNT].max(),
    }


@pytest.mark.parametrize("seed", [0, 2, 4])
@pytest.mark.parametrize("rule", [jgeo.GCV, jgeo.LCurve, jgeo.NCP, jgeo.Discrepancy])
def test_a_rule_matches_its_dense_form(rule, seed):
    problem = drawn(seed)
    assert rule().first(problem) == pytest.approx(dense_choices(problem)[rule], rel=0.02)


def test_gcv_estimates_its_trace_when_the_space_is_smaller_than_the_data():
    problem = drawn(0)
    assert jgeo.GCV(steps=30, probes=40).first(problem) == pytest.approx(
        dense_choices(problem)[jgeo.GCV], rel=0.2
    )


def test_discrepancy_lands_on_n_despite_bounds_and_a_null_space():
    problem = jgeo.Problem(GRAVITY, drawn(0).data, SIGMA, bounds=(0, None), regulariser=jgeo.Smoothness())
    result = jgeo.invert(problem, jgeo.GaussNewton(alpha=jgeo.Discrepancy(), tolerance=1e-3))
    assert result.chi2 == pytest.approx(COUNT, rel=2e-3)


def shuffled_map():
    mesh = jgeo.Mesh.regular((16, 16, 1), 10.0)
    stations = np.random.default_rng(0).permutation(stations_over(mesh))
    return jgeo.Problem(jgeo.Gravity(mesh, stations), np.zeros(256), 1.0), stations


def test_the_path_through_a_map_only_steps_to_neighbours():
    problem, stations = shuffled_map()
    steps = np.diff(stations[eqx.filter_jit(path)(problem)], axis=0)
    np.testing.assert_allclose(np.linalg.norm(steps, axis=1), 10)


def test_noise_passes_as_white_and_a_faint_anomaly_in_it_does_not():
    problem, stations = shuffled_map()
    noise = np.random.default_rng(1).standard_normal((400, 256))
    test = jax.jit(jax.vmap(lambda residual: whiteness(problem, residual)))
    assert 0.93 < np.mean(np.asarray(test(noise)) <= 1) < 0.995
    assert np.mean(np.asarray(test(noise + np.sin(stations[:, 1] / 20))) <= 1) < 0.05
