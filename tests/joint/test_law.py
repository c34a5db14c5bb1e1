import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jgeo
from jgeo import InputError

MESH = jgeo.Mesh.regular((24, 10), 100.0)
BACKGROUND = np.broadcast_to(1500 - MESH.centres[1][:, None], MESH.shape)
VELOCITY = np.where(jgeo.synthetic.block(MESH, (900, 1500), depth=(200, 500)) > 0, 3000.0, BACKGROUND)
DENSITY = 0.31 * (VELOCITY**0.25 - BACKGROUND**0.25)


def straight_rays():
    """Metres in each cell of 200 random rays from the top to the bottom."""
    ends, along = np.random.default_rng(0).uniform(0, 24, (2, 200, 1)), (np.arange(100) + 0.5) / 100
    cells = 24 * (10 * along).astype(int) + (ends[0] + along * (ends[1] - ends[0])).astype(int)
    return np.hypot(ends[1] - ends[0], 10) * np.stack([np.bincount(row, minlength=240) for row in cells])


RAYS = straight_rays()


def ray_times(velocity):
    """A seismic method that is quick to compile."""
    return jnp.dot(RAYS, 1 / velocity.ravel())


def problems(density=DENSITY):
    keys, operator = (
        jax.random.split(jax.random.key(0)),
        jgeo.Gravity(MESH, jgeo.synthetic.stations_over(MESH)),
    )
    times = jgeo.synthetic.add_noise(keys[0], ray_times(VELOCITY), floor=0.003)
    seismic = jgeo.Problem(
        ray_times, *times, mesh=MESH, reference=BACKGROUND, bounds=(500, 6000), weighting=1500 / BACKGROUND
    )
    return seismic, jgeo.Problem(operator, *jgeo.synthetic.add_noise(keys[1], operator(density), floor=0.03))


def test_gardner_gives_the_textbook_density():
    assert jgeo.gardner().density(10_000.0) == pytest.approx(3.1)


@given(st.floats(0.1, 2), st.floats(0.05, 1), st.floats(200, 8000))
def test_gardner_is_invertible(factor, exponent, velocity):
    law = jgeo.gardner(factor, exponent)
    assert law.velocity(law.density(velocity)) == pytest.approx(velocity)


@pytest.mark.parametrize(
    ("scheme", "share"),
    [(jgeo.Simultaneous(), 0.9), (jgeo.Alternating(), 0.8)],
    ids=["at once", "alternating"],
)
def test_the_law_holds_and_sharpens_the_density(scheme, share, tmp_path):
    seismic, gravity = problems()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jgeo.OffTargetWarning)
        joint = jgeo.invert_with_law(seismic, gravity, scheme)
    velocity, density = joint.models.values()
    np.testing.assert_allclose(density, 0.31 * (velocity**0.25 - BACKGROUND**0.25), atol=1e-12)
    np.testing.assert_allclose(joint["velocity"].predicted, ray_times(velocity))
    alone = joint.separate["density"].model
    assert np.linalg.norm(density - DENSITY) < share * np.linalg.norm(alone - DENSITY)
    assert joint.fitted or isinstance(scheme, jgeo.Alternating)
    jgeo.io.save_result(tmp_path / "joint.nc", joint)
    assert repr(jgeo.io.load_result(tmp_path / "joint.nc")) == repr(joint)


@pytest.mark.parametrize(
    "scheme",
    [jgeo.Simultaneous(iterations=3), jgeo.Alternating(iterations=2)],
    ids=["at once", "alternating"],
)
@pytest.mark.filterwarnings("ignore::jgeo.OffTargetWarning")
def test_jit_and_vmap_give_what_plain_calls_do(scheme):
    seismic, gravity = problems()

    def invert(factor):
        return jgeo.invert_with_law(seismic, gravity, scheme, law=jgeo.gardner(factor))

    batch, plain = jax.jit(jax.vmap(invert))(jnp.array([0.25, 0.31])), invert(0.31)
    np.testing.assert_allclose(batch["velocity"].model[1], plain["velocity"].model, rtol=1e-4)
    assert not np.allclose(*batch["velocity"].model, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::jgeo.OffTargetWarning")
@pytest.mark.parametrize(
    ("scheme", "allowed"),
    [(jgeo.Simultaneous(iterations=2), [2, 2]), (jgeo.Alternating(iterations=2, steps=(1, 2)), [2, 4])],
    ids=["at once", "alternating"],
)
def test_the_separate_inversions_get_as_many_iterations_as_the_joint_one(scheme, allowed):
    joint = jgeo.invert_with_law(*problems(), scheme)  # too few for either to finish by itself
    assert joint.iterations == 2
    assert [alone.iterations for alone in joint.separate.values()] == allowed


def test_a_law_sees_the_value_that_it_closes_over_now():
    law = jgeo.Law(lambda v: factor * v**0.25, lambda d: (d / factor) ** 4)
    for factor in (0.31, 0.35):
        velocity, density = jgeo.invert_with_law(*problems(), law=law).models.values()
        np.testing.assert_allclose(density, factor * (velocity**0.25 - BACKGROUND**0.25), atol=1e-12)


def test_a_law_that_the_data_contradict_ends_off_target():
    with pytest.warns(jgeo.OffTargetWarning):
        joint = jgeo.invert_with_law(*problems(-DENSITY))
    assert joint.status == "off target"


def test_the_loop_never_keeps_a_model_that_fits_both_worse():
    with pytest.warns(jgeo.OffTargetWarning):
        joint = jgeo.invert_with_law(*problems(-DENSITY), jgeo.Alternating())
    assert not (np.diff(joint.history["chi2"], axis=0) > 0).all(axis=1).any()


def test_bad_input_is_named():
    seismic, gravity = problems()
    with pytest.raises(InputError, match="g/cm³, not m/s"):
        jgeo.invert_with_law(gravity, seismic)
    with pytest.raises(InputError, match="each other's inverse"):
        jgeo.invert_with_law(seismic, gravity, law=jgeo.Law(lambda v: v / 1000, lambda d: d * 100))
    with pytest.raises(InputError, match="exponent is 0"):
        jgeo.gardner(0.31, 0)
    with pytest.raises(InputError, match="steps"):
        jgeo.Alternating(steps=(5, 0))


@pytest.mark.filterwarnings("ignore::jgeo.OffTargetWarning")
def test_the_published_loop_is_its_two_solvers_in_turn():
    seismic, gravity = problems()
    joint = jgeo.invert_with_law(seismic, gravity, jgeo.Alternating.as_published(iterations=1))
    velocity = jgeo.invert(seismic, jgeo.QuasiNewton(iterations=5)).model
    contrast = 0.31 * (velocity**0.25 - BACKGROUND**0.25)
    by_hand = jgeo.invert(
        gravity.replace(reference=contrast, start=contrast), jgeo.RCG(inner=1, iterations=10)
    )
    np.testing.assert_allclose(joint["density"].model, by_hand.model, atol=1e-8)
