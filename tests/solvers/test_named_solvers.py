"""Every named solver, on a few tiny problems whose shapes are shared so that each compiles seldom."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import jgeo
from jgeo.solvers.invert import solve
from jgeo.synthetic import block, stations_over

MESH = jgeo.Mesh([[14, 10, 10, 10, 10, 10, 10, 14], [8, 8, 10, 12]], ground=[-9, 0, 0, 0, 0, 0, 0, 0])
GRAVITY = jgeo.Gravity(MESH, stations_over(MESH, 2.0, spacing=4.0), method="dense")
TRUTH = np.asarray(block(MESH, (34, 64), depth=(8, 26)))
CLEAN = np.asarray(GRAVITY(TRUTH))
SIGMA = 0.02 * CLEAN.max()
KNOWN = np.where(np.arange(MESH.size).reshape(MESH.shape) == 11, 0.7, np.nan)
ALPHA = 30.0


def noisy(seed):
    return CLEAN + SIGMA * np.random.default_rng(seed).standard_normal(len(CLEAN))


def awkward(data, bounds):
    """Air, unequal cells, a known cell, a reference and an unknown base level."""
    return jgeo.Problem(GRAVITY, data, SIGMA, bounds=bounds, known=KNOWN, reference=0.05, trend=0)


@eqx.filter_jit
def stacked(problem):
    def rows(m):
        parts = [ALPHA**0.5 * p.ravel() for p in problem.penalty_parts(m)(m)]
        return jnp.concatenate([problem.whiten(problem.predict(m)), *parts])

    return jax.jacobian(rows)(problem.first_model()), rows(problem.first_model())


def bounded_least_squares(problem):
    matrix, residual = map(np.asarray, stacked(problem))
    free, model = np.asarray(problem.free(problem.first_model())), np.array(problem.first_model())
    room = [(np.asarray(bound) - model)[free] for bound in (problem.lower, problem.upper)]
    model[free] += lsq_linear(matrix[:, free], -residual, room, method="bvls", tol=1e-14).x
    return model


def name(solver):
    return type(solver).__name__


EXACT = [
    *(
        S(alpha=ALPHA, tolerance=1e-7)
        for S in (jgeo.LSQR, jgeo.GPRN, jgeo.ReflectiveNewton, jgeo.LiOldenburg)
    ),
    jgeo.RCG(alpha=ALPHA, cooling=1.0, tolerance=1e-8),
    jgeo.Optax(optax.lbfgs(), alpha=ALPHA, tolerance=1e-7),
]


@pytest.mark.parametrize("solver", EXACT, ids=name)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 99), lower=st.sampled_from([-np.inf, 0.0, 0.1]), upper=st.sampled_from([0.7, np.inf])
)
def test_matches_bounded_least_squares(solver, seed, lower, upper):
    problem = awkward(noisy(seed), (lower, upper))
    np.testing.assert_allclose(solve(problem, solver).model, bounded_least_squares(problem), atol=1e-4)


def test_the_barrier_keeps_rock_strictly_inside_where_projection_lands_on_the_bound():
    problem = awkward(noisy(0), (0.0, np.inf))
    assert np.min(solve(problem, EXACT[1]).model) == 0 < np.min(solve(problem, EXACT[3]).model)


MATRIX = np.asarray(jax.jacobian(GRAVITY)(TRUTH), np.float32).reshape(len(CLEAN), -1)


def bent(model):
    return MATRIX @ (model + 0.3 * model**2).ravel() / 1.3


DEFAULTS = [
    *(S() for S in (jgeo.LSQR, jgeo.GPRN, jgeo.ReflectiveNewton, jgeo.LiOldenburg, jgeo.RCG)),
    jgeo.DataSpace(epsilon=0.1),
    jgeo.Compact(),
    jgeo.Optax(optax.adam(0.02)),
]


@pytest.mark.parametrize("solver", DEFAULTS, ids=name)
def test_a_float32_batch_of_nonlinear_problems_gets_a_status_each(solver):
    def run(data, upper):
        return jgeo.invert(jgeo.Problem(bent, data, SIGMA, mesh=MESH, bounds=(0, upper)), solver)

    data = np.float32([noisy(1), noisy(1), 0 * CLEAN, np.nan * CLEAN])
    result = jax.jit(jax.vmap(run))(data, np.float32([1.5, 0.02, 1, 1]))
    assert result.status.tolist() == ["converged", "off target", "converged", "invalid"]
    assert result.model.dtype == np.float32
    model, chi2 = np.asarray(result.model), np.asarray(result.history["chi2"])
    assert model[:3].min() >= 0 and model[1].max() <= np.float32(0.02) and not model[2].any()
    assert 0.5 * len(CLEAN) < float(result.chi2[0]) == pytest.approx(chi2[0, -1], rel=1e-5)
    assert result.chi2[1] <= 1.001 * chi2[1].min() < chi2[1, 0]


@pytest.mark.parametrize(
    ("solver", "regulariser"),
    [
        (EXACT[3], None),
        (jgeo.LSQR(alpha=ALPHA, tolerance=1e-7, iterations=2), jgeo.Smallness(p=1.5)),
        (jgeo.DataSpace(iterations=2, inner=4), None),
        (jgeo.Compact(iterations=2, inner=5), None),
    ],
    ids=["implicit", "reweighted", "DataSpace", "Compact"],
)
def test_gradient_matches_finite_differences(solver, regulariser):
    @jax.jit
    @jax.value_and_grad
    def error(shift):
        problem = jgeo.Problem(
            GRAVITY, noisy(0) + shift * SIGMA, SIGMA, bounds=(0, 0.6), regulariser=regulariser
        )
        return jnp.sum((jgeo.invert(problem, solver).model - TRUTH) ** 2)

    step = 1e-4
    difference = (float(error(step)[0]) - float(error(-step)[0])) / (2 * step)
    assert float(error(0.0)[1]) == pytest.approx(difference, rel=2e-3)


def test_lsqr_refuses_a_scalar_penalty():
    problem = jgeo.Problem(GRAVITY, CLEAN, SIGMA, regulariser=lambda m: jnp.sum(m**2))
    with pytest.raises(jgeo.InputError, match="sum of squares"):
        jax.eval_shape(lambda: jgeo.invert(problem, jgeo.LSQR(alpha=1.0)))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jgeo.RCG(cooling=1.5), "cooling"),
        (lambda: jgeo.DataSpace(epsilon=0.0), "epsilon"),
        (lambda: jgeo.Compact(spread=-1.0), "spread"),
        (lambda: jgeo.Compact(alpha=jgeo.GCV()), "squared penalties"),
        (lambda: jgeo.Optax(optax.adam), "optimiser"),
        (lambda: jgeo.GCV(probes=0), "probes"),
        (lambda: jgeo.NCP(steps=0), "steps"),
    ],
)
def test_bad_options_are_named(make, words):
    with pytest.raises(jgeo.InputError, match=words):
        make()


@pytest.mark.parametrize("hold", [False, True])
def test_data_space_follows_the_model_space_formula(hold):
    mesh = jgeo.Mesh.regular((8, 4), 10.0)
    gravity = jgeo.Gravity(mesh, stations_over(mesh, 2.0), method="dense")
    matrix = np.asarray(jax.jacobian(gravity)(TRUTH)).reshape(8, -1) / SIGMA
    data = matrix @ TRUTH.ravel()
    problem = jgeo.Problem(
        gravity,
        data * SIGMA,
        SIGMA,
        bounds=(0, 0.8),
        known=KNOWN,
        reference=0.1,
        depth_exponent=1.6,
        target=1e-20,
    )
    solver = jgeo.DataSpace(hold_bounds=hold, tolerance=1e-12)
    state, step = solver.init(problem, 0.0), eqx.filter_jit(solver.step)

    known, depth = np.isfinite(KNOWN.ravel()), np.repeat([7.0, 17, 27, 37], 8)
    model, support, hard = np.where(known, 0.7, 0.1), 1.0, known
    for _ in range(3):
        weights = support * depth**-0.8 * np.where(hard, 100, 1)
        change = np.linalg.solve(matrix.T @ matrix + np.diag(weights**2), matrix.T @ (data - matrix @ model))
        last, model = model, np.where(known, 0.7, np.clip(model + change, 0, 0.8))
        support, hard = ((model - last) ** 2 + 0.01**2) ** -0.5, known | (hold & (model % 0.8 == 0))
        state = step(problem, state)
        np.testing.assert_allclose(np.ravel(state.model), model, atol=1e-7)
    assert (model % 0.8 == 0).any()


def test_compact_without_reweighting_meets_the_conditions_of_an_l1_minimum():
    problem = jgeo.Problem(GRAVITY, noisy(0), SIGMA, bounds=(0, 0.9), weighting=None)
    model = np.asarray(solve(problem, jgeo.Compact(alpha=ALPHA, focus=0.0, spread=0.0, tolerance=1e-9)).model)
    slope = np.asarray(jax.jit(jax.grad(problem.chi2))(model)) + ALPHA * MESH.volumes / MESH.volumes.min()
    np.testing.assert_allclose(np.clip(model - slope / 100, 0, 0.9), model, atol=1e-6)
    assert 0 < np.count_nonzero(model) < model.size / 2


def test_compact_does_not_depend_on_the_unit():
    results = [
        solve(jgeo.Problem(GRAVITY, unit * noisy(0), unit * SIGMA, bounds=(0, unit)), jgeo.Compact())
        for unit in (1.0, 1024.0)
    ]
    np.testing.assert_allclose(results[0].model, np.asarray(results[1].model) / 1024, atol=1e-6)


def test_a_solver_restarted_at_its_own_model_makes_a_small_useful_step():
    """This is how a joint inversion asks for a step."""
    problem = jgeo.Problem(GRAVITY, noisy(0), SIGMA, bounds=(0, 1.0))
    solver = jgeo.Compact()
    first = solve(problem, solver)
    again = eqx.tree_at(
        lambda p: (p.reference, p.start, p.target), problem, (first.model,) * 2 + (0.9 * first.chi2,)
    )
    state = eqx.filter_jit(lambda p: solver.step(p, solver.init(p, first.alpha)))(again)
    assert state.chi2 < 0.99 * first.chi2
    assert np.linalg.norm(state.model - first.model) < 0.3 * np.linalg.norm(first.model)
