import jax
import numpy as np
import pytest

import jgeo
from jgeo.priors.source_depth import source_depth

MESH = jgeo.Mesh.regular((40, 16), 25.0)
STATIONS = jgeo.synthetic.stations_over(MESH, spacing=12.5)
GRAVITY = jgeo.Gravity(MESH, STATIONS)


def buried(top, **options):
    truth = jgeo.synthetic.block(MESH, (450, 550), depth=(top, top + 75))
    clean = np.asarray(GRAVITY(truth))
    sigma = 0.01 * clean.max()
    noisy = clean + sigma * np.random.default_rng(0).normal(size=len(clean))
    return jgeo.Problem(GRAVITY, noisy, sigma, **options), truth


def fractal_field(rng, axes, decay, lift, count=64):
    """A periodic field with the spectrum that the estimate assumes, made by a Fourier transform."""
    size = 4 * count
    k = np.sqrt(sum(x**2 for x in np.meshgrid(*[2 * np.pi * np.fft.fftfreq(size)] * axes)))
    amplitude = np.exp(-k * lift) * np.where(k > 0, k, np.inf) ** (-(1 + axes) / 2) * k ** (decay - 2)
    field = np.fft.ifftn(np.fft.fftn(rng.normal(size=k.shape)) * amplitude).real
    places = np.column_stack([x.ravel() for x in np.meshgrid(*[np.arange(count) + 0.5] * axes)])
    return places, field[(slice(count),) * axes].ravel()


@pytest.mark.parametrize(("axes", "decay", "depth"), [(1, 2, 2), (1, 3, 5), (2, 2, 4), (2, 3, 1), (2, 3, 5)])
def test_the_depth_of_fractal_sources_is_found(axes, decay, depth):
    rng, height, count = np.random.default_rng(1), 1.5, 200 if axes == 1 else 48
    places, field = fractal_field(rng, axes, decay, depth + height, count)
    sigma = np.full(len(field), 1e-3 * field.std())
    noisy = 7 + field + sigma * rng.normal(size=len(field))
    mesh = jgeo.Mesh.regular((count,) * axes + (20,), 1.0)
    found = source_depth(mesh, np.c_[places, np.full(len(field), height)], noisy, sigma, decay, False)
    assert found == pytest.approx(depth, rel=0.25)


def test_the_choice_follows_the_body_down_and_lowers_the_error():
    peaks = []
    for top in (25, 150):
        problem, truth = buried(top)
        smooth, plain = jgeo.invert(problem, prior="smooth"), jgeo.invert(problem)
        assert smooth.status == "converged" and smooth.labels.prior == "smooth"
        assert np.linalg.norm(smooth.model - truth) < np.linalg.norm(plain.model - truth)
        peaks.append(smooth.settings["peak_depth"])
    assert peaks[0] < 125 and 150 < peaks[1] < 225


def test_what_the_user_set_stays():
    problem, _ = buried(50, regulariser=jgeo.Smallness() + 3 * jgeo.Smoothness(), depth_exponent=1.0)
    result = jgeo.invert(problem, prior="smooth")
    np.testing.assert_array_equal(result.model, jgeo.invert(problem).model)
    assert "source_depth" not in result.settings
    half = jgeo.invert(buried(50, depth_exponent=1.0)[0], prior="smooth").settings
    assert half["depth_exponent"] == 1 and "smoothing_length" in half and "peak_depth" not in half


def test_the_result_restates_its_own_problem():
    problem, _ = buried(50)
    result = jgeo.invert(problem, prior=jgeo.Smooth(source_depth=80.0, length=60.0))
    assert (result.settings["source_depth"], result.settings["smoothing_length"]) == (80, 60)
    np.testing.assert_array_equal(jgeo.invert(jgeo.Smooth().restated(problem, result)).model, result.model)


def test_a_batch_chooses_as_each_member_would():
    problems = [buried(top)[0] for top in (25, 150)]

    def run(data, sigma):
        return jgeo.invert(jgeo.Problem(GRAVITY, data, sigma), prior="smooth")

    batch = jax.vmap(run)(np.stack([p.data for p in problems]), np.stack([p.sigma for p in problems]))
    for index, problem in enumerate(problems):
        alone = jgeo.invert(problem, prior="smooth")
        assert batch.settings["source_depth"][index] == pytest.approx(alone.settings["source_depth"])
        assert np.linalg.norm(batch.model[index] - alone.model) < 0.03 * np.linalg.norm(alone.model)


@pytest.mark.parametrize(
    ("options", "solver", "words"),
    [
        ({"strike": 30}, None, "give its dip"),
        ({"dip": 30, "strike": 0}, None, "a profile takes no strike"),
        ({"dip": 120}, None, "−90 to 90"),
        ({"dip": np.zeros((3, 3))}, None, "dip has shape"),
        ({"length": -1}, None, "positive number"),
        ({"dip": 30}, jgeo.Compact(), "no effect"),
    ],
)
def test_bad_arguments_are_refused(options, solver, words):
    with pytest.raises(jgeo.InputError, match=words):
        jgeo.invert(buried(50)[0], solver, prior=jgeo.Smooth(**options))


def test_a_dip_draws_a_thinner_sheet_than_smoothing_along_it():
    study = jgeo.synthetic.case(3, "profile", "dyke", bodies=1, noise=0.01)
    dyke, problem = study.geology.bodies[0], study.problems()["susceptibility"]
    dip = dyke.dip * np.cos(np.radians(dyke.strike))
    sheet = jgeo.invert(problem, prior=jgeo.Smooth(dip=dip))
    length = float(sheet.settings["smoothing_length"]) / 50
    along = problem.replace(regulariser=jgeo.Smallness() + jgeo.DipSmoothness(dip) * length**2)
    smooth = jgeo.invert(along, prior="smooth")
    assert sheet.fitted
    assert study.error("susceptibility", sheet.model) < 0.95 * study.error("susceptibility", smooth.model)
