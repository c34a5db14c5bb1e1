import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jgeo import Mesh
from jgeo.physics import Gravity, Magnetic
from jgeo.physics.potential import convolution
from jgeo.synthetic import stations_over


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.sampled_from([0.5, 1, 2]))
def test_fft_is_exact_on_any_level_grid(seed, ndim, spacing):
    rng = np.random.default_rng(seed)
    cell = rng.uniform(5, 20, ndim - 1)
    widths = [np.full(rng.integers(4, 9), h) for h in cell]
    mesh = Mesh([*widths, rng.uniform(2, 30, rng.integers(1, 5))], origin=rng.uniform(-1e3, 1e3, ndim))
    grid = stations_over(mesh, 0.0, spacing * cell) + rng.uniform(0.1, 4, ndim)
    stations = grid[rng.integers(len(grid), size=2 * len(grid))]  # shuffled, with holes and repeats
    model = rng.normal(size=mesh.shape)
    fft, dense = (Magnetic(mesh, stations, (-40, 25, 5e4), method=m)(model) for m in ("fft", "dense"))
    np.testing.assert_allclose(fft, dense, rtol=0, atol=1e-10 * np.abs(dense).max())


def test_nearly_a_grid_is_not_taken_for_one():
    mesh = Mesh.regular((9, 8, 2), 10.0)
    stations = stations_over(mesh) + 1e-5 * np.random.default_rng(0).normal(size=(72, 3))
    assert Gravity(mesh, stations).method == "dense"


def test_layers_taken_a_pair_at_a_time(monkeypatch):
    monkeypatch.setattr(convolution, "AT_ONCE", 0)
    mesh = Mesh.regular((45, 40, 17), 50.0)
    stations, model = stations_over(mesh, 5.0), np.random.default_rng(0).normal(size=mesh.shape)
    operator = Gravity(mesh, stations)
    expected = Gravity(mesh, stations[::97], method="dense")(model)
    assert operator.method == "fft"
    np.testing.assert_allclose(operator(model)[::97], expected, rtol=0, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize(("place", "cell"), [("queensland", (869, 923)), ("hamersley", (1000,))])
@pytest.mark.parametrize("kind", ["gravity", "magnetic"])
def test_field_grids_take_the_fft(data, place, cell, kind):
    stations = np.loadtxt(data / place / f"{kind}.csv", delimiter=",", skiprows=1)[:, :-2]
    mesh = Mesh.regular((127,) * len(cell) + (4,), (*cell, 500), origin=(*(-3.5 * np.array(cell)), 0))
    assert Gravity(mesh, stations).method == "fft"
