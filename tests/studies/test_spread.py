import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import jgeo
from jgeo.cli import main
from jgeo.studies import ensemble, excess, point_spread, uncertainty

MESH = jgeo.Mesh.regular((14, 7), 10.0)
STATIONS = jgeo.synthetic.stations_over(MESH)
BODY = np.asarray(jgeo.synthetic.block(MESH, (50, 90), depth=(10, 40)))
MEMBERS = 300


@pytest.fixture(scope="module")
def joint():
    operators = {
        "density": jgeo.Gravity(MESH, STATIONS),
        "susceptibility": jgeo.Magnetic(MESH, STATIONS, (60, 0, 5e4)),
    }
    problems, rng = {}, np.random.default_rng(0)
    for (name, operator), contrast in zip(operators.items(), (0.5, 0.02), strict=True):
        clean = np.asarray(operator(contrast * BODY))
        problems[name] = jgeo.Problem(operator, rng.normal(clean, 0.02 * clean.max()), 0.02 * clean.max())
    result = jgeo.invert_joint(problems, prior="smooth")
    return problems, result, uncertainty(problems, result, members=MEMBERS, bodies=BODY > 0)


def dense(problem, result):
    """The whitened operator and the regulariser's matrix, from their definitions."""
    matrix = np.array([problem.forward(cell.reshape(MESH.shape)) for cell in np.eye(MESH.size)]).T
    depth = -MESH.centres[1].repeat(14) / float(result.settings["peak_depth"])
    weights = 0.01 / (0.01 + (depth * np.exp(1 - depth)) ** float(result.settings["depth_power"]))
    steps = np.vstack(
        [np.kron(np.eye(7), np.diff(np.eye(14), axis=0)), np.kron(np.diff(np.eye(7), axis=0), np.eye(14))]
    )
    rows = np.vstack([np.eye(MESH.size), float(result.settings["smoothing_length"]) / 10 * steps]) * weights
    return matrix / np.asarray(problem.sigma)[:, None], rows.T @ rows


def test_the_joint_deviations_are_those_of_the_dense_posterior(joint):
    problems, result, found = joint
    alphas = {name: float(found[name].settings["posterior_alpha"]) for name in found}
    hessian, scales = np.zeros((2, MESH.size, 2, MESH.size)), result.weights["scales"]
    for index, name in enumerate(found):
        matrix, penalty = dense(problems[name], result[name])
        hessian[index, :, index] = matrix.T @ matrix + alphas[name] * penalty
    hessian = hessian.reshape(2 * MESH.size, -1)
    tau = jax.jit(
        jax.jacfwd(
            lambda m: jgeo.cross_gradient(*(x / scales[n] for x, n in zip(m, found, strict=True)), MESH)
        )
    )
    tie = np.asarray(tau(jnp.stack(list(result.models.values())))).reshape(MESH.size, -1)
    weight = float(result.weights["weight"]) * np.sqrt(np.prod([alphas[n] / result[n].alpha for n in found]))
    covariance, uncoupled = np.linalg.inv(hessian + weight * tie.T @ tie), np.linalg.inv(hessian)

    deviations = np.ravel([found[name].fields["deviation"] for name in found])
    scores, without = (
        (deviations / np.sqrt(np.diag(c)) - 1) * np.sqrt(2 * MEMBERS) for c in (covariance, uncoupled)
    )
    assert np.abs(scores).max() < 4.5 and np.sqrt(np.mean(scores**2)) < 1.3 and np.abs(without).max() > 7

    density, tonnes = found["density"], 100 * BODY.ravel()
    low, mass, high = density.settings["excess_mass"][0]
    assert mass == pytest.approx(tonnes @ density.model.ravel())
    exact = norm.ppf(0.95) * np.sqrt(tonnes @ covariance[: MESH.size, : MESH.size] @ tonnes)
    assert (high - low) / 2 == pytest.approx(exact, rel=4 / np.sqrt(2 * MEMBERS))
    chance = norm.sf(
        density.settings["threshold"], density.model.ravel(), np.sqrt(np.diag(covariance))[: MESH.size]
    )
    np.testing.assert_allclose(density.fields["probability"].ravel(), chance, atol=0.05)


