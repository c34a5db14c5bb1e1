"""The sparse matrix of boxes, against the same matrix written out."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from jax.test_util import check_grads

from jgeo.physics.potential import windows
from jgeo.physics.potential.windows import Windows


def drawn(count, box, spare, channels=1, dtype=float):
    """The windows, their dense matrix, some values and some rows."""
    rng = np.random.default_rng(0)
    corners = [rng.integers(0, extra + 1, count) for extra in spare]
    table, shape = rng.normal(size=(channels, count, *box)).astype(dtype), (channels, *np.add(box, spare))
    dense = np.zeros((count, *shape))
    for row, corner in enumerate(zip(*corners, strict=True)):
        dense[row, :, *(slice(c, c + n) for c, n in zip(corner, box, strict=True))] = table[:, row]
    return Windows.of(corners, jnp.asarray(table)), dense, rng.normal(size=shape), rng.normal(size=count)


def transposed(matrix, values, rows):
    return jax.linear_transpose(lambda x: matrix(x), values)(rows)[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(1, 40),
    st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(1, 18)),
    st.tuples(*[st.integers(0, 2)] * 3),
    st.integers(1, 2),
    st.sampled_from([50, 2**20]),
)
@example(1, (2, 2, 11), (1, 1, 1), 1, 50)
@example(2, (1, 1, 1), (0, 0, 1), 1, 50)
@example(9, (2, 2, 11), (0, 0, 0), 1, 50)
@example(9, (1, 1, 8), (0, 0, 0), 2, 2**20)
def test_the_product_and_its_transpose_are_the_dense_matrixs(count, box, spare, channels, at_once):
    matrix, dense, values, rows = drawn(count, box, spare, channels, np.float32)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(windows, "AT_ONCE", at_once)
        # As constants, which the compiler may fold in.
        forward, back = jax.jit(lambda: (matrix(jnp.asarray(values)), transposed(matrix, values, rows)))()
    np.testing.assert_allclose(forward, np.tensordot(dense, values, 4), atol=1e-12)
    np.testing.assert_allclose(back, np.tensordot(rows, dense, 1), atol=1e-12)


def test_the_transpose_for_other_devices_is_the_same():
    matrix, dense, values, rows = drawn(20, (2, 3, 5), (2, 1, 3))
    back = windows._scattered(matrix.corners, matrix.table, rows, values.shape)
    np.testing.assert_allclose(back, np.tensordot(rows, dense, 1), atol=1e-12)


@pytest.mark.parametrize("power", [1, 2])
def test_derivatives_by_the_table_and_the_values_match_differences(power):
    matrix, _, values, _ = drawn(6, (2, 2, 3), (1, 1, 2), 2)

    def function(table, x):
        return jnp.sin(Windows(matrix.corners, jnp.asarray(table))(jnp.asarray(x), power))

    check_grads(function, (matrix.table, values), order=2, eps=1e-6)


def test_batches_of_values_and_of_tables_match_a_loop():
    matrix, dense, values, rows = drawn(6, (2, 2, 3), (1, 1, 2))
    factors, expected = np.array([1.0, -2, 3]), np.tensordot(dense, values, 4)
    batch = values[..., None] * factors
    np.testing.assert_allclose(jax.vmap(matrix, -1)(batch), np.outer(factors, expected))
    scaled = jax.vmap(lambda f: Windows(matrix.corners, f * matrix.table)(f * values))(factors)
    np.testing.assert_allclose(scaled, np.outer(factors**2, expected))
    slope = jax.grad(lambda x: jnp.sum(jax.vmap(matrix, -1)(x) @ rows))(batch)
    np.testing.assert_allclose(slope[..., 1], np.tensordot(rows, dense, 1), atol=1e-12)


def test_on_one_device_the_transpose_writes_no_table_out():
    matrix, _, values, rows = drawn(2000, (4, 6, 11), (1, 1, 2))
    program = jax.jit(transposed).lower(matrix, values, rows).compile()
    assert program.memory_analysis().temp_size_in_bytes < matrix.table.nbytes / 20
