import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.traveltimes.traveltime_accuracy import errors
from jgeo import InputError, Mesh, Picks
from jgeo.physics.operator import with_rough_derivatives
from jgeo.physics.traveltime.operator import Traveltime
from jgeo.physics.traveltime.start import starting_velocity


def all_pairs(stations):
    return Picks(stations, *np.divmod(np.arange(len(stations) ** 2), len(stations)))


def distances(picks):
    return np.linalg.norm(picks.stations[picks.shots] - picks.stations[picks.receivers], axis=1)


def gradient_times(picks, top, rate):
    speed = top - rate * picks.stations[:, -1]
    return (
        np.arccosh(1 + (rate * distances(picks)) ** 2 / (2 * speed[picks.shots] * speed[picks.receivers]))
        / rate
    )


def gradient_model(mesh, top, rate):
    return np.broadcast_to(top - rate * mesh.along(-1, mesh.centres[-1]), mesh.shape)


@pytest.fixture(scope="module")
def hills():
    """Unequal cells, hills, sensors on the ground and in a well, a repeated position, two blocks of shots."""
    rng = np.random.default_rng(0)
    widths = [rng.uniform(8, 12, 40), np.geomspace(4, 9, 20)]
    x = Mesh(widths).centres[0]
    mesh = Mesh(widths, ground=-14 + 12 * np.sin(x / 45))
    sensors = np.linspace(3, x[-1], 31)
    ground = np.c_[sensors, np.interp(sensors, x, mesh.ground)]
    picks = all_pairs(np.r_[ground, [[201, -53], [201, -88]], ground[4:5]])
    model = gradient_model(mesh, 900, 12) * (1 + 0.2 * np.sin(x / 30) * np.cos(mesh.centres[1][:, None] / 25))
    operator = Traveltime(mesh, picks)
    return operator, picks, model, jax.linearize(operator, model)[1]


@pytest.mark.parametrize(
    "case", ["1,500 m/s + 1/s", "head wave, 1,500 over 3,000", "head wave, 1,000 over 4,000"]
)
def test_closed_forms_are_approached_as_the_cells_shrink(case):
    coarse, fine = (np.abs(errors(case, cell)[1]).max() for cell in (50.0, 12.5))
    assert fine < min(0.005, coarse / 2)
    assert np.abs(errors(case, 50.0, refine=3)[1]).max() < 0.005


@given(
    st.lists(st.tuples(st.floats(0, 150), st.floats(-44, 0)), min_size=2, max_size=2), st.floats(200, 7000)
)
def test_uniform_ground_is_exact_between_any_two_points(points, speed):
    mesh = Mesh([[5, 10, 20, 10, 5] * 3, [2, 4, 8, 30]])
    picks = Picks(np.array(points), np.array([0]), np.array([1]))
    times = Traveltime(mesh, picks)(np.full(mesh.shape, speed))
    np.testing.assert_allclose(times * speed, distances(picks), rtol=1e-5)


def test_3d_gradient_with_buried_sensors_and_its_derivative():
    mesh = Mesh.regular((30, 24, 16), (20.0, 20.0, 15.0))
    stations = np.random.default_rng(1).uniform([0, 0, -150], [600, 480, 0], (8, 3))
    stations[:3, 2] = 0
    picks, model = all_pairs(stations), gradient_model(mesh, 1500, 1.5)
    times, change = jax.jvp(Traveltime(mesh, picks), (model,), (model,))
    np.testing.assert_allclose(times, gradient_times(picks, 1500, 1.5), rtol=0.005)
    np.testing.assert_allclose(change, -times, rtol=1e-4)  # times are inversely proportional to velocity


