import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jgeo.physics.potential.prism import Kernel

EDGES = np.array([[-50.0, 50], [-50, 50], [50, 150]])


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("form", [np.array([[1.0, 2, 3]]), np.arange(9.0).reshape(1, 3, 3) ** 2])
def test_smooth_above_nodes_and_edges(form, ndim):
    def field(at):
        return Kernel.of(form, ndim).cells(*(EDGES - at[:, None])).sum()

    both = jax.jit(jax.value_and_grad(field))
    for at in np.array([(50, 50, 0), (50, 7, 0), (50 + 1e-9, 50, 0), (-50, 50 - 1e-9, 0), (90, 50, 50.0)]):
        value, slope = both(jnp.asarray(at))
        differences = [(field(at + step) - field(at - step)) / 0.02 for step in 0.01 * np.eye(3)]
        assert value == pytest.approx(field(at + 1e-6), rel=1e-5)
        np.testing.assert_allclose(slope, differences, atol=1e-3 * np.abs(differences).max())


@pytest.mark.parametrize("seed", range(4))
def test_single_precision_tables_lose_little_even_on_walls(seed):
    rng = np.random.default_rng(seed)
    kernel = Kernel.of(rng.uniform(-1, 1, (2, 3, 3)), 3)
    x, y = 50.0 * (np.arange(-5, 7) - rng.random((2, 1)) * (seed % 2))
    z = 50.0 * np.arange(6) + 10 ** rng.uniform(-1, 2)
    sides, plane = np.array([x[:-1], x[1:]]), (z[:1] + 5, *rng.uniform(-0.3, 0.3, (2, 11)))
    for field in (lambda k: k.cells(x, y, z), lambda k: k.wedges(sides, sides[:, ::-1], z[:1], plane)):
        assert field(kernel.within(1e-3)).dtype == np.float32
        np.testing.assert_allclose(field(kernel.within(1e-3)), field(kernel), atol=2e-5)
        np.testing.assert_array_equal(field(kernel.within(1e-4)), field(kernel))
