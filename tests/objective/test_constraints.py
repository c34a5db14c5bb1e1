import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jgeo

GROUND = np.add.outer(np.linspace(0, -14, 4), np.linspace(0, -9, 5))
VOLUME = jgeo.Mesh([[10, 10, 15, 20, 10], [8, 12, 10, 10], [5, 6, 7, 8, 9, 10]], ground=GROUND)
PROFILE = jgeo.Mesh.regular((12, 8), 10.0)


@jax.jit
def dip_penalty(model, dip, strike):
    return jgeo.DipSmoothness(dip, strike, elongation=20)(model, VOLUME)


@given(st.floats(-90, 90), st.floats(0, 360))
def test_layers_along_the_planes_cost_less_by_the_elongation_squared(dip, strike):
    east, north, up = (VOLUME.along(axis, centres) for axis, centres in enumerate(VOLUME.centres))
    right, slope = np.radians(strike + 90), np.radians(dip)
    down_dip = east * np.sin(right) + north * np.cos(right)
    across, along = (
        down_dip * np.sin(slope) + up * np.cos(slope),
        down_dip * np.cos(slope) - up * np.sin(slope),
    )
    # The top rock cells may lack both neighbours along an axis, so they get no plane.
    dips = np.where(np.arange(6)[:, None, None] >= VOLUME.air.max(), dip, np.nan) + np.zeros(VOLUME.shape)
    deep = np.isfinite(dips)
    volume = (VOLUME.volumes[deep] / VOLUME.volumes.min()).sum() * 8**2
    for model, relief in ((across, 1 - 20.0**-2), (along, 0)):
        free = dip_penalty(model, np.full(VOLUME.shape, np.nan), strike)
        assert free - dip_penalty(model, dips, strike) == pytest.approx(relief * volume, abs=1e-9 * volume)


def test_opposite_dips_are_treated_alike():
    model = np.random.default_rng(0).normal(size=PROFILE.shape)
    penalty = jax.jit(lambda m, dip: jgeo.DipSmoothness(dip)(m, PROFILE))
    assert penalty(model, 35.0) == pytest.approx(penalty(model[:, ::-1], -35.0))
    assert penalty(model, 35.0) != pytest.approx(penalty(model, -35.0))


def test_variation_of_information_sees_any_relation_and_has_an_exact_gradient():
    mesh = jgeo.Mesh.regular((40, 30), 1.0)
    value = jax.jit(jax.value_and_grad(lambda a, b: jnp.sum(jgeo.variation_of_information(a, b, mesh) ** 2)))
    a, other, step = np.random.default_rng(0).normal(size=(3, *mesh.shape))
    multiple, curved, unrelated = (value(a, b)[0] / mesh.size for b in (-3 * a, np.sinh(a), other))
    assert multiple < 1e-9 and curved < 0.1 * unrelated and unrelated > 0.5
    assert value(1e3 * a, other)[0] / mesh.size == pytest.approx(unrelated)
    difference = (value(a + 1e-5 * step, other)[0] - value(a - 1e-5 * step, other)[0]) / 2e-5
    assert np.sum(value(a, other)[1] * step) == pytest.approx(float(difference), rel=1e-5)
    assert np.isfinite(value(0 * a, other)[1]).all()


def sampled(holes, name="density", **options):
    problem = jgeo.Problem(jgeo.Gravity(PROFILE, [[60.0, 1.0]]), [1.0], 0.1, **options)
    both = holes.constrain(problem, name)
    return both.operators[1], np.asarray(both.data[1:]), np.asarray(both.sigma[1:])


def test_samples_in_one_cell_become_their_mean_by_length():
    holes = jgeo.Drillholes(
        [[25, 0], [25, -2.5], [25, 30]],
        [[25, -2.5], [25, -20], [25, 20]],
        values={"density": [0.4, 0.0, 1.0]},
        sigma={"density": 0.02},
    )
    with pytest.warns(UserWarning, match="1 of 3 drill samples"):
        operator, values, sigma = sampled(holes)
    assert operator(np.arange(96.0).reshape(8, 12)).tolist() == [2, 14]
    np.testing.assert_allclose(values, [0.1, 0], atol=1e-12)
    np.testing.assert_allclose(sigma**2, [0.02**2 + (0.25 * 0.3**2 + 0.75 * 0.1**2) / 2, 0.02**2])


def test_rock_names_take_the_contrasts_of_the_table():
    rocks = jgeo.Rocks({"host": (2.7, 0.0), "Ore": (3.5, 0.1)})
    points = [[5, -5], [5, -15], [5, -25], [5, -35]]
    measured = {"values": {"density": [np.nan, np.nan, 0.6, np.nan]}, "sigma": {"density": 0.03}}
    holes = jgeo.Drillholes(points, rocks=["host", "ore", "ore", ""], **measured).with_rocks(rocks)
    np.testing.assert_allclose(sampled(holes)[1], [0, 0.8, 0.6])
    np.testing.assert_allclose(sampled(holes, "susceptibility")[1], [0, 0.1, 0.1])
    with pytest.raises(jgeo.InputError, match="'shale'"):
        jgeo.Drillholes(points[:1], rocks=["shale"]).with_rocks(rocks)


@pytest.mark.parametrize(
    ("point", "value", "options", "words"),
    [
        ([5, -5], 2.7, {}, "host_density"),
        ([5, 50], 0.1, {}, "no drill sample"),
        ([5, 5, -5], 0.1, {}, "3 coordinates"),
        ([5, -5], -0.3, {"bounds": (0, None)}, "the bounds there"),
    ],
)
def test_samples_that_cannot_be_meant_are_refused(point, value, options, words):
    with pytest.raises(jgeo.InputError, match=words):
        sampled(jgeo.Drillholes([point], values={"density": value}, sigma={"density": 0.01}), **options)
