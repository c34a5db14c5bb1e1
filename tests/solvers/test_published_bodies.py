"""The published cases at full size, and a field survey."""

import numpy as np
import pytest

import jgeo
from experiments.single.bodies import four_bodies, two_cubes
from jgeo import example


@pytest.mark.parametrize(("make", "exponent", "hold"), [(two_cubes, 1.6, True), (four_bodies, 2.0, False)])
def test_the_recipe_fits_and_the_compact_method_recovers_more(make, exponent, hold):
    case = make()
    recipe = jgeo.invert(case.problem(0, depth_exponent=exponent), jgeo.DataSpace(hold_bounds=hold))
    compact = jgeo.invert(case.problem(0), jgeo.Compact())
    assert recipe.status == compact.status == "converged"
    assert recipe.iterations <= 10
    assert 0.8 < compact.chi2 / compact.count < 1.05
    assert case.error(compact.model) < min(0.65, case.error(recipe.model))


def test_compact_puts_raglans_body_where_the_1997_model_has_it(data):
    survey, mesh = jgeo.read_survey(data / "raglan/obs.mag"), jgeo.io.read_mesh(data / "raglan/mesh.msh")
    magnetic = jgeo.Magnetic(mesh, survey.stations, survey.field)
    problem = jgeo.Problem(
        magnetic, survey.values, survey.sigma, bounds=(0, None), trend=0, target=10 * len(survey)
    )
    model = np.asarray(jgeo.invert(problem, jgeo.Compact()).model)
    inner = np.pad(model[:, 3:-3, 3:-3], ((0, 0), (3, 3), (3, 3)))  # the sides stand in for sources beyond
    _, row, column = np.unravel_index(inner.argmax(), model.shape)
    assert np.hypot(mesh.centres[0][column] - 3350, mesh.centres[1][row] - 40250) < 300
    assert np.mean(model == 0) > 0.5


def test_the_recipe_fits_a_profile_with_more_stations_than_cells():
    gravity = example.survey_over(example.two_blocks(), 1)[1]["density"]
    problem = gravity.replace(lower=0, upper=1, depth_exponent=1.6)
    assert jgeo.invert(problem, jgeo.DataSpace(hold_bounds=True)).fitted
