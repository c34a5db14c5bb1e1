"""Cells cut at the ground: against closed forms, against thin columns, and the methods against each other."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jgeo import Mesh
from jgeo.physics import Gravity, Magnetic
from jgeo.physics.potential.prism import Kernel
from jgeo.synthetic import stations_over

FIELD = (50.0, 20.0, 50_000.0)
pytestmark = pytest.mark.filterwarnings("ignore:stations")


def hills(x, y=0):
    return -255 + 250 * np.sin(x / 300) * np.cos(y / 400)


def under(ground, *widths):
    mesh = Mesh(widths)
    return Mesh(widths, ground=ground(*np.meshgrid(*mesh.centres[:-1])))


def assert_close(actual, expected, share):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * np.abs(expected).max())


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_a_wedge_is_the_sum_of_thin_columns(seed, ndim):
    rng = np.random.default_rng(seed)
    terms = ("x", "z", "xz", "zz") + ("y", "xx", "xy", "yz") * (ndim == 3)
    kernel = Kernel(np.eye(len(terms)), terms, ndim)
    x, y = rng.uniform(-2, 1, (2, 1)) + np.array([0, 1.0])
    c, p, q = rng.uniform(3, 4) * rng.choice([-1, 1]), *rng.uniform(-0.6, 0.6, 2) * (1, ndim == 3)
    level = c + rng.uniform(-1, 1)
    xs, ys = (np.lib.stride_tricks.sliding_window_view(np.linspace(*u, 41), 2) for u in (x, y))
    xs, ys = xs[None], (ys[:, None] if ndim == 3 else y[None, None])
    top = c + p * xs.mean(-1) + q * ys.mean(-1)
    thin = kernel.cells(xs, ys, np.stack([top, np.full_like(top, level)], -1)).sum(axis=(1, 2, 3, 4, 5))
    np.testing.assert_allclose(kernel.wedges(x, y, np.array(level), (c, p, q)), thin, atol=2e-5)


def test_a_slab_ends_at_the_ground():
    mesh = Mesh([[2e7], [2e7], [40, 60]], (-1e7, -1e7, 0), ground=[[-27.0]])
    operator = Gravity(mesh, [(0, 0, -27)])
    np.testing.assert_allclose(operator(np.ones(mesh.shape)), 0.0419359 * 73, rtol=1e-4)
    assert dict(operator.notes) == {"terrain": "top cells cut at the ground", "stations": "none was moved"}


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_ramp_is_the_same_body_however_it_is_divided(ndim):
    def ramp(x, y=0):
        return -120 + 0.9 * x - 0.5 * y

    places = np.random.default_rng(0).uniform(0, 120, (20, ndim - 1))
    stations = np.c_[places, ramp(*places.T)]
    data = []
    for columns, layers in ((3, 2), (5, 60)):  # in the second, the ground passes through many cells
        mesh = under(ramp, *[np.full(columns, 120 / columns)] * (ndim - 1), np.full(layers, 300 / layers))
        operator = Magnetic(mesh, stations, FIELD)
        np.testing.assert_allclose(operator.positions, stations, atol=1e-9)
        data.append(operator(np.ones(mesh.shape)))
    assert_close(*data, 1e-9)


def test_no_cell_reaches_into_the_air():
    # Inside a cell, the tensor's trace would be −4πGρ. Laplace's equation is built into "yy" but not "y".
    mesh = under(lambda x, y: -90 + 0.9 * x - 0.7 * y, [20] * 4, [20] * 4, [4] * 45)
    places = np.random.default_rng(0).uniform(1, 79, (30, 2))
    stations, model = np.c_[places, -89.9 + places @ (0.9, -0.7)], np.random.default_rng(1).random(mesh.shape)
    step = np.array([0, 1e-4, 0])
    north, south = (Gravity(mesh, stations + s, component="y")(model) for s in (step, -step))
    assert_close((north - south) / 2e-4 * 1e4, Gravity(mesh, stations, component="yy")(model), 1e-5)


def test_a_cliff_stays_a_cliff():
    ground = np.where(np.arange(6) < 3, -4.0, -27.0)
    cut, boxes = Mesh([[10] * 6, [10] * 5], ground=ground), Mesh([[30, 30], [23, 23]], (0, -4))
    stations = [(15, -4), (29, -3), (31, -27), (50, 0)]
    expected = Gravity(boxes, stations, underground=True)(np.array([[1.0, 0], [1, 1]]))
    assert_close(Gravity(cut, stations)(np.ones(cut.shape)), expected, 1e-12)


def test_a_hill_is_far_nearer_to_a_finer_mesh_than_with_steps():
    coarse = under(hills, *[np.full(20, 50.0)] * 2, np.full(44, 25.0))
    fine = under(hills, *[np.full(80, 12.5)] * 2, [1100.0])  # a uniform body needs no layers
    places = np.random.default_rng(0).uniform(100, 900, (60, 2))
    stations = np.c_[places, hills(*places.T)]
    for make, *field in ((Gravity,), (Magnetic, FIELD)):
        exact = make(fine, stations, *field, method="dense")(np.ones(fine.shape))
        cut, whole = (
            np.linalg.norm(
                make(coarse, stations, *field, steps=s, method="dense")(np.ones(coarse.shape)) - exact
            )
            for s in (False, True)
        )
        assert cut < whole / 5


@pytest.mark.parametrize(("layers", "shift"), [(16, 0.0), (16, 25.0), (2, 0.0)])
def test_a_level_grid_over_cut_cells_takes_the_fft(layers, shift):
    # Shifted, the stations are in line with the cells' walls, and lower than some whole cells' tops.
    mesh = under(lambda x, y: hills(x, y) / 4 - 20, *[np.full(24, 50.0)] * 2, np.full(layers, 400 / layers))
    stations = stations_over(Mesh(mesh.widths), 0.0) + np.array([shift, shift, -20])
    model = np.random.default_rng(0).normal(size=mesh.shape)
    fft, dense = (Magnetic(mesh, stations, FIELD, method=m) for m in ("fft", "dense"))
    assert fft.method == "fft"
    assert_close(fft(model), dense(model), 1e-3)
    ratio = (fft.sensitivity() / dense.sensitivity())[mesh.rock]
    assert np.abs(np.log(ratio)).max() < 0.1
    (back,) = jax.linear_transpose(fft, model)(stations[:, 0])
    assert np.vdot(back, model) == pytest.approx(np.vdot(stations[:, 0], fft(model)), rel=1e-11)


def test_cut_cells_take_a_traced_field_and_float32():
    mesh = under(hills, *[np.full(8, 50.0)] * 2, np.full(6, 60.0))
    stations, model = stations_over(mesh, 1.0), np.random.default_rng(0).normal(size=mesh.shape)
    expected = Magnetic(mesh, stations, FIELD, method="dense")(model)
    traced = jax.jit(lambda f: Magnetic(mesh, stations, f, method="fft-interpolated", dtype="float32")(model))
    assert_close(traced(np.array(FIELD)), expected, 1e-3)


def test_ground_above_the_mesh_is_left_out_aloud():
    mesh = Mesh([[10, 10], [10, 10]], ground=[30.0, -3])
    assert "up to 30 m above the mesh's top" in dict(Gravity(mesh, [(5, 31)]).notes)["terrain"]
