import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of public field data."""
    if not os.environ.get("JGEO_DATA"):
        pytest.skip("JGEO_DATA does not name the folder of public data (see docs/data.md)")
    return Path(os.environ["JGEO_DATA"])
