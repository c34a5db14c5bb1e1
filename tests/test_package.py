"""The package as a user installs it, away from the checkout."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]
PLACES = range(-800, 801, 100)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_and_the_tutorial_or_a_users_file(source, tmp_path, monkeypatch):
    from uv import find_uv_bin

    def run(*command, check=True):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done

    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache/jgeo"))  # for Python too
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    uv, package = find_uv_bin(), f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(uv, "build", "--wheel", "--out-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    run(uv, "venv", "env")
    run(uv, "pip", "install", "--python", "env", package)
    jgeo = tmp_path / "env/bin/jgeo"
    assert list(tmp_path.glob("env/lib/*/site-packages/jgeo/py.typed"))

    run(jgeo, "demo", "--out", "demo")
    assert list((tmp_path / "demo").glob("*.png"))

    if source == "wheel":
        monkeypatch.setenv("PATH", str(jgeo.parent), prepend=os.pathsep)
        follow_the_tutorial(run, tmp_path)
    else:
        rows = [f"{x},{y},1,{1 / (1 + (x * x + y * y) / 9e4) ** 1.5},0.02" for x in PLACES for y in PLACES]
        (tmp_path / "gravity.csv").write_text("\n".join(["easting,northing,elevation,gravity,sigma", *rows]))
        run(jgeo, "invert", "--gravity", "gravity.csv", "--out", "joint")
    assert json.loads((tmp_path / "joint/summary.json").read_text())["status"] == "converged"

    refusal = run(jgeo, "invert", "--gravity", "gravity.csv", "--out", "mine", "--vtk", check=False)
    assert (refusal.returncode, 'pip install ".[vtk]"' in refusal.stderr) == (2, True)


def follow_the_tutorial(run, folder):
    """Its Python gives the manual's picture, and its commands the same model as its Python."""
    text = (ROOT / "docs/tutorial.md").read_text("utf-8")
    python, commands = (
        "\n".join(re.findall(rf"```{kind}\n(.*?)```", text, re.S)) for kind in ("python", "sh")
    )
    run("python", "-c", python)
    run("sh", "-ec", commands)

    made, shown = (reds(place / "tutorial.png") for place in (folder, ROOT / "docs"))
    for row, expected in zip(made, shown, strict=True):
        assert np.corrcoef(row, expected)[0, 1] > 0.85, "if the change is meant, renew docs/tutorial.png"
    tables = (pd.read_csv(folder / name).to_numpy() for name in ("cells.csv", "joint.csv"))
    np.testing.assert_allclose(*tables, atol=1e-3)
    for page in ("report.html", "joint.html"):
        assert "a network was trained" in (folder / page).read_text("utf-8")
    assert len([*folder.glob("*slices/*.tif"), *folder.glob("*.geoh5")]) == 10


def reds(picture):
    """How red the picture is, coarsely, in each of its four rows: the truth and the three priors."""
    pixels = np.asarray(Image.open(picture).convert("RGB").resize((30, 48)), float)
    return (pixels[..., 0] - pixels[..., 2]).reshape(4, -1)
