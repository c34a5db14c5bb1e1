"""The random geologies and cases."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jgeo
from jgeo.synthetic import KINDS, case, geology

VOLUME = jgeo.Mesh(
    [np.r_[200, np.full(12, 50.0), 200], np.full(10, 50.0), 20 * 1.2 ** np.arange(8)], (5e5, 7e6, 300)
)
HILL = jgeo.Mesh([np.full(40, 2.0), np.full(16, 1.0)], ground=-4 * np.sin(np.arange(40) / 9) ** 2)


@pytest.mark.parametrize("mesh", [VOLUME, HILL], ids=["volume", "profile"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_rocks_in_both_models_and_none_in_air(mesh, kind):
    for seed in range(5):
        drawn = geology(seed, mesh, kind)
        assert {body.kind for body in drawn.bodies} == {kind}
        assert drawn.susceptibility.min() >= 0
        for model in drawn.models.values():
            assert model.shape == mesh.shape
            assert 0 < np.abs(model).max() < 4
            assert not model[~mesh.rock].any()


@given(st.integers(0, 10_000))
def test_whole_cells_hold_the_rock_that_their_unit_names(seed):
    drawn = geology(seed, HILL, without=["graded", "halo"], samples=1)
    table = np.array([(0, 0), *drawn.rocks.values()])
    assert set(np.unique(drawn.units)) | {0} == set(range(len(table)))
    np.testing.assert_allclose(
        np.stack([drawn.density, drawn.susceptibility], -1), table[drawn.units], rtol=1e-6
    )


@given(st.integers(0, 10_000))
def test_shared_bodies_show_in_both_models_and_unshared_ones_do_not(seed):
    both, apart = (geology(seed, HILL, "block", bodies=2, shared=shared) for shared in (True, False))
    assert np.array_equal(both.density != 0, both.susceptibility != 0)
    assert len(apart.bodies) == 2
    assert any(0 in rock for rock in apart.rocks.values())


def test_a_dyke_dips_as_reported():
    mesh, errors = jgeo.Mesh.regular((120, 40), 10.0), []
    for seed in range(15):
        drawn = geology(seed, mesh, "dyke", bodies=1)
        body, size = drawn.bodies[0], np.abs(drawn.density)
        rows = size.any(1) & (size[:, 0] + size[:, -1] == 0)
        if rows.sum() > 5:
            slope = np.polyfit(-mesh.centres[1][rows], size[rows] @ mesh.centres[0] / size[rows].sum(1), 1)[0]
            errors.append(np.degrees(np.arctan2(1, slope * np.cos(np.radians(body.strike)))) - body.dip)
    assert np.median(np.abs(errors)) < 1


def test_a_seed_gives_one_geology_in_any_unit_of_length():
    small, large = (jgeo.Mesh.regular((12, 12, 6), cell) for cell in (1.0, 1024.0))
    for seed in (3, jax.random.key(3)):
        assert np.array_equal(geology(seed, small).density, geology(seed, large).density)
    assert not np.array_equal(geology(3, small).density, geology(4, small).density)


@pytest.mark.parametrize("survey", ["profile", "lines", "ground"])
def test_the_truth_fits_a_cases_data(survey):
    drawn = case(1, survey, mesh=jgeo.Mesh.regular((96, 12), 20.0), terrain=True)
    for name, problem in drawn.problems().items():
        true = drawn.geology.models[name]
        assert 0.5 < problem.chi2(true) / len(problem.data) < 1.6 < problem.chi2(0 * true) / len(problem.data)
        assert drawn.error(name, true / 4) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": "volcano"}, "no kind of geology"),
        ({"kinds": "pod", "without": "pod"}, "is left"),
        ({"bodies": 0}, "bodies is 0"),
        ({"bodies": 1, "shared": False}, "unshared"),
        ({"noise": 0}, "noise is 0"),
        ({"survey": "satellite"}, "survey is"),
        ({"survey": "profile", "mesh": VOLUME}, "2D mesh"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(jgeo.InputError, match=message):
        case(0, **options)
