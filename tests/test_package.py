"""The package as a user installs it, away from the checkout."""

import json
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PLACES = range(-800, 801, 100)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_and_a_users_file(source, tmp_path, monkeypatch):
    from uv import find_uv_bin

    def run(*command, check=True):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done

    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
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

    rows = [f"{x},{y},1,{1 / (1 + (x * x + y * y) / 9e4) ** 1.5},0.02" for x in PLACES for y in PLACES]
    (tmp_path / "mine.csv").write_text("\n".join(["easting,northing,elevation,gravity,sigma", *rows]))
    run(jgeo, "invert", "--gravity", "mine.csv", "--out", "mine")
    assert json.loads((tmp_path / "mine/summary.json").read_text())["status"] == "converged"

    refusal = run(jgeo, "invert", "--gravity", "mine.csv", "--out", "mine", "--vtk", check=False)
    assert (refusal.returncode, 'pip install ".[vtk]"' in refusal.stderr) == (2, True)
