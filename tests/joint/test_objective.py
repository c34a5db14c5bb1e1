"""The public objective, couplings in physical units, and a user's own scheme and step."""

from types import SimpleNamespace

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

import jgeo
from tests import profile
from tests.profile import BODY, EXACT, MESH

NAMES = ("density", "magnetisation")
EQUAL = jgeo.Coupling(lambda m, mesh: (m["density"] - m["magnetisation"]) / 0.2)


def unbounded():
    return {"density": profile.problem("gravity"), "magnetisation": profile.problem("magnetic")}


def dense(alpha, weight):
    """The mean and covariance of exp(−objective/2) under `EQUAL`, by dense algebra."""
    blocks, right = zip(*(profile.least_squares(p, alpha) for p in unbounded().values()), strict=True)
    tie = weight**0.5 * np.c_[np.eye(MESH.size), -np.eye(MESH.size)] / 0.2
    rows = np.r_[block_diag(*blocks), tie]
    covariance = np.linalg.inv(rows.T @ rows)
    return covariance @ rows.T @ np.r_[*right, np.zeros(MESH.size)], covariance


def test_a_physical_coupling_and_its_weight_are_in_the_units_of_chi2():
    solver, scheme = jgeo.GaussNewton(alpha=20.0, tolerance=1e-9), jgeo.Penalised(tolerance=1e-9, inner=900)
    joint = jgeo.invert_joint(unbounded(), scheme, coupling=EQUAL, solvers=solver, weight=3.0)
    np.testing.assert_allclose(np.ravel([*joint.models.values()]), dense(20.0, 3.0)[0], atol=1e-6)
    assert joint.weight == joint.weights["weight"] == 3


def test_the_results_weights_make_it_a_minimum_of_the_public_objective(tmp_path):
    problems = unbounded()
    scheme = jgeo.Penalised(tolerance=1e-7, iterations=300, inner=900)
    jgeo.io.save_result(tmp_path / "a.nc", jgeo.invert_joint(problems, scheme, solvers=EXACT, weight=4.0))
    joint = jgeo.io.load_result(tmp_path / "a.nc")
    objective, w = jgeo.JointObjective.of(problems, joint), joint.weights
    tau = jgeo.cross_gradient(*(joint[n].model / w["scales"][n] for n in NAMES), MESH)
    own = [
        w["emphasis"][n] * (joint[n].chi2 + w["alphas"][n] * problems[n].penalty(joint[n].model))
        for n in NAMES
    ]
    assert objective(joint.models) == pytest.approx(sum(own) + w["weight"] * np.sum(tau**2))

    def steepness(f):
        return np.linalg.norm(jax.jit(jax.grad(lambda m: f(m)))(joint.models)["density"])

    assert steepness(objective) < 1e-4 * steepness(objective.replace(weight=0.0))
    with pytest.raises(jgeo.InputError, match="coupled by cross_gradient"):
        jgeo.JointObjective.of(problems, joint, jgeo.gramian)


def test_a_gaussian_mixture_is_lowered_until_it_balances_the_rest():
    def mixture(m, mesh):  # −2 ln p, which is negative here
        both = jnp.stack([m["density"], m["magnetisation"]], axis=-1)[..., None, :]
        distances = jnp.sum(((both - jnp.array([[0, 0], [1, 1]])) / 0.25) ** 2, axis=-1)
        return -2 * jnp.sum(jax.nn.logsumexp(-distances / 2, axis=-1) + 5)

    joint = jgeo.invert_joint(profile.pair(), coupling=jgeo.Coupling(mixture))
    assert joint.status == "converged" and joint.history["coupling"][0] == -1
    assert profile.error(joint["density"].model) < 0.85 * profile.error(joint.separate["density"].model)
    assert mixture(joint.models, MESH) < mixture({n: r.model for n, r in joint.separate.items()}, MESH) - 1
    objective = jgeo.JointObjective.of(profile.pair(), joint, jgeo.Coupling(mixture))
    pulls = [jax.jit(jax.grad(objective.replace(weight=w).__call__))(joint.models)["density"] for w in (1, 0)]
    assert np.linalg.norm(pulls[0]) < 0.1 * np.linalg.norm(pulls[1])  # the mixture balances the rest


