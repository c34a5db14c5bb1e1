"""Magnetic gradients and the amplitude, against Choclo and against differences of the field."""

import jax
import numpy as np
import pytest
from choclo import prism

from jgeo import InputError, Magnetic, Mesh, Problem, invert
from tests import profile
from tests.physics.potential.test_potential import FIELD, OVER_UNEVEN, UNEVEN, assert_close, by_choclo, rough

FLIP = np.array([1, 1, -1])  # Choclo's third axis points up
UP = np.eye(3)[2]


@pytest.mark.parametrize("pair", ["xx", "xy", "xz", "yy", "yz", "zz", "zx"])
def test_gradients_of_a_vector_model_agree_with_choclo(pair):
    vector = rough((3, *UNEVEN.shape))
    function = getattr(prism, "magnetic_" + "".join(sorted(pair)).translate(str.maketrans("xyz", "enu")))
    expected = (-1) ** pair.count("z") * 1e9 * by_choclo(function, *(FLIP * vector.T).T)
    operator = Magnetic(UNEVEN, OVER_UNEVEN, FIELD, unknown="vector", component=pair[0], gradient=pair[1])
    assert_close(operator(vector), expected, 1e-9)
    assert operator.data_unit == "nT/m"


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("case", ["terrain", "recomputed", "profile"])
def test_a_gradient_is_the_difference_of_two_sensors(case, axis):
    mesh, stations = Mesh(UNEVEN.widths, UNEVEN.origin, [[9, 7, 4], [11, 6, 5.0]]), OVER_UNEVEN + 30 * UP
    step, options = 1e-3 * (FLIP * np.eye(3))[axis], {"method": "dense"}
    if case == "recomputed":
        mesh, options = UNEVEN, {"method": "recomputed"}
    elif case == "profile":
        mesh, stations = Mesh([[20, 10, 30], [5, 15]], (0, 0), [-1, -2, -4.0]), np.array([(3, 2), (20, 4.0)])
        step, options = np.array([[0.6, 0.8, 0], [0, 0, 1]]) @ step, {"azimuth": np.degrees(np.arcsin(0.6))}
    model = rough(mesh.shape)
    ahead, behind = (Magnetic(mesh, stations + s, FIELD, **options)(model) for s in (step, -step))
    gradient = Magnetic(mesh, stations, FIELD, gradient="xyz"[axis], **options)
    assert_close(gradient(model), (ahead - behind) / 2e-3, 1e-5)


def test_the_amplitude_is_the_length_of_choclos_field():
    vector = rough((3, *UNEVEN.shape))
    operator = Magnetic(UNEVEN, OVER_UNEVEN, FIELD, unknown="vector", component="amplitude")
    field = 1e9 * by_choclo(prism.magnetic_field, *(FLIP * vector.T).T)
    assert_close(operator(vector), np.linalg.norm(field, axis=1), 1e-9)
    with pytest.raises(InputError, match="no gradient"):
        Magnetic(UNEVEN, OVER_UNEVEN, FIELD, component="amplitude", gradient="z")


@pytest.mark.parametrize("measured", [{"component": "amplitude"}, {"gradient": "z"}], ids=str)
def test_they_find_a_body(measured):
    """The amplitude does so though the body is remanent, and is inverted as if it were not."""
    jax.config.update("jax_disable_most_optimizations", True)
    where = profile.MESH, profile.STATIONS, profile.FIELD
    remanence = {"direction": (-40, 10)} if "component" in measured else {}
    clean = np.asarray(Magnetic(*where, unknown="magnetisation", **measured, **remanence)(profile.BODY))
    sigma = 0.02 * np.abs(clean).max()
    data = np.random.default_rng(0).normal(clean, sigma)
    problem = Problem(Magnetic(*where, unknown="magnetisation", **measured), data, sigma, bounds=(0, None))
    result = invert(problem, prior="smooth")
    assert result.fitted
    assert profile.error(result.model) < 0.7
