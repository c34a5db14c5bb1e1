import jax
import numpy as np
import pytest

from jgeo import InputError, Mesh
from jgeo.synthetic import add_noise, block, stations_over

MESH = Mesh.regular((6, 4, 5), 10.0, origin=(100, 200, 50))
SLOPE = Mesh([[10.0] * 3, [5.0] * 4], ground=[0, -5, -10])


def test_block_takes_rock_cells_by_their_centres():
    expected = np.zeros(MESH.shape)
    expected[1:3, :1, 2:5] = 0.5
    np.testing.assert_array_equal(block(MESH, x=(120, 150), y=(0, 212), depth=(10, 30), value=0.5), expected)
    np.testing.assert_array_equal(block(MESH, x=(100, 125)) + block(MESH, x=(125, 160)), 1)
    np.testing.assert_array_equal(block(SLOPE), SLOPE.active)
    assert jax.grad(lambda value: block(SLOPE, value=value).sum())(1.0) == 9


def test_stations_run_east_first_and_follow_the_surface():
    np.testing.assert_array_equal(
        stations_over(MESH, height=2)[[0, 1, 6]], [(105, 205, 52), (115, 205, 52), (105, 215, 52)]
    )
    assert stations_over(MESH, spacing=(20, 5)).shape == (3 * 8, 3)
    np.testing.assert_array_equal(stations_over(SLOPE, height=1), [(5, 1), (15, -4), (25, -9)])


def test_noise_has_the_stated_sigma():
    clean = np.linspace(-9, 9, 20_000, dtype=np.float32)
    data, sigma = add_noise(jax.random.key(0), clean, relative=0.05, floor=0.1)
    assert data.dtype == np.float32
    np.testing.assert_allclose(sigma, 0.05 * np.abs(clean) + 0.1, rtol=1e-6)
    assert np.mean(((data - clean) / sigma) ** 2) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: block(MESH, depth=(-30, -10)), "holds no cell centre"),
        (lambda: block(SLOPE, y=(0, 1)), "only x and depth"),
        (lambda: stations_over(MESH, spacing=0), "spacing is 0"),
        (lambda: add_noise(jax.random.key(0), np.ones(2)), "both 0"),
        (lambda: add_noise(jax.random.key(0), np.ones(2), floor=-1), "floor is -1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
