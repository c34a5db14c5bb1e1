import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.linalg import block_diag

import jgeo
from experiments.joint import cases
from tests import profile
from tests.profile import BODY, EXACT, MESH, STATIONS, error


def fall(joint):
    return joint.history["cross_gradient"][0] / joint.history["cross_gradient"][-1]


@pytest.fixture(scope="module")
def joint():
    return jgeo.invert_joint(profile.pair())


def test_the_default_fits_aligns_and_improves_the_weaker_model(joint):
    assert joint.status == "converged"
    assert fall(joint) > 100
    assert joint.likeness > joint.history["likeness"][0]
    assert error(joint["density"].model) < 0.85 * error(joint.separate["density"].model)
    assert error(joint["magnetisation"].model) < 1.05 * error(joint.separate["magnetisation"].model)
    assert joint["magnetisation"].model.min() >= 0
    tau = jgeo.cross_gradient(*joint.models.values(), MESH)
    assert joint.cross_gradient == pytest.approx(np.sqrt(np.mean(tau**2)))
    np.testing.assert_allclose(
        joint["density"].predicted, profile.operator("gravity")(joint["density"].model)
    )
    assert "RMS τ" in repr(joint)


def test_no_coupling_gives_the_separate_inversions(joint):
    alone = jgeo.invert_joint(profile.pair(), coupling=None)
    np.testing.assert_array_equal(alone["density"].model, joint.separate["density"].model)
    assert alone.cross_gradient == joint.history["cross_gradient"][0]


def test_problems_that_share_a_program_keep_their_own_bounds_labels_and_models():
    problems, solver = profile.pair(), jgeo.GaussNewton(tolerance=1e-6)
    joint = jgeo.invert_joint(problems, solvers=solver)
    assert joint.trust[0] == 1 and joint["density"].model.min() < 0 == joint["magnetisation"].model.min()
    for name, problem in problems.items():
        alone = jgeo.invert(problem, solver)
        assert joint[name].labels == joint.separate[name].labels == alone.labels
        assert error(joint.separate[name].model, alone.model) < 1e-5


@pytest.mark.parametrize("name", ["density", "magnetisation"])
def test_a_models_unit_does_not_matter(joint, name):
    problems = profile.pair()
    p = problems[name]  # scaling the data and σ is the same as scaling the model's unit
    bounds = (0, None) if p.bounded else (None, None)
    problems[name] = jgeo.Problem(p.forward, 1000 * p.data, 1000 * p.sigma, bounds=bounds)
    scaled = jgeo.invert_joint(problems)
    for key in joint:
        assert error(scaled[key].model / (1000 if key == name else 1), joint[key].model) < 0.01


def test_weight_and_trust_are_obeyed():
    weak, strong = (jgeo.invert_joint(profile.pair(), weight=w) for w in (2.0, 50.0))
    assert (weak.weight, strong.weight) == (2, 50)
    assert fall(strong) > 2 * fall(weak) > 2
    held = jgeo.invert_joint(profile.pair(), weight=2.0, trust={"density": 1e4, "magnetisation": 1.0})
    assert error(held["density"].model, held.separate["density"].model) < 0.01


def test_unrelated_bodies_are_coupled_weakly_and_stay_fitted():
    other = np.asarray(profile.operator("magnetic")(jgeo.synthetic.block(MESH, (220, 260), depth=(0, 40))))
    data = np.random.default_rng(0).normal(other, 4.0)
    magnetic = jgeo.Problem(profile.operator("magnetic"), data, 4.4, bounds=(0, None))
    joint = jgeo.invert_joint(profile.pair() | {"magnetisation": magnetic})
    assert joint.status == "converged"
    assert fall(joint) < 50
    assert error(joint["density"].model) < 1.1 * error(joint.separate["density"].model)


def test_a_shallow_body_is_not_dragged_down_to_a_deep_one():
    case = cases.unlike("stacked")
    problems = case.problems(jax.random.key(0))
    automatic, forced = (jgeo.invert_joint(problems, s) for s in (None, jgeo.Sequential(reduction=100.0)))
    alone = case.error("density", automatic.separate["density"].model)
    assert case.error("density", automatic["density"].model) < 1.1 * alone
    assert case.error("density", forced["density"].model) > 1.2 * alone


def test_a_lost_fit_is_restored_by_the_problems_own_solver():
    problems = profile.pair()
    ceiling = 1.0001 * float(jgeo.invert(problems["density"], jgeo.GaussNewton(alpha=100.0)).chi2)
    problems["density"] = profile.problem("gravity", target=ceiling)
    joint = jgeo.invert_joint(problems, solvers={"density": jgeo.GaussNewton(alpha=100.0)})
    assert fall(joint) > 10
    alone = float(joint.separate["density"].chi2)
    landed = np.isclose(joint.history["chi2"][:, 0], ceiling - (ceiling - alone) / 5, rtol=1e-9, atol=0)
    assert landed.any()  # only a shortened proposal ends exactly there
    assert joint.history["chi2"][:, 0].max() <= ceiling