@pytest.mark.parametrize("ndim", [2, 3])
def test_waves_go_round_a_valley_whatever_the_air_holds(ndim):
    flat = Mesh.regular((100, 3, 40)[:: 4 - ndim], 2.0)
    mesh = Mesh(
        flat.widths, ground=np.broadcast_to(-60 + 0.6 * np.abs(flat.centres[0] - 100), flat.shape[1:])
    )
    picks = all_pairs(np.array([[10, 3, -6], [190, 3, -6]])[:, :: 4 - ndim])
    times = Traveltime(mesh, picks)(np.where(mesh.active, 1000.0, np.nan))
    np.testing.assert_allclose(
        times[1:3], 2 * np.hypot(90, 54) / 1000, rtol=0.01 if ndim == 2 else 0.04
    )  # through air: -14%


def test_a_slot_one_cell_wide_is_not_crossed():
    mesh = Mesh(Mesh.regular((41, 40), 1.0).widths, ground=np.where(np.arange(41) == 20, -30.0, 0.0))
    times = Traveltime(mesh, all_pairs(np.array([[5, -2], [36, -2]])))(np.ones(mesh.shape))
    np.testing.assert_allclose(times[1:3], 2 * np.hypot(15, 28) + 1, rtol=0.03)


@pytest.mark.parametrize("case", ["uniform, up a 15° slope", "uniform, down a 15° slope"])
def test_the_steps_of_a_slope_do_not_delay_the_direct_wave(case):
    assert np.abs(errors(case, 50.0)[1]).max() < 0.005


def test_taylor_remainder_is_second_order(hills):
    operator, _, model, linear = hills
    z, x = np.indices(model.shape)
    direction = model * np.cos(x / 3 + 1) * np.sin(z / 4 + 1)
    steps = np.array([3e-2, 1e-2, 3e-3, 1e-3])
    rest = [
        np.abs(operator(model + h * direction) - operator(model) - h * linear(direction)).mean()
        for h in steps
    ]
    assert np.polyfit(np.log(steps), np.log(rest), 1)[0] > 1.85


def test_dot_product_and_scaling(hills):
    operator, picks, model, linear = hills
    rng = np.random.default_rng(2)
    u, w = rng.normal(size=model.shape), rng.normal(size=len(picks))
    (back,) = jax.linear_transpose(linear, model)(w)
    assert linear(u) @ w == pytest.approx(np.vdot(u, back), rel=1e-11)
    np.testing.assert_allclose(linear(model), -operator(model), rtol=1e-4)
    assert not back[~operator.mesh.active].any()


def test_the_rough_derivative_is_close_and_has_an_exact_transpose(hills):
    operator, picks, model, linear = hills
    rough = jax.linearize(with_rough_derivatives({"inside": operator})["inside"], model)[1]
    rng = np.random.default_rng(2)
    u, w = rng.normal(size=model.shape), rng.normal(size=len(picks))
    assert 0 < np.linalg.norm(rough(u) - linear(u)) < 3e-3 * np.linalg.norm(linear(u))
    assert rough(u) @ w == pytest.approx(np.vdot(u, jax.linear_transpose(rough, model)(w)[0]), rel=1e-4)


def test_a_refined_grid_keeps_the_ground_and_the_derivative(hills):
    operator, picks, model, _ = hills
    fine = Traveltime(operator.mesh, picks, refine=3)
    times = fine(np.where(operator.mesh.active, model, np.nan))
    one_way = [np.abs(t - t.T).max() for t in (np.reshape(x, (34, 34)) for x in (operator(model), times))]
    assert one_way[1] < 0.6 * one_way[0]  # true times are reciprocal
    direction = model * np.cos(np.indices(model.shape).sum(axis=0) / 3)
    difference = (fine(model + 1e-4 * direction) - fine(model - 1e-4 * direction)) / 2e-4
    slope = jax.jvp(fine, (model,), (direction,))[1]
    assert np.linalg.norm(slope - difference) < 0.01 * np.linalg.norm(difference)
    with pytest.raises(InputError, match=r"refine is 1\.5"):
        Traveltime(operator.mesh, picks, refine=1.5)


