"""Regularisers and couplings, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jgeo
from jgeo import Mesh, Smallness, Smoothness
from jgeo.objective.penalty import expand, stencil_diagonal
from jgeo.solvers.precondition import smoother

UNEVEN = Mesh([[30, 10, 10, 20], [10, 10, 40], [5, 10, 20, 40]])
FLAT = Mesh.regular((6, 5), 2.0)
seeds = st.integers(0, 10_000)
vectors = st.tuples(*[st.floats(-3, 3)] * 3)


def ramp(slope, mesh=UNEVEN):
    return jnp.asarray(sum(s * mesh.along(axis, mesh.centres[axis]) for axis, s in enumerate(slope)))


def noise(seed, mesh=FLAT):
    return jnp.asarray(np.random.default_rng(seed).normal(size=(2, *mesh.shape)))


@given(vectors, vectors)
def test_the_cross_gradient_of_ramps_is_the_cross_product_on_uneven_cells(u, v):
    tau = jgeo.cross_gradient(ramp(u), ramp(v), UNEVEN)
    np.testing.assert_allclose(tau[:, :-1, :-1, :-1].reshape(3, -1).T - np.cross(u, v), 0, atol=1e-11)


def test_a_profile_has_one_number_a_cell():
    tau = jgeo.cross_gradient(ramp((2, 1), FLAT), ramp((1, 3), FLAT), FLAT)
    np.testing.assert_allclose(tau[:-1, :-1], np.full((4, 5), 2 * 3 - 1 * 1))


@pytest.mark.parametrize("coupling", [jgeo.cross_gradient, jgeo.normalised_cross_gradient, jgeo.gramian])
@given(seed=seeds)
def test_couplings_vanish_for_related_models_only(coupling, seed):
    a, b = noise(seed)
    assert jnp.abs(coupling(a, 5 - 3 * a, FLAT)).max() < 1e-12 < 0.01 < jnp.abs(coupling(a, b, FLAT)).max()


def slopes(model):
    return np.stack([np.diff(model, axis=1, append=model[:, -1:]), np.diff(model, axis=0, append=model[-1:])])


def test_the_gramian_is_the_gram_determinant():
    a, b = noise(0)
    fields = np.stack([slopes(a).ravel(), slopes(b).ravel()]) / 2
    assert jnp.sum(jgeo.gramian(a, b, FLAT) ** 2) == pytest.approx(np.linalg.det(fields @ fields.T))


def test_joint_total_variation_has_the_exact_value_and_gradient():
    def exact(a, b):
        return np.sqrt((slopes(a) ** 2 + slopes(b) ** 2).sum(0) + 0.01).sum()

    (a, b), direction = noise(1), noise(2)[0]
    value, slope = jax.jvp(lambda m: jnp.sum(jgeo.joint_total_variation(m, b, FLAT) ** 2), (a,), (direction,))
    assert value == pytest.approx(exact(a, b))
    assert slope == pytest.approx((exact(a + 1e-6 * direction, b) - exact(a - 1e-6 * direction, b)) / 2e-6)


@given(seeds, st.floats(1e-6, 1e3))
def test_flattening_cannot_improve_likeness(seed, factor):
    a, b = noise(seed)
    assert jgeo.likeness(a, factor * b, FLAT) == pytest.approx(jgeo.likeness(a, b, FLAT))
    assert jgeo.likeness(a, 0 * b, FLAT) == 0 < jgeo.likeness(a, b, FLAT) < 1
    assert jgeo.likeness(a, -factor * a, FLAT) == pytest.approx(1)


def test_air_takes_no_part():
    hill = FLAT.with_topography([[0, 0], [12, -7]])
    a, b = noise(3)
    other = jnp.where(hill.active, a, 1e6)
    regulariser = Smallness(p=1) + Smoothness() + jgeo.TotalVariation()
    assert regulariser(other, hill) == pytest.approx(regulariser(a, hill))
    np.testing.assert_array_equal(jgeo.cross_gradient(other, b, hill), jgeo.cross_gradient(a, b, hill))


def test_regularisers_are_integrals_that_add_and_scale():
    model, volumes = ramp((0, 0, 2)), UNEVEN.volumes / 500
    small, smooth = np.sum(volumes * model**2), np.sum(volumes[:-1]) * (2 * 10) ** 2
    mixed = np.float64(3) * Smallness() + Smoothness((0, 0, 0.5)) * 2 + (lambda u: u[0]) + (lambda u: u.max())
    assert mixed(model, UNEVEN) == pytest.approx(3 * small + smooth + np.sum(model[0] ** 2) + model.max())


def test_reweighted_norms_are_the_norms_that_they_name():
    model = noise(4)[0]
    l1 = Smallness(p=1, epsilon=1e-9)(model, FLAT)
    assert l1 == pytest.approx(np.abs(model).sum() * np.abs(model).max())
    steep = np.hypot(*slopes(model))
    assert jgeo.TotalVariation(epsilon=1e-9)(model, FLAT) == pytest.approx(steep.sum() * steep.max())


def test_the_preconditioner_inverts_the_weighted_regulariser_on_uneven_cells():
    regulariser, (model, weights) = Smallness() + Smoothness((2, 5, 0.3)), noise(5, UNEVEN)
    curvature = expand(lambda m: regulariser.parts(m, UNEVEN, jnp.exp(weights), m), model).curvature
    inverse = smoother(UNEVEN, regulariser.stiffness(3), model.dtype, stencil_diagonal(curvature, model, 3))
    np.testing.assert_allclose(inverse(curvature(model)), model, atol=1e-9)
