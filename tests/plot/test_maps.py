import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from jgeo import InputError, processing
from jgeo.plot import quality, shaded_map


def test_a_hill_is_lit_from_the_given_side_and_text_stays_text():
    nodes = np.arange(-1000.0, 1001, 100)
    hill = np.exp(-(nodes**2 + nodes[:, None] ** 2) / 500**2)
    hill[0, 0] = np.nan
    grid = xr.DataArray(hill, {"northing": nodes, "easting": nodes}, name=r"$\bad$", attrs={"units": r"$\x$"})
    for azimuth, lit, dark in ((0, (14, 10), (6, 10)), (90, (10, 14), (10, 6))):
        figure = shaded_map(grid, azimuth=azimuth)
        figure.canvas.draw()
        colours = figure.axes[0].collections[0].get_array()
        assert colours[lit].sum() > colours[dark].sum()
        assert colours[0, 0, 3] == 0


def test_flight_lines_and_flags_are_drawn():
    lines, base = processing.simulate_flight(jax.random.key(0), size=2000.0, spikes=3)
    figure = shaded_map(processing.grid_lines(lines, "true_anomaly"), lines)
    assert len(figure.axes[0].collections[1].get_segments()) == lines.line.nunique()
    figure = quality(processing.check_quality(lines, base=base))
    np.testing.assert_array_equal(figure.axes[0].lines[-1].get_xdata(), np.flatnonzero(lines.true_spike))


def test_a_notebook_does_not_show_a_figure_twice(monkeypatch):
    lines, _ = processing.simulate_flight(jax.random.key(0), size=2000.0, spikes=3)
    figures = shaded_map(processing.grid_lines(lines)), quality(processing.check_quality(lines))
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    for figure in figures:
        figure._repr_mimebundle_()  # as when it is a cell's value; figures left open are shown again
        assert not plt.fignum_exists(figure.number)


def test_reversed_colour_limits_are_named():
    grid = xr.DataArray(np.eye(3), {"northing": [0, 1, 2], "easting": [0, 1, 2]})
    with pytest.raises(InputError, match="low below high"):
        shaded_map(grid, limits=np.array([1, 0]))
