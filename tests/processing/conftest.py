import jax
import pytest

from jgeo import processing


@pytest.fixture(scope="session")
def flawless():
    """A survey with no error at all, whose `magnetic` is the anomaly."""
    errors = dict.fromkeys(("diurnal", "lag", "heading", "level", "spikes", "noise"), 0)
    lines, _ = processing.simulate_flight(jax.random.key(3), size=4000.0, **errors)
    return lines.assign(magnetic=lines.true_anomaly)


@pytest.fixture
def lines(flawless):
    return flawless.copy()