def test_zero_data_leave_the_other_model_alone():
    silent = jgeo.Problem(profile.operator("magnetic"), 0 * STATIONS[:, 0], 1.0, bounds=(0, None))
    joint = jgeo.invert_joint(profile.pair() | {"magnetisation": silent})
    assert (joint.status, joint.cross_gradient) == ("converged", 0)
    np.testing.assert_array_equal(joint["density"].model, joint.separate["density"].model)


def test_a_guide_needs_no_data_and_stays_with_a_users_coupling():
    velocity = 2000 + 1500 * BODY

    def mine(a, b, mesh):
        return jnp.sum(jgeo.gramian(a, b, mesh) ** 2)

    joint = jgeo.invert_joint(
        {"density": profile.problem("gravity")}, guides={"velocity": velocity}, coupling=mine
    )
    assert (joint.status, joint.coupling) == ("converged", "mine")
    np.testing.assert_array_equal(joint.guides["velocity"], velocity)
    assert error(joint["density"].model) < 0.5 * error(joint.separate["density"].model)


def test_compact_models_stay_compact_when_joined():
    problems = {
        name: profile.problem(kind, bounds=(0, 1)) for name, kind in (("a", "gravity"), ("b", "magnetic"))
    }
    joint = jgeo.invert_joint(problems, solvers=jgeo.Compact())
    assert joint.fitted
    assert fall(joint) > 10
    assert np.mean(joint["a"].model > 0.1) < 0.25
    assert error(joint["a"].model) < 0.5


def test_a_coupling_that_is_not_finite_is_named():
    with pytest.raises(jgeo.InputError, match="is nan"):
        jgeo.invert_joint(profile.pair(), coupling=lambda a, b, mesh: jnp.log(a * b))


def test_three_problems_at_once():
    joint = jgeo.invert_joint(profile.pair() | {"again": profile.problem("gravity", 5)})
    assert joint.status == "converged"
    assert error(joint["again"].model) < 0.9 * error(joint.separate["again"].model)


def test_the_published_schedule_keeps_the_fit():
    joint = jgeo.invert_joint(profile.pair(), jgeo.PublishedSequential())
    assert joint.fitted
    assert fall(joint) > 3


def test_the_published_loop_starts_from_the_references_and_both_solvers_step():
    problems = {"density": profile.problem("gravity"), "magnetisation": profile.problem("magnetic")}
    scheme = jgeo.PublishedSequential(iterations=2, damping=100)
    with pytest.warns(jgeo.OffTargetWarning):
        joint = jgeo.invert_joint(problems, scheme, solvers=EXACT, weight=1e-12)
    for name, p in problems.items():  # with no coupling to speak of, it is iterated Tikhonov regularisation
        rows, right = profile.least_squares(p, float(joint[name].alpha))
        model, is_datum = np.zeros(p.shape).ravel(), np.arange(len(right)) < len(p.data)
        for _ in range(2):
            model += np.linalg.lstsq(rows, right - is_datum * (rows @ model))[0]
        np.testing.assert_allclose(joint[name].model.ravel(), model, atol=1e-4 * model.max())


def test_a_lagrange_step_is_the_dense_formula():
    problems = {"density": profile.problem("gravity"), "magnetisation": profile.problem("magnetic")}
    scheme = jgeo.Lagrange(iterations=1, tolerance=1e-14, inner=3000)
    joint = jgeo.invert_joint(problems, scheme, solvers=EXACT, weight=0.01)

    blocks, right = [], []
    for name, p in problems.items():
        alone = joint.separate[name]
        rows, data = profile.least_squares(p, alone.alpha)
        freedom = min(alone.alpha * p.penalty(alone.model), alone.count) + np.sqrt(2 * alone.count)
        blocks.append(rows.T @ rows / freedom)
        right.append(rows.T @ data / freedom)
    inverse, n = np.linalg.inv(block_diag(*blocks)), np.concatenate(right)

    def tau(m):
        return jgeo.cross_gradient(*m.reshape(2, *MESH.shape), MESH).ravel()

    m = np.ravel([r.model for r in joint.separate.values()])
    B, t = np.asarray(jax.jit(jax.jacfwd(tau))(m)), np.asarray(tau(m))
    damping = t @ t / 0.01
    multipliers = np.linalg.solve(B @ inverse @ B.T + damping * np.eye(len(t)), B @ inverse @ n - B @ m + t)
    expected = inverse @ (n - B.T @ multipliers)
    assert np.abs(expected - m).max() > 1e-4
    np.testing.assert_allclose(np.ravel([*joint.models.values()]), expected, atol=1e-7)


