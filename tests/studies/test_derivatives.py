import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgeo
from jgeo.studies import check_derivatives

X = np.array([0.3, 1.2, 2.0])


def forward_rule(factor):
    function = jax.custom_jvp(jnp.sin)
    function.defjvp(lambda x, v: (jnp.sin(x[0]), factor * jnp.cos(x[0]) * v[0]))
    return function


def reverse_rule(factor):
    function = jax.custom_vjp(lambda x: jnp.sin(x))
    function.defvjp(lambda x: (jnp.sin(x), x), lambda x, w: (factor * jnp.cos(x) * w,))
    return function


@pytest.mark.parametrize(
    ("function", "point"),
    [
        (forward_rule(1.0), X),
        (reverse_rule(1.0), X),
        (lambda x: 1e-12 * x, 1e9 * X),
        (jnp.log, np.array([0.01, 1.2, 2.0])),
        (lambda x: x**3, 0.0),
        (jnp.sin, X.astype(np.float32)),
        (lambda p: {"out": p["a"] * p["b"] ** p["n"]}, {"a": 1e-6, "b": 1e4 * X, "n": 2}),
    ],
)
def test_right_derivatives_pass(function, point):
    verdict = check_derivatives(function, point)
    assert verdict and "passed" in repr(verdict), verdict


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (forward_rule(1.001), "does not match"),
        (reverse_rule(1.001), "does not match"),
        (lambda x: jax.lax.stop_gradient(x), "does not match"),
        (lambda x: jnp.where(x > 1, jnp.sqrt(x - 1), 0), "not finite"),
        (jnp.zeros_like, "does not change"),
    ],
)
def test_wrong_derivatives_fail_in_words(function, message):
    verdict = check_derivatives(function, X)
    assert not verdict and message in repr(verdict)


def test_a_wrong_transpose_fails_the_dot_test():
    matrix = np.triu(np.ones((3, 3)))

    def solve(b):
        inverse = np.linalg.inv(matrix)
        return jax.lax.custom_linear_solve(lambda x: matrix @ x, b, lambda _, r: inverse @ r, symmetric=True)

    assert check_derivatives(solve, X).faults == ("reverse mode is not the transpose of forward mode",)


def test_a_point_without_floats_is_refused():
    with pytest.raises(jgeo.InputError, match="floating-point"):
        check_derivatives(jnp.sin, 1)
