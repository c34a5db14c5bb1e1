import subprocess
import sys
from types import SimpleNamespace

import pytest

from jgeo import runtime
from jgeo.cli import COMMANDS, main
from jgeo.runtime import keep_compiled_code


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    assert main([command, "--help"]) == 0
    assert capsys.readouterr().out.startswith(f"usage: jgeo {command}")


def test_help_loads_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jgeo", "-h"], capture_output=True, text=True
    )
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "invert" in run.stdout and "numpy" in loaded
    assert not loaded & {"pandas", "xarray", "matplotlib", "scipy.spatial"}


@pytest.fixture
def settings(monkeypatch, tmp_path):
    for name in ("JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    changed = {}
    config = SimpleNamespace(values={"jax_enable_compilation_cache": True}, update=changed.__setitem__)
    monkeypatch.setattr(runtime, "jax", SimpleNamespace(config=config))  # whatever the environment has set
    return changed


def test_the_cache_is_private_to_the_user(settings, tmp_path):
    keep_compiled_code()
    assert settings["jax_compilation_cache_dir"] == str(tmp_path / "cache" / "jgeo")
    assert (tmp_path / "cache" / "jgeo").stat().st_mode & 0o077 == 0


def test_jaxs_own_variables_come_first(settings, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "elsewhere")
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "5")
    keep_compiled_code()
    assert not settings


def test_without_a_place_there_is_no_cache(settings, tmp_path):
    (tmp_path / "cache").touch()
    keep_compiled_code()
    assert not settings
