"""What must not compile again, and what must."""

import contextlib
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgeo
from tests import profile
from tests.profile import BODY, FIELD, MESH, STATIONS

COMPILED = []


@jax.monitoring.register_event_duration_secs_listener
def note(event, duration_secs, fun_name=None, **_):
    if event.endswith("backend_compile_duration"):
        COMPILED.append((fun_name, threading.current_thread() is threading.main_thread()))


MATRIX = np.random.default_rng(0).normal(size=(40, MESH.size))


@contextlib.contextmanager
def compiling(expected):
    COMPILED.clear()
    yield
    assert bool(COMPILED) == expected


def pair_at(origin, **options):
    mesh, stations = jgeo.Mesh(MESH.widths, origin), STATIONS + origin
    gravity = jgeo.Gravity(mesh, stations, method="dense")
    magnetic = jgeo.Magnetic(mesh, stations, FIELD, unknown="magnetisation", method="dense")
    return {
        "density": jgeo.Problem(gravity, *profile.survey("gravity"), **options),
        "magnetisation": jgeo.Problem(magnetic, *profile.survey("magnetic"), bounds=(0, None), **options),
    }


def test_numbers_labels_and_the_origin_compile_nothing():
    first = jgeo.invert_joint(pair_at((0.0, 0.0)))
    with compiling(False):
        moved = jgeo.invert_joint(pair_at((512_345.6, 789.1)))
        scheme = jgeo.Sequential(tolerance=0.01, inner=40, schedule=jgeo.Schedule(heating=3))
        other = jgeo.invert_joint(
            pair_at((0.0, 0.0)), scheme, solvers=jgeo.GaussNewton(tolerance=1e-4, inner=99)
        )
    assert moved.mesh.origin == moved.separate["density"].mesh.origin == (512_345.6, 789.1)
    assert profile.error(moved.separate["density"].model, first.separate["density"].model) < 1e-3
    np.testing.assert_allclose(moved["density"].stations, STATIONS + moved.mesh.origin)
    assert other.history["weight"][2] == 3


def test_the_joint_stage_compiles_once_beside_the_separate_inversions():
    scheme, problems = jgeo.Sequential(iterations=13), pair_at((0.0, 0.0))
    with compiling(True):
        first = jgeo.invert_joint(problems, scheme)
    in_main = {name: [main for each, main in COMPILED if name in each] for name in ("_ask", "_conclude")}
    assert in_main == {"_ask": [False], "_conclude": [False]}
    np.testing.assert_array_equal(
        jgeo.invert_joint(problems, scheme)["density"].model, first["density"].model
    )


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (jgeo.Compact(), jgeo.Compact(focus=5.0, spread=0.2, tolerance=0.01)),
        (jgeo.RCG(), jgeo.RCG(cooling=0.3, tolerance=0.01)),
        (jgeo.DataSpace(), jgeo.DataSpace(epsilon=0.1, tolerance=0.3)),
    ],
    ids=["Compact", "RCG", "DataSpace"],
)
@pytest.mark.filterwarnings("ignore::jgeo.OffTargetWarning")
def test_a_solvers_constants_act_without_compiling(one, other):
    first = jgeo.invert(profile.problem("gravity"), one)
    with compiling(False):
        second = jgeo.invert(profile.problem("magnetic", bounds=(0, None)), other)
        third = jgeo.invert(profile.problem("gravity"), other)
    assert second.labels.kind == "magnetic" and not np.array_equal(first.model, third.model)


def test_physics_compiles_again_when_and_only_when_its_closure_changes():
    state = {"matrix": MATRIX.copy()}

    def physics(model):
        return state["matrix"] @ model.ravel()

    problem = jgeo.Problem(physics, MATRIX @ BODY.ravel(), 0.1, mesh=MESH)
    first = jgeo.invert(problem)
    with compiling(False):
        jgeo.invert(jgeo.Problem(physics, MATRIX @ BODY.ravel(), 0.2, mesh=MESH))
    state["matrix"] *= 2  # in place, and behind a problem that already exists
    with compiling(True):
        assert profile.error(2 * jgeo.invert(problem).model, first.model) < 0.01


def test_a_regulariser_and_a_solver_see_the_values_of_now():
    class Fixed(jgeo.Solver):
        iterations = 1

        def step(self, problem, state):
            model = jnp.full(problem.shape, level) + problem.mesh.origin[0]
            return state.moved(problem, model, problem.predict(model))

    def penalty(model):
        return level * model

    problem = pair_at((5.0, 0.0), target=1e30)["density"]
    for level in (1.0, 3.0):
        np.testing.assert_array_equal(jgeo.invert(problem, Fixed()).model, level + 5)
        stated = jgeo.Problem(jnp.ravel, BODY.ravel(), 1.0, mesh=MESH, regulariser=penalty)
        found = jgeo.invert(stated, jgeo.GaussNewton(alpha=1.0)).model
        np.testing.assert_allclose(found, BODY / (1 + level**2), atol=1e-9)


@pytest.mark.filterwarnings("ignore::jgeo.OffTargetWarning")
def test_a_coupling_sees_the_value_of_now():
    coupling = jgeo.Coupling(lambda m, mesh: 100 * (m["density"] - slope * m["magnetisation"]))
    for slope in (1.0, 0.9):
        models = jgeo.invert_joint(
            profile.pair(), coupling=coupling, solvers=jgeo.GaussNewton(alpha=9.0)
        ).models
        assert profile.error(models["density"], slope * models["magnetisation"]) < 0.03


def test_a_sweep_and_a_derivative_check_see_the_value_of_now():
    def study(x):
        return factor * x

    for factor in (2.0, 5.0):
        np.testing.assert_array_equal(
            jgeo.studies.sweep(study, {"x": [1.0, 2.0]})["value"], [factor, 2 * factor]
        )

    def bent(x):
        return x + factor * jax.lax.stop_gradient(x)

    for factor in (0.0, 1.0):
        assert bool(jgeo.studies.check_derivatives(bent, jnp.ones(3))) == (factor == 0)


@pytest.mark.parametrize(
    "arguments",
    [(jnp.ravel, BODY.ravel() + 1j), (lambda m: 1j * m.ravel(), BODY.ravel())],
    ids=["data", "physics"],
)
def test_complex_numbers_are_refused(arguments):
    with pytest.raises(jgeo.InputError, match="end to end"):
        jgeo.Problem(*arguments, 1.0, mesh=MESH)
