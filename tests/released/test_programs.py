"""Programs written for a release keep working: its names, arguments, flags, subclasses and manual."""

import re
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jgeo
from tests import profile
from tests.released.interface import interface

ROOT = Path(__file__).parents[2]
RELEASES = sorted(path.stem for path in Path(__file__).parent.glob("*.txt"))  # each is a commit
TOPICS = "conventions extending formats gradients joint operators processing results solvers studies"
PAGES = ["README", "docs/traveltimes", *(f"docs/{topic}" for topic in TOPICS.split())]


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_argument_and_flag_stands(release):
    now = interface()
    for name, *before in map(str.split, Path(__file__).with_name(f"{release}.txt").read_text().splitlines()):
        in_order = [word.rstrip("!") for word in before if "=" not in word]
        assert [word.rstrip("!") for word in now[name]][: len(in_order)] == in_order, name
        assert {word.rstrip("=!") for word in before} <= {word.rstrip("=!") for word in now[name]}, name
        assert {w.rstrip("=!") for w in now[name] if "!" in w} <= {
            w.rstrip("=!") for w in before if "!" in w
        }, name


def examples(text):
    return re.findall(r"```python\n(.*?)```", text, re.S)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("page", PAGES)
def test_a_released_pages_examples_run(release, page, tmp_path):
    old = subprocess.run(["git", "show", f"{release}:{page}.md"], cwd=ROOT, capture_output=True, text=True)
    if old.returncode:
        pytest.skip(f"this copy has no history back to {release}")
    blocks, today = examples(old.stdout), ROOT / f"{page}.md"
    if today.exists() and examples(today.read_text("utf-8"))[: len(blocks)] == blocks:
        pytest.skip("today's page begins with the same examples, and is run")
    run = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks)], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


def test_subclasses_in_the_released_style_solve_what_dense_algebra_does():
    class Mine(jgeo.Operator):
        matrix: jnp.ndarray
        mesh: jgeo.Mesh = eqx.field(static=True)
        positions: jnp.ndarray
        kind: str = eqx.field(static=True)
        data_unit, model_unit, method, linear, decay = "mV", "mA/m²", "dense", True, 2.0

        def __call__(self, model):
            return self.matrix @ model.ravel()

    class Usual(jgeo.Regulariser):
        def parts(self, model, mesh, weights, at):
            return [weights * model, *(jnp.diff(weights * model, axis=axis) for axis in (0, 1))]

    class Given(jgeo.Rule):
        def first(self, problem):
            return jnp.asarray(5.0 if problem.forward.kind == "mine" else np.nan)

    operator = Mine(profile.matrix(profile.operator("gravity")), profile.MESH, profile.STATIONS, "mine")
    problem = jgeo.Problem(operator, *profile.survey("gravity"), regulariser=Usual())
    result = jgeo.invert(problem, jgeo.GaussNewton(alpha=Given(), tolerance=1e-8))
    expected = np.linalg.lstsq(*profile.least_squares(profile.problem("gravity"), 5.0))[0]
    np.testing.assert_allclose(result.model.ravel(), expected, atol=1e-6)
    assert result.labels[:3] == ("mine", "mV", "mA/m²")