def test_the_draws_take_the_likeliest_alpha(joint):
    problems, result, found = joint
    for name, problem in problems.items():
        (matrix, penalty), data = dense(problem, result[name]), np.asarray(problem.data / problem.sigma)

        def surprise(log, signal=matrix @ np.linalg.solve(penalty, matrix.T), data=data):  # noqa: B008
            covariance = np.eye(len(data)) + signal / np.exp(log)
            return data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]

        best = minimize_scalar(surprise, bounds=np.log(result[name].alpha) + np.array([-9, 3]))
        assert found[name].settings["posterior_alpha"] == pytest.approx(np.exp(best.x), rel=0.3)


def test_no_measure_drops_a_coupling_or_a_prior(joint):
    problems, result, _ = joint
    problem, alone = problems["density"], result.separate["density"]
    for call, more in ((ensemble, jax.random.key(0)), (point_spread, (65.0, -25.0)), (uncertainty, None)):
        with pytest.raises(jgeo.InputError, match="member of a joint"):
            call(problem, result["density"], more)
    matrix, penalty = dense(problem, alone)
    resolution = np.linalg.solve(matrix.T @ matrix + float(alone.alpha) * penalty, matrix.T @ matrix)
    spread = point_spread(problem, alone, (65.0, -25.0)).values.ravel()
    np.testing.assert_allclose(spread, resolution[:, 2 * 14 + 6], atol=1e-4 * spread.max())


def test_bodies_of_either_sign_are_numbered_by_mass():
    row = np.array([0, 0.2, 1, 0.3, 0.3, 0.6, 0, 0.3, 0, -0.2, -2, -0.05])
    mesh = jgeo.Mesh.regular((12, 1), 10.0)
    bodies = excess.outlined(row[None], 0.5, mesh)
    assert bodies.tolist() == [[0, 2, 2, 2, 3, 3, 0, 0, 0, 1, 1, 0]]
    np.testing.assert_allclose(excess.masses(row[None], bodies, mesh), [-220, 150, 90])


def test_the_command_line_takes_holes_a_dip_and_uncertainty(joint, tmp_path, capsys):
    gravity, out = joint[0]["density"], tmp_path / "out"
    table = np.c_[STATIONS, gravity.data, gravity.sigma]
    np.savetxt(
        tmp_path / "g.csv", table, delimiter=",", header="distance,elevation,gravity,sigma", comments=""
    )
    rows = ["distance,elevation,from,to,density,sigma", "65,0,0,10,2.67,0.02", "65,0,10,40,3.17,0.02"]
    (tmp_path / "holes.csv").write_text("\n".join(rows))
    jgeo.io.write_mesh(tmp_path / "mesh.msh", MESH)
    files = [
        f"--{o}={tmp_path / f}"
        for o, f in (("gravity", "g.csv"), ("mesh", "mesh.msh"), ("drillholes", "holes.csv"))
    ]
    line = ["invert", *files, f"--out={out}", "--dip", "90", "--bounds", "gravity", "0", "none"]
    assert main(line) == 2 and "--host-density 2.67" in capsys.readouterr().err
    assert main([*line, "--host-density", "2.67", "--uncertainty", "--threshold", "gravity", "0.3"]) == 0

    result, summary = jgeo.io.load_result(out / "result.nc"), json.loads((out / "summary.json").read_text())
    np.testing.assert_allclose(result.model[:4, 6], [0, 0.5, 0.5, 0.5], atol=0.05)
    assert result.fields["deviation"][2, 6] < 0.03 < result.fields["deviation"][2, 8]
    assert result.fields["probability"][2, 6] > 0.99 and result.fields["lower"].min() == 0
    assert result.settings["dip"] == 90 and summary["data"]["density_samples"]["count"] == 4
    (body,) = summary["models"]["density"]["uncertainty"]["bodies"]
    assert body["low"] < body["excess_mass"] < body["high"]
    assert body["excess_mass"] == pytest.approx(50 * BODY.sum(), rel=0.2)
    assert (out / "density_samples.csv").read_text().startswith("distance,elevation,observed,sigma,predicted")
