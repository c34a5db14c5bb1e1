"""The learned prior, with the package's weights."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jgeo
from jgeo.priors.learned import evidence, objective
from jgeo.priors.learned.canvas import Canvas
from jgeo.priors.learned.linear import Linear, stations_of
from jgeo.priors.learned.proposal import propose
from jgeo.priors.learned.weights import SHIPPED, load_network
from jgeo.synthetic import block, case

PROFILE = case(7, "profile", "block", noise=0.01)


def gravity(values=PROFILE.gravity.values, sigma=PROFILE.gravity.sigma, **options):
    return jgeo.Problem(jgeo.Gravity(PROFILE.mesh, PROFILE.gravity.stations), values, sigma, **options)


@pytest.fixture(scope="module")
def joint():
    return jgeo.invert_joint(PROFILE.problems(), prior="learned")


def test_it_fits_the_data_within_bounds_and_beats_the_smooth_models(joint):
    assert joint.fitted
    assert joint["susceptibility"].model.min() >= 0
    for name, problem in PROFILE.problems().items():
        result = joint[name]
        assert problem.chi2(result.model) <= problem.target
        assert PROFILE.error(name, result.model) < 0.9 * PROFILE.error(name, joint.separate[name].model)
        assert np.all((result.fields["lower"] <= result.model) & (result.model <= result.fields["upper"]))
        assert result.settings["explained"] > 0.85


def test_its_result_survives_a_file(joint, tmp_path):
    jgeo.io.save_result(tmp_path / "result.nc", joint)
    loaded = jgeo.io.load_result(tmp_path / "result.nc")["density"]
    assert loaded.labels.prior == "learned"
    np.testing.assert_allclose(loaded.fields["deviation"], joint["density"].fields["deviation"], rtol=1e-6)


def test_draws_have_the_deviation_and_still_fit(joint):
    problems, result = PROFILE.problems(), joint["density"]
    draws = jgeo.Learned().draws(problems, joint, jax.random.key(0), 20)["density"]
    assert np.linalg.norm(draws.std(0)) == pytest.approx(np.linalg.norm(result.fields["deviation"]), rel=0.2)
    assert np.median([problems["density"].chi2(draw.astype(float)) for draw in draws]) < 3 * result.count


@pytest.mark.parametrize("seed", range(6))
def test_pure_noise_gives_an_empty_model(seed, joint):
    noise = PROFILE.gravity.sigma * np.random.default_rng(seed).normal(size=len(PROFILE.gravity))
    result = jgeo.invert(gravity(noise), prior="learned")
    assert not np.any(result.fields["proposal"])
    assert np.abs(result.model).max() < 0.05 * np.abs(joint["density"].model).max()


@pytest.mark.parametrize("factor", [10.0, -1e-3])
def test_the_model_is_in_proportion_to_the_data(factor):
    survey = PROFILE.gravity
    plain = jgeo.invert(gravity(), prior="learned").model
    scaled = jgeo.invert(gravity(factor * survey.values, abs(factor) * survey.sigma), prior="learned").model
    np.testing.assert_allclose(scaled / factor, plain, atol=2e-3 * np.abs(plain).max())


def test_a_mirrored_and_moved_survey_in_other_units_gives_the_mirrored_proposal():
    mesh, rng = jgeo.Mesh.regular((11, 9, 6), 50.0), np.random.default_rng(0)
    stations = np.column_stack([rng.uniform(0, (550, 450), (90, 2)), np.full(90, 20.0)])
    operator = jgeo.Magnetic(mesh, stations, (25, 20, 4e4), method="dense")
    clean = np.asarray(operator(block(mesh, (100, 250), (200, 350), (50, 200), 0.02)))
    sigma = 0.02 * np.abs(clean).max()
    data, network = clean + sigma * rng.normal(size=90), load_network(None, 3)[0]
    other = jgeo.Mesh.regular((11, 9, 6), 0.5, (1e4, 0, 70))
    places = (stations * (-1, 1, 1) + (550, 0, 0)) / 100 + other.origin
    mirrored = jgeo.Magnetic(other, places, (25, -20, 4e4), method="dense")
    (a,), (b,) = (
        propose(network, [jgeo.Problem(o, data, sigma, bounds=(0, None))]) for o in (operator, mirrored)
    )
    assert a.explained > 0.75
    np.testing.assert_allclose(b.mean[..., ::-1], a.mean, atol=1e-3 * a.mean.max())
    np.testing.assert_allclose(b.deviation[..., ::-1], a.deviation, atol=1e-3 * a.deviation.max())


def test_bodies_that_lie_apart_lose_nothing_by_joining():
    mesh, places, rng = PROFILE.mesh, PROFILE.gravity.stations, np.random.default_rng(0)
    operators = jgeo.Gravity(mesh, places), jgeo.Magnetic(mesh, places, PROFILE.magnetic.field)
    truths = (
        0.3 * block(mesh, (600, 1000), depth=(100, 400)),
        0.02 * block(mesh, (2200, 2500), depth=(150, 500)),
    )
    problems = []
    for operator, truth in zip(operators, truths, strict=True):
        clean = np.asarray(operator(truth))
        sigma = 0.01 * np.abs(clean).max()
        problems.append(jgeo.Problem(operator, rng.normal(clean, sigma), sigma))
    network = load_network(None, 2)[0]
    for problem, truth, joined in zip(problems, truths, propose(network, problems), strict=True):
        (alone,) = propose(network, [problem])
        assert np.linalg.norm(joined.mean - truth) < 1.01 * np.linalg.norm(alone.mean - truth)


def test_it_says_when_it_is_out_of_its_depth():
    jagged = np.random.default_rng(0).normal(size=len(PROFILE.gravity))
    with pytest.warns(UserWarning) as caught:
        result = jgeo.invert(gravity(jagged, 0.02), prior="learned")
    assert any("explains only" in str(warning.message) for warning in caught)
    assert "explains only" in dict(result.notes)["learned"]


def test_the_linear_inversion_matches_a_dense_solve(monkeypatch):
    monkeypatch.setattr("jgeo.priors.learned.linear.TOLERANCE", 1e-8)
    problem = gravity()
    canvas = Canvas(problem.mesh, stations_of(problem))
    linear, rng = Linear(problem, canvas), np.random.default_rng(0)
    rows = np.asarray(jax.jit(jax.jacrev(problem.forward))(np.zeros(problem.shape)))
    images = canvas.transposed(rows / np.asarray(problem.sigma)[:, None, None]) * linear.unit
    matrix = images.reshape(len(rows), -1)
    spread = (images * evidence.prior_deviations(canvas, 0) ** 2).reshape(len(rows), -1)
    image = linear.first * rng.random(canvas.shape)
    residual = np.asarray(problem.data / problem.sigma) - matrix @ image.ravel()
    exact = spread.T @ np.linalg.solve(matrix @ spread.T + np.eye(len(rows)) / linear.condition, residual)
    np.testing.assert_allclose(linear.correction(image).ravel(), exact, atol=1e-5 * np.abs(exact).max())


@given(st.integers(0, 1000), st.sampled_from([2, 3]), st.booleans())
def test_the_canvas_fills_the_rock_under_the_stations_and_has_a_true_transpose(seed, ndim, hilly):
    rng = np.random.default_rng(seed)
    stations = rng.uniform(0, [*rng.uniform(500, 3000, ndim - 1), 200], (30, ndim))
    mesh = jgeo.Mesh.around(stations, cell=rng.uniform(40, 200), topography="stations" if hilly else None)
    canvas = Canvas(mesh, stations - mesh.origin)
    image, model = rng.normal(size=canvas.shape), rng.normal(size=mesh.shape)
    assert np.sum(canvas.to_mesh(image) * model) == pytest.approx(np.sum(image * canvas.transposed(model)))
    ones = canvas.to_mesh(np.ones(canvas.shape))
    assert not ones[~mesh.rock].any()
    assert ones.max() == pytest.approx(1)
    column = tuple(
        np.searchsorted(mesh.edges[axis], stations[0, axis]) - 1 for axis in range(ndim - 2, -1, -1)
    )
    assert ones[(mesh.air[column], *column)] == pytest.approx(1)


def test_what_it_cannot_honour_is_refused(tmp_path):
    problems = PROFILE.problems()
    plain = jgeo.Problem(lambda m: m[0], np.ones(64), 1.0, mesh=PROFILE.mesh)
    (tmp_path / "profile.npz").write_bytes((SHIPPED / "profile.npz").read_bytes()[:5000])
    calls = {
        "only gravity and magnetic": lambda: jgeo.invert(plain, prior="learned"),
        "weights the cells itself": lambda: jgeo.invert(gravity(depth_exponent=2), prior="learned"),
        "takes no weight": lambda: jgeo.invert_joint(problems, prior="learned", weight=2.0),
        "one density and one magnetic": lambda: jgeo.invert_joint(
            {"a": gravity(), "b": gravity()}, prior="learned"
        ),
        "cannot read weights": lambda: jgeo.invert(gravity(), prior=jgeo.Learned(tmp_path)),
        "under jit": lambda: jax.jit(lambda d: jgeo.invert(gravity(d), prior="learned").model)(np.ones(64)),
    }
    for message, call in calls.items():
        with pytest.raises(jgeo.InputError, match=message):
            call()


def test_the_fading_momentum_of_an_idle_layer_never_makes_a_large_step():
    optimiser, weight = objective.optimiser(), np.zeros((48, 32), "f4")
    step = jax.jit(lambda slope: optimiser.update(slope, optimiser.init(weight), weight)[0])
    slope = np.random.default_rng(0).standard_normal(weight.shape, "f4")
    for size in np.geomspace(1, 1e-36, 73, dtype="f4"):
        assert np.abs(step(size * slope)).max() < 2


def test_the_weights_are_small():
    assert sum(path.stat().st_size for path in SHIPPED.glob("*.npz")) < 5e6


@pytest.mark.slow
def test_a_killed_run_on_a_users_geology_resumes_to_the_same_weights(tmp_path, monkeypatch):
    from jgeo.priors.learned import examples, objective, training

    def district(rng, mesh):
        return jgeo.synthetic.geology(rng, mesh, "dyke")

    monkeypatch.setitem(examples.FORMATS, 2, (examples.Format((12,), (6,), 16, 1.0),))
    for name, value in {"WARM_UP": {1: 2}, "SAVE_EVERY": -1, "SIZE": 4, "GEOLOGIES": {2: 4000}}.items():
        monkeypatch.setattr(training, name, value)
    options = {"ndim": 2, "effort": 40 * 2 * 4 * 12 / training.WORK[2]}
    jgeo.Learned.train(tmp_path / "whole", district, **options)

    descend, steps = objective.descend, itertools.count()

    def killed(*arguments):
        if next(steps) == 17:
            raise KeyboardInterrupt
        return descend(*arguments)

    monkeypatch.setattr(objective, "descend", killed)
    with pytest.raises(KeyboardInterrupt):
        jgeo.Learned.train(tmp_path / "parts", district, **options)
    early = load_network(tmp_path / "parts", 2)[1]
    with pytest.raises(jgeo.InputError, match="another generator"):
        jgeo.Learned.train(tmp_path / "parts", **options)
    jgeo.Learned.train(tmp_path / "parts", district, **options)
    (whole, record), (parts, _) = (load_network(tmp_path / name, 2) for name in ("whole", "parts"))
    assert next(steps) == record["steps"] + 1
    assert record["error"] < early["error"]
    assert all(map(np.array_equal, jax.tree.leaves(whole), jax.tree.leaves(parts)))