def test_refining_a_3d_gradient_lowers_its_error():
    mesh = Mesh([np.full(10, 30.0), np.full(8, 35.0), np.geomspace(20, 30, 7)])
    picks = all_pairs(np.array([[5, 7, 0], [290, 260, -3], [40, 250, -120], [270, 20, -60]]))
    model, exact = gradient_model(mesh, 800, 6), gradient_times(picks, 800, 6)
    coarse, fine = (np.abs(Traveltime(mesh, picks, refine=k)(model) - exact).max() for k in (1, 3))
    assert fine < 0.6 * coarse


def test_coincident_positions_take_no_time_and_shift_nothing(hills):
    operator, _, model, _ = hills
    times = np.reshape(operator(model), (34, 34))
    assert not np.diag(times).any() and times[4, 33] == 0
    np.testing.assert_array_equal(times[33], times[4])
    np.testing.assert_allclose(times, times.T, rtol=0.08)


def test_batches_of_gradients_under_jit_with_the_operator_as_a_constant(hills):
    operator, _, model, linear = hills
    batch = jax.jit(jax.vmap(jax.value_and_grad(lambda v: operator(v).sum())))
    values, gradients = batch(np.stack([model, 2 * model]))
    (expected,) = jax.linear_transpose(linear, model)(jnp.ones(34 * 34))
    np.testing.assert_allclose(values, operator(model).sum() / np.array([1, 2]))
    np.testing.assert_allclose(gradients, [expected, expected / 4], rtol=1e-5, atol=1e-12)


def test_second_derivative_and_coverage():
    mesh = Mesh.regular((20, 10), 10.0)
    picks = all_pairs(np.array([[3, -7], [191, -64], [80, -95]]))
    operator, model = Traveltime(mesh, picks), np.full(mesh.shape, 2000.0)
    assert operator.coverage(model).sum() == pytest.approx(distances(picks).sum(), rel=1e-4)
    curvature = jax.jit(jax.hessian(lambda scale: operator(scale * model).sum()))(1.0)
    assert curvature == pytest.approx(2 * distances(picks).sum() / 2000, rel=1e-4)


def test_float32_far_from_the_origin(hills):
    operator, picks, model, _ = hills
    shift = np.array([7_654_321.0, 2500.0])
    mesh = Mesh(operator.mesh.widths, shift, operator.mesh.ground + shift[1])
    times = Traveltime(mesh, all_pairs(picks.stations + shift))(model.astype(np.float32))
    assert times.dtype == np.float32
    np.testing.assert_allclose(times, operator(model), rtol=1e-4)


@pytest.mark.parametrize(
    ("ground", "station", "message"),
    [
        (None, [5, 3], "station 1 .* outside the mesh .* depths"),
        (None, [11, -1], "station 1 .* outside the mesh"),
        ([0] * 3 + [-8] * 7, [8, -1], "station 1 .* in the air"),
        ([0] * 4 + [-20] + [0] * 5, [8, -1], "no rock joins stations 0 and 1"),
    ],
)
def test_misplaced_sensors_are_named(ground, station, message):
    with pytest.raises(InputError, match=message):
        Traveltime(Mesh([np.ones(10)] * 2, ground=ground), all_pairs(np.array([[1, 0], station])))


def test_bad_models_are_named(hills):
    operator, _, model, _ = hills
    with pytest.raises(InputError, match="shape"):
        operator(model.T)
    with pytest.raises(InputError, match=r"cell \[19, 0\] is -1"):
        operator(np.where(np.arange(20)[:, None] == 19, -1, model))


@pytest.mark.parametrize("buried", [0, 100])
def test_the_starting_model_recovers_a_gradient(buried):
    mesh = Mesh.regular((100, 40), 10.0)
    x = np.linspace(0, 1000, 21)
    picks = all_pairs(np.c_[x, -buried * (np.arange(21) % 2)])
    picks = Picks(picks.stations, picks.shots, picks.receivers, gradient_times(picks, 800, 4))
    np.testing.assert_allclose(
        starting_velocity(mesh, picks)[:25], gradient_model(mesh, 800, 4)[:25], rtol=0.06
    )
