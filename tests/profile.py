"""A small profile that the solver and joint tests share, so that they share compiled programs too."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jgeo
from jgeo.synthetic import block, stations_over

MESH = jgeo.Mesh.regular((14, 7), 20.0)
STATIONS = stations_over(MESH, height=5.0, spacing=5.0)
BODY = np.asarray(block(MESH, (100, 180), depth=(20, 80)))
FIELD = (51.0, 1.5, 49_000.0)
EXACT = jgeo.GaussNewton(tolerance=1e-9, iterations=80)


@functools.cache
def operator(kind):
    if kind == "gravity":
        return jgeo.Gravity(MESH, STATIONS, method="dense")
    return jgeo.Magnetic(MESH, STATIONS, FIELD, unknown="magnetisation", method="dense")


CLEAN = {kind: np.asarray(operator(kind)(BODY)) for kind in ("gravity", "magnetic")}


def survey(kind, seed=0):
    """Noisy data of the body, and their σ."""
    clean = CLEAN[kind]
    sigma = 0.02 * np.abs(clean) + 0.01 * np.abs(clean).max()
    return np.random.default_rng([seed, len(kind)]).normal(clean, sigma), sigma


def problem(kind, seed=0, **options):
    return jgeo.Problem(operator(kind), *survey(kind, seed), **options)


def pair(seed=0):
    return {"density": problem("gravity", seed), "magnetisation": problem("magnetic", seed, bounds=(0, None))}


def matrix(function, shape=MESH.shape):
    """The Jacobian of an affine function of a model, as a dense matrix."""
    return np.asarray(
        jax.jit(jax.jacfwd(lambda m: function(m.reshape(shape)).ravel()))(jnp.zeros(np.prod(shape)))
    )


def least_squares(p, alpha):
    """(A, b) such that ‖Am − b‖² is χ² + α·penalty for the default regulariser, built without jgeo's."""
    nz, nx = p.shape
    steps = [
        np.kron(np.eye(nz), np.diff(np.eye(nx), axis=0)),
        np.kron(np.diff(np.eye(nz), axis=0), np.eye(nx)),
    ]
    rough = np.vstack([np.eye(nz * nx), *steps]) * np.broadcast_to(p.weights, p.shape).ravel()
    sigma = np.asarray(p.sigma)
    rows = np.vstack([matrix(p.forward, p.shape) / sigma[:, None], np.sqrt(alpha) * rough])
    return rows, np.r_[p.data / sigma, np.zeros(len(rough))]


def error(model, truth=BODY):
    return np.linalg.norm(np.asarray(model) - truth) / np.linalg.norm(truth)