def test_blackjax_samples_the_dense_posterior():
    objective = jgeo.JointObjective(unbounded(), EQUAL, alphas=20.0)
    mean, covariance = dense(20.0, 1.0)

    def density(x):
        return -objective(dict(zip(NAMES, x.reshape(2, *MESH.shape), strict=True))) / 2

    sampler = blackjax.hmc(density, 0.2, jnp.asarray(covariance), 8)
    keys = jax.random.split(jax.random.key(0), 800)
    draws = jax.lax.scan(lambda s, k: (s := sampler.step(k, s)[0], s.position), sampler.init(0 + mean), keys)[
        1
    ]
    deviation = np.sqrt(np.diag(covariance))
    assert np.abs((draws.mean(0) - mean) / deviation).max() < 0.2
    np.testing.assert_allclose(draws.std(0), deviation, rtol=0.15)


def test_a_users_scheme_gets_the_loop_the_history_and_the_result():
    class Doubling(jgeo.Scheme):
        iterations: int = 7

        def step(self, system, state):
            new = state.moved(system, self.descend(system.objective(state.next_weight), state.unknowns))
            return new.replace(next_weight=2 * state.next_weight, done=state.next_weight == 32)

    joint = jgeo.invert_joint(profile.pair(), Doubling())
    assert (joint.status, joint.scheme) == ("converged", "Doubling")
    np.testing.assert_array_equal(joint.history["weight"], [0, 1, 2, 4, 8, 16, 32])
    assert joint.cross_gradient < joint.history["cross_gradient"][0] / 10


def test_a_schedule_sets_the_weights():
    schedule = jgeo.Schedule(first=0.25, heating=2, gentle=2)
    joint = jgeo.invert_joint(profile.pair(), jgeo.Sequential(schedule=schedule), weight=1.5)
    np.testing.assert_array_equal(joint.history["weight"], [0, 0.25, 0.5, 1, 1.5])
    with pytest.raises(jgeo.InputError, match=r"heating is 0\.5"):
        jgeo.Schedule(heating=0.5)


def test_a_step_and_a_search_can_be_replaced():
    def direct(local):
        matrix = jax.jacfwd(local.hessian)(local.gradient).reshape(MESH.size, -1)
        return -jnp.linalg.solve(matrix, local.gradient.ravel()).reshape(MESH.shape), 1

    def half(trial, value, stay):
        return trial(0.5 + 0 * value)[1]

    problem = profile.problem("gravity", target=1e9)
    result = jgeo.invert(problem, jgeo.GaussNewton(alpha=5.0, direction=direct, search=half, iterations=1))
    np.testing.assert_allclose(
        2 * result.model.ravel(), np.linalg.lstsq(*profile.least_squares(problem, 5.0))[0]
    )
    assert result.model.shape == BODY.shape


@pytest.mark.parametrize(
    ("weight", "before", "now", "kept", "done"),
    [
        (1.0, 1.010, 1.015, True, False),
        (1.0, 1.010, 1.025, True, True),  # another step of this size would pass the limit of 1.03
        (0.0, 1.000, 1.025, True, False),  # the first step says nothing of the next
        (1.0, 1.010, 1.040, False, True),
        (0.0, 1.000, 1.040, False, False),
    ],
)
def test_swelling_ends_the_heating(weight, before, now, kept, done):
    facts = {"weight": None, "smooth": True, "kinship": 1.0, "base": SimpleNamespace(guides={})}
    system = SimpleNamespace(**facts, fitted=lambda _: True, growth=lambda unknowns: unknowns["size"])
    blank = jgeo.JointState(*[jnp.zeros(())] * 13)
    state, trial = (
        blank.replace(unknowns={"size": jnp.array(size)}, coupling=jnp.array(tie), weight=jnp.array(w))
        for size, tie, w in ((before, 0.5, weight), (now, 0.1, 4.0))
    )
    new = jgeo.Sequential().temper(system, state, trial)
    assert (new.weight == 4, new.done) == (kept, done)
