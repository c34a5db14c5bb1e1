"""Traces on disk: they give what tracing gives, and never stand in for another program."""

import json
import os
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgeo
from jgeo.objective import traces
from jgeo.objective.skeleton import Undescribable, filled, skeleton
from jgeo.objective.traces import keep_traces, kept
from tests import profile
from tests.profile import FIELD, MESH, STATIONS

TRACED = []


@pytest.fixture
def folder(tmp_path):
    TRACED.clear()
    keep_traces(tmp_path)
    yield tmp_path
    keep_traces(None)


def penalty(regulariser, model, mesh):
    TRACED.append(regulariser)
    return {"value": regulariser(model, mesh), "mesh": mesh, "weak": jnp.asarray(2.0) * 3, "model": model}


def run(folder, *arguments, function=penalty):
    """As a new process would."""
    keep_traces(folder)
    return kept(function, {})(*arguments)


def model(dtype=float):
    return jnp.asarray(np.random.default_rng(0).normal(size=MESH.shape), dtype)


def test_a_later_process_traces_nothing_and_gets_the_same(folder):
    values = model()
    first, second = (run(folder, jgeo.Smoothness(), values, MESH) for _ in range(2))
    assert len(TRACED) == 1
    assert (
        first["value"] == second["value"] == pytest.approx(float(jgeo.Smoothness()(values, MESH)), rel=1e-12)
    )
    assert second["mesh"] is MESH and second["model"] is values
    assert (second["weak"] * np.float32(1)).dtype == np.float32 and second["weak"] == 6


def test_whatever_shapes_a_program_gives_another(folder, monkeypatch):
    wider = jgeo.Mesh([MESH.widths[0], 2 * MESH.widths[1]])
    for count, (regulariser, values, mesh) in enumerate(
        [
            (jgeo.Smoothness(), model(), MESH),
            (jgeo.Smallness(), model(), MESH),
            (jgeo.Smoothness(p=1), model(), MESH),
            (jgeo.Smoothness(), model(np.float32), MESH),
            (jgeo.Smoothness(), model(), wider),
        ],
        start=1,
    ):
        found = run(folder, regulariser, values, mesh)["value"]
        assert len(TRACED) == count and found == pytest.approx(float(regulariser(values, mesh)), rel=1e-5)
    with jax.default_matmul_precision("highest"):
        run(folder, jgeo.Smoothness(), model(), MESH)
    monkeypatch.setattr(traces, "_code", lambda: ["another release"])
    run(folder, jgeo.Smoothness(), model(), MESH)
    assert len(TRACED) == 7


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:99] + b[:98:-1][:9] + b[108:]]
)
def test_a_damaged_file_is_made_again(folder, damage):
    expected = run(folder, jgeo.Smoothness(), model(), MESH)["value"]
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run(folder, jgeo.Smoothness(), model(), MESH)["value"] for _ in range(2)] == [expected] * 2
    assert len(TRACED) == 2


def test_a_folder_that_cannot_be_made_stops_nothing(folder):
    (folder / "file").touch()
    found = run(folder / "file" / "traces", jgeo.Smallness(), model(), MESH)
    assert found["value"] == pytest.approx(jgeo.Smallness()(model(), MESH))


def test_a_users_code_and_calls_to_the_host_are_never_kept(folder):
    def on_host(x):
        return jax.pure_callback(np.negative, x, x)

    own = run(folder, jgeo.Smallness() + (lambda m: 2 * m), model(), MESH)["value"]
    assert own == pytest.approx(jgeo.Smallness()(model(), MESH) + 4 * np.sum(model() ** 2))
    np.testing.assert_array_equal(run(folder, model(), function=on_host), -model())
    assert not list(folder.iterdir())


def test_a_skeleton_gives_the_tree_back_through_json():
    tree = [jgeo.Problem(jgeo.Gravity(MESH, STATIONS), *profile.survey("gravity")), jgeo.Sequential()]
    parts = []
    bones = json.dumps(skeleton(tree, lambda part: parts.append(part) or len(parts) - 1))
    assert eqx.tree_equal(filled(json.loads(bones), parts), tree)


@pytest.mark.parametrize("name", ["os:system", "jgeo.runtime:os", "jgeo.runtime:Path", "jgeo.absent:Thing"])
def test_a_skeleton_makes_only_jgeos_own_types(name):
    with pytest.raises(Undescribable):
        filled([name, {}], [])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_joint_inversion_from_kept_traces_is_the_same(folder, dtype, monkeypatch):
    def invert():
        operators = (
            jgeo.Gravity(MESH, STATIONS),
            jgeo.Magnetic(MESH, STATIONS, FIELD, unknown="magnetisation"),
        )
        surveys = ([np.asarray(x, dtype) for x in profile.survey(kind)] for kind in ("gravity", "magnetic"))
        each = zip(("b", "a"), operators, surveys, strict=True)
        return jgeo.invert_joint({name: jgeo.Problem(operator, *survey) for name, operator, survey in each})

    invert()
    keep_traces(folder)
    monkeypatch.setattr(traces, "_traced", None)
    stored = invert()
    keep_traces(None)
    assert stored.fitted and stored.names == ("b", "a") and stored["a"].model.dtype == dtype
    assert eqx.tree_equal(stored, invert(), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("on", [True, False])
def test_the_command_line_keeps_traces_with_the_compiled_code(tmp_path, on):
    data, sigma = profile.survey("gravity")
    table = np.c_[STATIONS, data, np.broadcast_to(sigma, len(data))]
    np.savetxt(
        tmp_path / "g.csv", table, delimiter=",", header="distance,elevation,gravity,sigma", comments=""
    )
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache"), "JAX_ENABLE_COMPILATION_CACHE": str(on)}
    command = [sys.executable, "-m", "jgeo", "invert", "--gravity", "g.csv", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | cache, check=True)
    assert bool(list(tmp_path.glob("cache/traces/_advance-*.zip"))) == on
