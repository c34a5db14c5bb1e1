from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jgeo.solvers.stragglers import until_done


class Count(NamedTuple):
    value: jax.Array
    done: jax.Array


def count_to(limit, stride):
    def turn(count):
        return Count(count.value + stride, count.value + stride >= limit)

    return until_done(turn, Count(jnp.zeros((), int), limit <= 0)).value


COUNT = jax.jit(jax.vmap(jax.vmap(count_to, (0, None)), (None, 0)))


@given(st.lists(st.integers(0, 200), min_size=8, max_size=8))
def test_each_member_of_nested_batches_ends_where_it_would_alone(limits):
    limits, strides = np.array(limits), np.array([1, 7])
    np.testing.assert_array_equal(COUNT(limits, strides), -(-limits // strides[:, None]) * strides[:, None])
