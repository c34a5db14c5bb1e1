import dataclasses

import jax
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import jgeo
from jgeo.example import model_error
from jgeo.priors.bodies import outline
from jgeo.priors.bodies.fit import Body, Shake, paint
from jgeo.priors.bodies.mixture import Mixture
from jgeo.priors.bodies.outline import NUMBERS, Grid
from jgeo.priors.bodies.posterior import fitter_for
from tests.priors.two_bodies import DENSE, MAGNETIC, MESH, STATIONS, TRUTH, problems

QUICK = jgeo.Bodies(effort=0.25)
VOLUME = jgeo.Mesh.regular((30, 30, 30), 10.0)
GRID = Grid.of(VOLUME)


def shape_of(seed, halves=(4, 6, 5)):
    shape = 0.25 * np.random.default_rng(seed).normal(size=NUMBERS)
    shape[:6] = 15, 15, *np.log([15, *halves])
    return shape


def drawn(shape):
    cells, share, _ = outline.outline(shape, 0.0, GRID)
    return np.bincount(cells, share, GRID.size)


@given(st.integers(0, 999), st.sampled_from([(4, 6, 5), (0.8, 7, 5)]))
def test_an_outlines_slopes_are_its_derivatives(seed, halves):
    shape = shape_of(seed, halves)
    cells, _, slopes = outline.outline(shape, 0.0, GRID)
    for slope, step in zip(slopes, 2e-3 * np.eye(NUMBERS), strict=True):
        difference = (drawn(shape + step) - drawn(shape - step))[cells] / 4e-3
        assert np.quantile(np.abs(difference - slope), 0.9) < 0.01 * np.abs(slope).max()


@pytest.mark.parametrize(("halves", "error"), [((6, 8, 7), 0.03), ((0.2, 9, 9), 0.3)])
def test_a_turned_and_sheared_ellipsoid_has_its_volume(halves, error):
    shape = shape_of(1, halves)
    shape[outline.TAPER], shape[outline.SQUARE_PLAN :] = 0, -20
    assert drawn(shape).sum() == pytest.approx(4 / 3 * np.pi * np.prod(halves), rel=error)


def test_a_swollen_ellipsoid_of_the_same_mass_has_the_same_field():
    gravity = jgeo.Gravity(VOLUME, jgeo.synthetic.stations_over(VOLUME))
    thin = np.r_[15, 15, np.log([12, 2, 8, 5]), 0.4, np.zeros(5), -20, -20]
    confocal, scaled = outline.swollen(thin, outline.thinnest(thin, False), 0.9, False), thin.copy()
    scaled[outline.HALVES] += np.log(outline.volume(confocal) / outline.volume(thin)) / 3
    first, *others = (
        gravity((m / m.sum()).reshape(VOLUME.shape)) for m in map(drawn, (thin, confocal, scaled))
    )
    near, far = (np.linalg.norm(other - first) for other in others)
    assert near < 0.1 * far


def test_a_mixtures_penalty_is_its_log_density():
    means, covariances, x = [[0, 1], [2, -1]], [[[1, 0.5], [0.5, 2]], 0.3 * np.eye(2)], np.array([1.2, 0.1])

    def exact(at):
        each = [
            scipy.stats.multivariate_normal(*part).pdf(at) for part in zip(means, covariances, strict=True)
        ]
        return -2 * np.log(2 * np.pi * np.dot([0.25, 0.75], each))

    value, slope, _ = Mixture([1, 3], means, covariances).penalty(x)
    assert value == pytest.approx(exact(x))
    np.testing.assert_allclose(slope, [(exact(x + h) - exact(x - h)) / 4e-6 for h in 1e-6 * np.eye(2)], 1e-5)


