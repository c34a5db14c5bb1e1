"""Several data terms in one problem, and operators made of plain functions."""

import numpy as np
import pytest

import jgeo
from jgeo.joint.members import data_sets
from tests import profile
from tests.profile import BODY, MESH, STATIONS

GRAVITY = profile.operator("gravity")


def hole(model):
    return model[:, 6]


def test_two_terms_at_a_given_alpha_are_one_least_squares_problem():
    problem = profile.problem("gravity").with_data(hole, BODY[:, 6], 0.1)
    result = jgeo.invert(problem, jgeo.GaussNewton(alpha=5.0, tolerance=1e-8))
    rows, right = profile.least_squares(profile.problem("gravity"), 5.0)
    rows, right = np.r_[rows, profile.matrix(hole) / 0.1], np.r_[right, BODY[:, 6] / 0.1]
    np.testing.assert_allclose(result.model.ravel(), np.linalg.lstsq(rows, right)[0], atol=1e-7)


def test_a_small_term_that_the_sum_would_hide_is_fitted_too():
    data, sigma = profile.survey("gravity")
    problem = jgeo.Problem([GRAVITY, hole], [data, BODY[:, 6]], [1.5 * sigma, 0.2])
    result = jgeo.invert(problem)
    assert result.status == "converged"
    assert [(part.kind, part.chi2 <= part.target) for part in data_sets(result)] == [
        ("gravity", True),
        ("data", True),
    ]
    with pytest.warns(jgeo.OffTargetWarning, match="one of its terms"):
        unweighted = jgeo.invert(problem, jgeo.GaussNewton(alpha=float(result.history["alpha"].max()) / 3))
    assert unweighted.chi2 <= unweighted.target


def test_a_term_that_cannot_be_fitted_is_not_called_converged():
    problem = profile.problem("gravity", bounds=(0, 2), target=400).with_data(lambda m: m[0, :1], [-0.6], 0.1)
    with pytest.warns(jgeo.OffTargetWarning):
        assert jgeo.invert(problem).status == "off target"


def test_each_term_has_its_own_base_level():
    gzz = jgeo.Gravity(MESH, STATIONS, component="zz", method="dense")
    data = [GRAVITY(BODY) + 20, gzz(BODY) - 300]
    problem = jgeo.Problem([GRAVITY, gzz], data, [0.1, 3.0], trend=0)
    np.testing.assert_allclose(problem.predict(BODY), np.concatenate(data))


def test_a_wrapped_function_gets_what_a_built_in_operator_does():
    mine = jgeo.Operator(
        lambda m: GRAVITY(m), MESH, stations=STATIONS, decay=2, kind="pull", data_unit="mGal"
    )
    problem, built_in = (jgeo.Problem(o, *profile.survey("gravity"), trend=1) for o in (mine, GRAVITY))
    np.testing.assert_allclose(problem.weights, built_in.weights)
    result = jgeo.invert(problem)
    assert profile.error(result.model, jgeo.invert(built_in).model) < 0.03
    assert result.labels[:2] == ("pull", "mGal")
    np.testing.assert_allclose(result.stations, STATIONS)


def test_lists_must_match():
    with pytest.raises(jgeo.InputError, match="one for each"):
        jgeo.Problem([GRAVITY, hole], [np.ones(56), np.ones(7)], 1.0)
