import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jgeo
from jgeo import InputError, Picks


def line(**changes):
    """Exact times over 600 m/s rising by 30 m/s a metre, far from the origin."""
    x = 4.0 * np.arange(16)
    shots, receivers = np.repeat([0, 5, 10, 15], 16), np.tile(np.arange(16), 4)
    times = np.arcsinh(np.abs(x[shots] - x[receivers]) / 40) / 15
    fields = {
        "stations": np.c_[5e5 + x, 0 * x + 300],
        "shots": shots,
        "receivers": receivers,
        "values": times,
    }
    return Picks(**fields | changes)


def test_the_defaults_start_near_the_times_and_inside_the_bounds():
    problem = jgeo.tomography(line(sigma=5e-4))
    assert problem.chi2(problem.start) < problem.target
    assert np.all((problem.lower > 0) & (problem.lower < problem.start) & (problem.start < problem.upper))


def test_the_cell_and_the_depth_shape_the_default_mesh():
    mesh = jgeo.tomography(line(), 5e-4, cell=3.0, depth=45.0).mesh
    assert np.median(mesh.widths[0]) == 3 and 45 <= mesh.widths[1].sum() < 65
    with pytest.raises(InputError, match="either them or it"):
        jgeo.tomography(line(), 5e-4, mesh=mesh, cell=3.0)


def test_sensors_in_wells_are_not_taken_for_the_ground():
    stations = np.array([[x, -z] for x in (0.0, 30.0) for z in range(0, 61, 5)])
    shots, receivers = np.repeat(np.arange(13), 13), np.tile(13 + np.arange(13), 13)
    times = np.linalg.norm(stations[shots] - stations[receivers], axis=1) / 2500
    problem = jgeo.tomography(Picks(stations, shots, receivers, times), 1e-4)
    assert not problem.mesh.air.any() and problem.mesh.edges[1][0] == 0 and problem.mesh.edges[1][-1] < -60
    np.testing.assert_allclose(problem.start, 2500, rtol=0.01)


@pytest.mark.parametrize(
    ("picks", "options", "message"),
    [
        (line(values=None), {}, "no times"),
        (line(values=np.zeros(64)), {}, "positive time"),
        (line(values=np.full(64, np.nan)), {}, "pick 0 has the time nan"),
        (line(), {"bounds": (0, 5000)}, "lower bound is 0"),
        (line(), {"cell": -1.0}, "cell"),
        (line(), {"reference": 0.0}, "above 0 m/s"),
        (line(stations=np.zeros((16, 2))), {}, "one place"),
    ],
)
def test_bad_input_is_named(picks, options, message):
    with pytest.raises(InputError, match=message):
        jgeo.tomography(picks, 1e-3, **options)


def test_a_field_line_is_fitted_with_plausible_velocities_and_drawn(data):
    picks = jgeo.io.read_sgt(data / "refraction/field_example_02.sgt")
    result = jgeo.invert(jgeo.tomography(picks, 1e-3))
    assert result.status == "converged" and 0.8e-3 < result.rms < 1e-3
    assert result.model.min() > 150 and result.model.max() < 5500
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = jgeo.plot.tomogram(result)
    shown = figure.axes[0].collections[0].get_array()
    assert 0.3 < shown.count() / np.sum(result.mesh.active) < 1  # blank below the rays
    plt.close(figure)


def test_figures_of_picks_and_wavefronts():
    curves = jgeo.plot.picks(line()).axes[0].lines
    assert len(curves) == 4
    np.testing.assert_allclose(curves[0].get_ydata(), 1e3 * line().values[:16])
    mesh = jgeo.Mesh.regular((20, 10), 10.0)
    fronts = jgeo.plot.arrivals(np.full(mesh.shape, 1000.0), mesh, (100, 0)).axes[0].collections[1]
    points = fronts.get_paths()[4].vertices
    np.testing.assert_allclose(np.hypot(points[:, 0] - 100, points[:, 1]), fronts.levels[4], rtol=0.03)
    plt.close("all")