def test_overlapping_bodies_have_the_problems_own_misfit_and_its_slope():
    both = list(problems().values())
    fitter = fitter_for(both, list(TRUTH.values()), np.random.default_rng(0))
    beliefs, grid, shake = fitter.beliefs, fitter.beliefs.grid, Shake(np.zeros(2))
    shapes = [np.r_[x, 0, np.log([5, 3, 1, 2.5]), np.zeros(8)] for x in (12, 15)]
    each = zip(shapes, np.array([[0.4, 0.01], [-0.2, 0.03]]), strict=True)
    bodies = [Body(beliefs.numbers(*parts), 0.0, grid) for parts in each]
    fit, models = fitter.assess(bodies, shake), paint(bodies, fitter.contrasts(bodies), grid)
    for problem, model, residual in zip(both, models.astype(float), fit.residual, strict=True):
        assert residual @ residual == pytest.approx(float(problem.chi2(model.reshape(MESH.shape))), 1e-3)
    for number in (outline.EAST, outline.HEIGHT, NUMBERS):
        step = 1e-3 * np.eye(NUMBERS + 2)[number]
        ahead, behind = (fitter.assess([fitter.moved(bodies[0], s), bodies[1]], shake) for s in (step, -step))
        assert (ahead.cost - behind.cost) / 4e-3 == pytest.approx(fit.slope[number], rel=0.03)


@pytest.fixture(scope="module")
def joint():
    return jgeo.invert_joint(problems(), prior=QUICK)


def test_bodies_beat_smooth_models_and_stay_unshared(joint):
    assert joint.status == "converged" and joint["density"].settings["bodies"] == 2
    for name, other in (("density", MAGNETIC), ("susceptibility", DENSE)):
        model, truth = np.asarray(joint[name].model), TRUTH[name]
        assert model_error(model, truth) < 0.75 * model_error(joint.separate[name].model, truth)
        assert np.abs(model[other > 0]).mean() < 0.05 * truth.max()
        assert joint[name].chi2 == pytest.approx(float(problems()[name].chi2(model)))
    tau = jgeo.cross_gradient(*joint.models.values(), MESH)
    assert joint.cross_gradient == pytest.approx(np.sqrt(np.mean(np.square(tau))))


def test_draws_surround_the_result_and_cover_the_truth(joint):
    draws = QUICK.draws(problems(), joint, jax.random.key(0), 16)["density"]
    assert draws.shape == (16, *MESH.shape)
    assert model_error(draws.mean(0), joint["density"].model) < 0.4
    edge = (TRUTH["density"] > 0) & (np.asarray(joint["density"].model) < 0.3)
    assert draws.std(0)[edge].mean() > 10 * np.median(draws.std(0))


def test_bounds_known_cells_a_trend_and_a_reference_are_honoured():
    plain, known = problems()["density"], np.full(MESH.shape, np.nan)
    known[:, 10] = 0.1 + TRUTH["density"][:, 10]
    data = plain.data + plain.forward(np.full(MESH.shape, 0.1)) + 3 + STATIONS[:, 0] / 500
    problem = jgeo.Problem(
        plain.forward, data, plain.sigma, bounds=(0.1, 0.5), known=known, trend=1, reference=0.1
    )
    result = jgeo.invert(problem, prior=QUICK)
    model = np.asarray(result.model)
    assert result.fitted and model.min() >= 0.1 and model.max() <= 0.5
    np.testing.assert_array_equal(model[:, 10], known[:, 10])
    assert model_error(model - 0.1, TRUTH["density"]) < 0.4


def test_noise_alone_gives_no_body():
    plain = problems()["density"]
    noise = 0.9 * (plain.data - plain.forward(TRUTH["density"]))
    with pytest.warns(UserWarning, match="no distinct body"):
        result = jgeo.invert(plain.replace(data=noise), prior=QUICK)
    assert result.fitted and np.abs(result.model).max() < 0.02


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(UserWarning, match="ran out of time"):
        assert jgeo.invert(problems()["density"], prior=dataclasses.replace(QUICK, effort=1e-3)).fitted


def test_what_it_cannot_honour_is_refused():
    with pytest.raises(jgeo.InputError, match="takes no weight"):
        jgeo.invert_joint(problems(), prior="bodies", weight=2.0)
    with pytest.raises(jgeo.InputError, match="jit, vmap and grad"):
        jax.jit(lambda p: jgeo.invert(p, prior="bodies").model)(problems()["density"])
    with pytest.raises(jgeo.InputError, match="effort"):
        jgeo.Bodies(effort=0)
