import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgeo
from jgeo.studies import depth_of_investigation, ensemble, point_spread, sweep


def test_the_ensemble_has_the_dense_posterior(linear):
    members = 400
    drawn = ensemble(linear.problem, linear.result, jax.random.key(0), members=members)
    assert drawn.model.dims == ("member", "elevation", "distance") and drawn.model_std.units == "g/cm³"
    assert (drawn.status == "converged").all()
    exact = np.sqrt(np.diag(linear.covariance))
    scores = (drawn.model_std.values.ravel() / exact - 1) * np.sqrt(2 * members)
    assert np.abs(scores).max() < 4 and 0.75 < np.sqrt(np.mean(scores**2)) < 1.25
    assert np.abs((drawn.model_mean.values.ravel() - linear.minimum(0.05)) / exact).max() < 4 / np.sqrt(
        members
    )
    # The cells' deviations are mostly the prior's; those of the predicted data test the data's share.
    exact = np.sqrt(np.diag(linear.matrix @ linear.covariance @ linear.matrix.T))
    np.testing.assert_allclose(drawn.predicted.std("member"), exact, rtol=4 / np.sqrt(2 * members))


def test_a_point_spread_is_a_column_of_the_resolution_matrix(linear):
    spread = point_spread(linear.problem, linear.result, (95.0, -25.0))
    assert spread.dims == ("elevation", "distance")
    column = (linear.covariance @ linear.normal)[:, 2 * 20 + 9]
    np.testing.assert_allclose(spread.values.ravel(), column, atol=1e-5 * column.max())


def test_the_depth_of_investigation_is_where_a_buried_column_fades(linear, monkeypatch):
    problem, result, signal = linear.problem, linear.result, np.zeros((10, 20))
    for layer, column in np.ndindex(signal.shape):
        body = np.zeros(signal.shape)
        body[layer:, max(column - 1, 0) : column + 2] = 0.1
        signal[layer, column] = np.linalg.norm(linear.matrix @ body.ravel() / 0.01)
    found = depth_of_investigation(problem, result, contrast=0.1, width=30)
    np.testing.assert_allclose(found.signal, signal)
    assert found.depth.values.tolist() == (10 * (signal >= 3).sum(axis=0)).tolist()
    assert 0 < found.depth[0] < found.depth[10] < 100
    monkeypatch.setattr(jgeo.studies.resolution, "PROBES", 19)
    estimate = depth_of_investigation(problem, result, contrast=0.1, width=30)
    assert 0 < np.abs(estimate.signal / signal - 1).mean() < 2 / np.sqrt(2 * 19)


def test_a_result_becomes_variables_with_air_masked(linear):
    mesh = jgeo.Mesh(linear.result.mesh.widths, ground=np.r_[-10.0, np.zeros(19)])
    results = {a: dataclasses.replace(linear.result, mesh=mesh, code=np.int32(a)) for a in (0, 3)}
    with pytest.warns(RuntimeWarning, match="alpha=3: the result is invalid"):
        found = sweep(lambda alpha: alpha, {"alpha": results})
    assert found.status.values.tolist() == ["converged", "invalid"] and (found.alpha_used == 50).all()
    assert found.model.sel(alpha=0).isnull().sum() == 1
    assert found.model.sel(alpha=0, distance=15, elevation=-25) == linear.result.model[2, 1]


def test_what_has_no_answer_is_refused(linear):
    problem, result, key = linear.problem, linear.result, jax.random.key(0)

    def with_regulariser(regulariser):
        return jgeo.Problem(problem.forward, problem.data, 0.01, regulariser=regulariser, weighting=None)

    for call, message in [
        (lambda: ensemble(problem, dataclasses.replace(result, alpha=np.zeros(())), key), "no prior"),
        (lambda: ensemble(eqx.tree_at(lambda p: p.data, problem, np.ones(20)), result, key), "other data"),
        (lambda: ensemble(with_regulariser(lambda m: jnp.sum(m**2)), result, key), "scalar"),
        (lambda: ensemble(problem, result, key, members=1), "members is 1"),
        (lambda: ensemble(problem, result, key, solver=jgeo.DataSpace()), "takes an α"),
        (lambda: point_spread(problem, result, (95.0, 25.0)), "elevation is 25"),
        (lambda: depth_of_investigation(problem, result, width=-1), "width is -1"),
    ]:
        with pytest.raises(jgeo.InputError, match=message):
            call()
