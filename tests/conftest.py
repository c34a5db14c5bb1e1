import importlib
import os
import pkgutil
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

import jgeo

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")
# Hypothesis also draws on the constants of every loaded module. Load all, so that order plays no part.
for module in pkgutil.walk_packages(jgeo.__path__, "jgeo."):
    if module.name != "jgeo.__main__":
        importlib.import_module(module.name)


@pytest.fixture(scope="session")
def data():
    """The folder of public field data."""
    if not os.environ.get("JGEO_DATA"):
        pytest.skip("JGEO_DATA does not name the folder of public data (see docs/data.md)")
    return Path(os.environ["JGEO_DATA"])


@pytest.fixture(autouse=True, scope="module")
def quick_compiling(request):
    """Tiny inversions spend their time in the compiler, so there it leaves the machine code unoptimised."""
    tiny = request.path.parent.name in ("joint", "objective", "solvers", "priors", "released")
    tiny |= request.path.name == "test_spread.py"
    jax.config.update("jax_disable_most_optimizations", tiny and "tomography" not in request.path.name)
