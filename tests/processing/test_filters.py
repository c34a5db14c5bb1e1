import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from experiments.processing.grid_filters import FIELD, comparisons, error, modelled
from jgeo import InputError, processing
from jgeo.processing import ProcessingWarning

FILTERS = {
    "upward": lambda g, **k: processing.upward_continue(g, 100.0, **k),
    "pole": lambda g, **k: processing.reduce_to_pole(g, FIELD, **k),
    "north": lambda g, **k: processing.derivative(g, "north", **k),
    "signal": processing.analytic_signal,
}


@pytest.fixture(scope="module")
def grid():
    return modelled().assign_attrs(units="nT", crs="EPSG:32754")


def test_filters_match_modelled_fields_and_harmonica():
    table = comparisons()
    assert len(table) >= 10
    assert table["against the model, %"].max() < 1
    assert table["against Harmonica, %"].max() < 1


@pytest.mark.parametrize("name", FILTERS)
def test_the_order_of_nodes_does_not_matter(grid, name):
    turned = grid.isel(northing=slice(None, None, -1)).T
    result = FILTERS[name](turned)
    assert result.dims == turned.dims
    xr.testing.assert_allclose(result.T.sortby("northing"), FILTERS[name](grid))


@pytest.mark.parametrize("name", FILTERS)
def test_holes_and_ragged_edges_are_masked_again(grid, name):
    hole = np.hypot(grid.northing - 900, grid.easting + 1200) < 200
    gappy = grid.where(~hole & (grid.northing + grid.easting < 5000))
    result = FILTERS[name](gappy)
    np.testing.assert_array_equal(result.isnull(), gappy.isnull())
    assert error(result, FILTERS[name](grid)) < 1


def test_uneven_nodes(grid):
    uneven = grid.isel(easting=np.r_[0:30:2, 30 : grid.easting.size])
    assert error(FILTERS["pole"](uneven), FILTERS["pole"](grid)) < 0.1


def test_degrees_are_not_taken_for_metres(grid):
    lon, _ = processing.unproject(500_000 + grid.easting.values, 6e6, "EPSG:32754")
    _, lat = processing.unproject(500_000, 6e6 + grid.northing.values, "EPSG:32754")
    degrees = xr.DataArray(grid.values, {"latitude": lat, "longitude": lon})
    expected = processing.analytic_signal(grid).values
    np.testing.assert_allclose(processing.analytic_signal(degrees), expected, atol=2e-3 * expected.max())


@pytest.mark.parametrize("name", ["upward", "north", "signal"])
def test_a_source_at_the_edge_does_not_wrap_around(grid, name):
    cut = grid.sel(easting=slice(-700, None))
    result, truth = FILTERS[name](cut), FILTERS[name](grid)
    assert abs(result - truth).isel(easting=slice(-10, None)).max() < 0.01 * abs(truth).max()


def test_a_regional_plane_is_handled_exactly(grid):
    plane = 50_000 + 0.02 * grid.northing - 0.01 * grid.easting
    xr.testing.assert_allclose(FILTERS["upward"](plane), plane)
    np.testing.assert_allclose(FILTERS["north"](plane), 0.02, atol=1e-9)
    np.testing.assert_allclose(processing.derivative(plane, "down"), 0, atol=1e-9)


@pytest.mark.parametrize("inclination", [0.0, 8.0])
def test_reduction_near_the_equator_is_stabilised(grid, inclination):
    noise = grid.copy(data=np.random.default_rng(0).normal(size=grid.shape))
    with pytest.warns(ProcessingWarning, match="unstable"):
        assert processing.reduce_to_pole(noise, (inclination, 0)).std() < 8
        reduced = processing.reduce_to_pole(modelled((inclination, 0)), (inclination, 0))
    assert xr.corr(reduced, modelled((90, 0))) > 0.85


def test_the_core_runs_under_jit_vmap_and_grad(grid):
    values = jnp.asarray(grid.values)

    def energy(height, inclination):
        reduced = processing.reduce_to_pole(values, (inclination, 7.0), spacing=(50.0, 40.0))
        return jnp.sum(processing.upward_continue(reduced, height, spacing=(50.0, 40.0)) ** 2)

    at, h = jnp.array([100.0, -50.0]), 1e-4
    slopes = jax.jit(jax.grad(lambda p: energy(*p)))(at)
    ends = jax.jit(jax.vmap(lambda p: energy(*p)))(at + h * jnp.array([[1, 0], [0, 1], [-1, 0], [0, -1]]))
    np.testing.assert_allclose(slopes, (ends[:2] - ends[2:]) / (2 * h), rtol=1e-6)
    np.testing.assert_allclose(FILTERS["pole"](values, spacing=(50, 40)), FILTERS["pole"](grid), atol=1e-9)


def test_float32_and_attributes_survive(grid):
    assert FILTERS["pole"](jnp.ones((9, 8), "float32"), spacing=10).dtype == "float32"
    result = processing.derivative(grid.astype("float32"), "down", order=2)
    assert result.dtype == "float32"
    assert result.attrs == {"crs": "EPSG:32754", "units": "nT/m^2"}


@given(st.integers(0, 3), st.integers(0, 99))
def test_trend_removal_is_least_squares(order, seed):
    random = np.random.default_rng(seed)
    y, x = np.mgrid[-1:1:12j, -1:1:9j]
    values = np.where(random.random(x.shape) < 0.2, np.nan, random.normal(size=x.shape))
    grid = xr.DataArray(values, {"northing": 7e6 + 300 * y[:, 0], "easting": 5e5 + 100 * x[0]})
    known = np.isfinite(values)
    design = np.stack([(x**i * y**j)[known] for i in range(order + 1) for j in range(order + 1 - i)], 1)
    expected = values[known] - design @ np.linalg.lstsq(design, values[known])[0]
    np.testing.assert_allclose(processing.remove_trend(grid, order).values[known], expected, atol=1e-9)


def test_depths_of_a_point_source(grid):
    x, y = np.meshgrid(grid.easting, grid.northing)
    gravity = grid.copy(data=2e7 / ((x - 310) ** 2 + (y + 220) ** 2 + 300**2) ** 1.5 + 5)
    best = processing.euler_deconvolution(gravity, 2, window=600).iloc[0]
    np.testing.assert_allclose(best[["easting", "northing", "depth"]], [310, -220, 300], atol=3)
    assert best.background == pytest.approx(5, abs=0.01)
    band = processing.radial_spectrum(gravity).query("0.003 < wavenumber < 0.015")
    assert -np.polyfit(band.wavenumber, np.log(band.power), 1)[0] / 2 == pytest.approx(300, rel=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: processing.upward_continue(g, -10), "downward"),
        (lambda g: processing.tilt(g.values), "spacing"),
        (lambda g: processing.tilt(g.where(g > 0).values, spacing=50), "holes"),
        (lambda g: processing.tilt(g * np.nan), "0 values"),
        (lambda g: processing.tilt(g.rename(easting="a")), "dimensions"),
        (lambda g: processing.derivative(g, "z"), "direction"),
        (lambda g: processing.reduce_to_pole(g, (50_000, 60)), "inclination"),
        (lambda g: processing.euler_deconvolution(g, 1, window=10), "window"),
    ],
)
def test_bad_input_is_named(grid, call, message):
    with pytest.raises(InputError, match=message):
        call(grid)