def test_gauss_newton_and_optax_find_the_same_penalised_minimum():
    options = {"weight": 1.0, "coupling": jgeo.joint_total_variation}
    newton = jgeo.invert_joint(profile.pair(), jgeo.Penalised(tolerance=0.003), **options)
    descent = jgeo.invert_joint(profile.pair(), jgeo.Penalised(optax.lbfgs(), tolerance=0.003), **options)
    for name in newton:
        moved = error(newton.separate[name].model, newton[name].model)
        assert error(descent[name].model, newton[name].model) < moved / 3


def test_vmap_over_draws_and_weights_matches_a_loop():
    def run(data, weight):
        gravity = jgeo.Problem(profile.operator("gravity"), data, profile.survey("gravity")[1])
        scheme = jgeo.Sequential(tolerance=1e-12, inner=1000)
        return jgeo.invert_joint(profile.pair() | {"density": gravity}, scheme, solvers=EXACT, weight=weight)

    draws, weights = np.stack([profile.survey("gravity", s)[0] for s in (0, 1)]), np.array([3.0, 40.0])
    batch = jax.jit(jax.vmap(run))(draws, weights)
    for index in range(2):
        alone = run(draws[index], weights[index])
        assert (batch.status[index], batch.iterations[index]) == (alone.status, alone.iterations)
        np.testing.assert_allclose(batch["density"].model[index], alone["density"].model, atol=1e-5)


@pytest.mark.parametrize(
    "scheme",
    [jgeo.Penalised(tolerance=1e-9, iterations=200, inner=500), jgeo.Sequential(tolerance=1e-13, inner=2000)],
    ids=["implicit", "checkpointed"],
)
def test_gradients_match_differences(scheme):
    def loss(x):
        problems = {"density": profile.problem("gravity", depth_exponent=x[1])}
        joint = jgeo.invert_joint(problems, scheme, guides={"guide": BODY}, solvers=EXACT, weight=x[0])
        return jnp.sum((joint["density"].model - BODY) ** 2)

    x, both = np.array([3.0, 1.5]), jax.jit(jax.value_and_grad(loss))
    differences = [(both(x + h)[0] - both(x - h)[0]) / (2 * h.max()) for h in 1e-5 * np.diag(x)]
    np.testing.assert_allclose(both(x)[1], differences, rtol=1e-4)
    assert np.all(np.abs(differences) > 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [jgeo.Sequential, jgeo.Penalised])
def test_the_default_gradient_through_two_problems_and_automatic_weights_matches_differences(scheme):
    def loss(x, **options):
        problems = {
            "density": profile.problem("gravity", depth_exponent=x[0]),
            "magnetisation": profile.problem("magnetic", depth_exponent=x[1], bounds=(0, None)),
        }
        joint = jgeo.invert_joint(problems, **options)
        return sum(jnp.sum((model - BODY) ** 2) for model in joint.models.values())

    x = np.array([1.3, 2.1])
    limits = {"inner": 2400} if scheme is jgeo.Sequential else {"inner": 2400, "iterations": 200}
    tight = {"scheme": scheme(tolerance=1e-9, **limits), "solvers": EXACT}
    differences = [(loss(x + h, **tight) - loss(x - h, **tight)) / 2e-4 for h in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(
        jax.jit(jax.grad(lambda x: loss(x, scheme=scheme())))(x), differences, rtol=2e-3
    )
    assert np.all(np.abs(differences) > 1e-2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weight": -1.0}, "weight is -1"),
        ({"trust": {"rho": 1.0}}, "trust names 'rho'"),
        ({"trust": {"density": 0.0}}, "must be positive"),
        ({"solvers": {"density": "lsqr"}}, "give an instance"),
        ({"coupling": "gramian"}, "give a function"),
        ({"coupling": lambda a, b, mesh: jnp.sum((a - b) ** 2) - 1e9}, "remove its offset"),
        ({"scheme": jgeo.Simultaneous()}, "give an instance"),
        ({"scheme": jgeo.Sequential}, "give an instance"),
        ({"guides": {"v": BODY.T}}, "has shape"),
        ({"guides": {"v": BODY * np.nan}}, "finite in rock"),
        ({"guides": {"density": BODY}}, "both a problem and a guide"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(jgeo.InputError, match=cause):
        jgeo.invert_joint(profile.pair(), **options)


def test_problems_need_one_mesh_and_a_partner():
    elsewhere = jgeo.Problem(jnp.ravel, np.ones(4), 1.0, mesh=jgeo.Mesh.regular((2, 2), 1.0))
    with pytest.raises(jgeo.InputError, match="use one mesh"):
        jgeo.invert_joint(profile.pair() | {"other": elsewhere})
    with pytest.raises(jgeo.InputError, match="two problems"):
        jgeo.invert_joint({"other": elsewhere})
