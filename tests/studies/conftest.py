from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jgeo
from jgeo.solvers.result import describe


@pytest.fixture(scope="session")
def linear():
    """Gravity over 200 cells, with its minimum and posterior from dense algebra."""
    mesh = jgeo.Mesh.regular((20, 10), 10.0)
    gravity = jgeo.Gravity(mesh, jgeo.synthetic.stations_over(mesh), method="dense")
    matrix = np.asarray(jax.jit(jax.jacfwd(gravity.__call__))(np.zeros(mesh.shape))).reshape(20, 200)
    truth = np.asarray(jgeo.synthetic.block(mesh, (80, 120), depth=(10, 40))).ravel()
    sigma, alpha = 0.01, 50.0
    data = np.random.default_rng(0).normal(matrix @ truth, sigma)
    problem = jgeo.Problem(gravity, data, sigma, reference=0.05)

    across, down = np.diff(np.eye(20), axis=0), np.diff(np.eye(10), axis=0)
    rows = np.vstack([np.eye(200), np.kron(np.eye(10), across), np.kron(down, np.eye(20))])
    rows *= np.broadcast_to(problem.weights, mesh.shape).ravel()
    normal, prior = matrix.T @ matrix / sigma**2, alpha * rows.T @ rows
    covariance = np.linalg.inv(normal + prior)

    def minimum(reference):
        return covariance @ (matrix.T @ data / sigma**2 + prior @ np.full(200, reference))

    outcome = {"alpha": alpha, "done": True, "iterations": 0, "records": {}}
    result = jax.jit(lambda m, d, outcome: describe(problem, "dense", m, d, **outcome))(
        minimum(0.05).reshape(mesh.shape), matrix @ minimum(0.05), outcome
    )
    return SimpleNamespace(
        problem=problem, result=result, covariance=covariance, normal=normal, minimum=minimum, matrix=matrix
    )
